"""A run's resolved options, and the name that follows from them."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distdf.data_provider import DataOptions
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.settings.flags import changed_options
from distdf.exp.settings.options import OutputOptions, RuntimeOptions, TaskOptions, TrainingOptions

# The sections that every run has. The others depend on the task.
COMMON_SECTIONS: dict[str, Any] = {
    "task": TaskOptions,
    "data": DataOptions,
    "training": TrainingOptions,
    "runtime": RuntimeOptions,
    "output": OutputOptions,
}


@dataclasses.dataclass(frozen=True)
class Config:
    task: TaskOptions
    data: DataOptions
    model: Any
    loss: Any
    training: TrainingOptions
    diffusion: D3UOptions | None
    runtime: RuntimeOptions
    output: OutputOptions
    method: Any = None

    @property
    def seq_len(self) -> int:
        assert self.task.seq_len is not None
        return self.task.seq_len

    @property
    def pred_len(self) -> int:
        assert self.task.pred_len is not None
        return self.task.pred_len

    @property
    def shorter_horizons(self) -> list[int]:
        return sorted(set(self.task.test_horizons) - {self.pred_len})

    def sections(self) -> dict[str, Any]:
        return {name: section and dataclasses.asdict(section) for name, section in vars(self).items()}

    def run_name(self, dataset: str, inputs: Mapping[str, Any]) -> str:
        """A readable name, then a hash of every option that affects the result and of `inputs`.

        `inputs` stands for the data and for plug-in code by content, so moving a file renames nothing.
        Defaults are left out, so an option added later renames nothing either.
        """
        task, output = self.task, self.output
        model, loss = Path(task.model).stem, Path(task.loss).stem
        sections = {name: getattr(self, name) for name in ("model", "loss", "training", "diffusion")}
        identity = {
            "task": [model, loss, task.seq_len, task.pred_len, task.rollout_step, task.probabilistic],
            "labels": [output.model_id, output.des],
            "options": {name: changed_options(section) for name, section in sections.items() if section},
            "inputs": inputs,
        }
        if method := task.method and Path(task.method).stem:
            identity["method"] = [method, changed_options(self.method)]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:10]
        words = [output.model_id, dataset, model, task.probabilistic, loss, method]
        words += [f"H{task.seq_len}", f"T{task.pred_len}", f"seed{self.training.seed}", output.des]
        return "_".join([*filter(None, (path_safe(word) for word in words if word)), digest])


def path_safe(word: str) -> str:
    """A short piece of a file name that cannot lead to another folder."""
    cleaned = re.sub(r"[^\w-]+", "-", word).strip("-")
    return cleaned.encode()[:36].decode(errors="ignore")
