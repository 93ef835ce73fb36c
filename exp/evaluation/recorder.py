"""Writing an experiment's run folder. Under torchrun, only the first process writes."""

import contextlib
import importlib.metadata
import platform
import shlex
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any
from zipfile import ZipFile

import torch

from distdf import __version__
from distdf._files import atomic_file
from distdf._sources import fingerprint
from distdf.exp.errors import import_extra
from distdf.exp.evaluation.by_window import load_metrics
from distdf.exp.evaluation.context import RunContext, has_seen_data
from distdf.exp.evaluation.showcase import showcase
from distdf.exp.evaluation.testing import requested_files
from distdf.exp.evaluation.units import Units
from distdf.exp.settings.flags import spell_flags
from distdf.exp.store.provenance import RUN_CODE, record_in, shipped_digests
from distdf.exp.store.run_folder import CONFIG, MADE_BY, METRICS, OWN_CODE, SCALER, SCALES, SHOWCASE
from distdf.exp.store.storage import Damaged, read_json, relative_path, write_json
from distdf.exp.training.stage import Record
from distdf.exp.training.witness import witness_of


def shipped_code(context: RunContext) -> dict[str, str]:
    return shipped_digests({*RUN_CODE, *(file for own in context.sources.values() for file in own.shipped)})


def _plots() -> ModuleType:
    """Importing Matplotlib leaves cycles that hold every calling frame, so it gets a stack of its own."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(importlib.import_module, "distdf.exp.store.plots").result()


def library_versions(*more: str) -> dict[str, str]:
    names = ("torch", "numpy", "pandas", *more)
    versions = {name: importlib.metadata.version(name) for name in names}
    return {"python": platform.python_version(), "distdf": __version__, **versions}


class Recorder:
    def __init__(self, context: RunContext) -> None:
        self.context, self.folder, self.writes = context, context.folder, context.runtime.is_main_process
        wants_board = context.config.output.tensorboard
        self._tensorboard = import_extra("torch.utils.tensorboard", "tensorboard") if wants_board else None
        self._logged_epochs = 0
        self._own_metrics = load_metrics(context.config.output.metric_file)  # refused before any training

    def missing_files(self) -> bool:
        """Whether the command asks for files or horizons that the stored run lacks, or has in other units."""
        output, metrics = self.context.config.output, self.folder.metrics() or {}
        codes = {name: own["code"] for name, own in metrics.get("own_metrics", {}).items()}
        if any(codes.get(name) != own.code for name, own in self._own_metrics.items()):
            return True
        scored, stored = metrics.get("horizons", {}), self._stored_description()
        if not stored or any(str(horizon) not in scored for horizon in self.context.config.shorter_horizons):
            return True
        if not self._units_of_files().items() <= stored.get("files", {}).items():
            return True
        wanted = requested_files(output) + (["tensorboard"] if output.tensorboard else [])
        return not all((self.folder.results / name).exists() for name in wanted)

    def start(self, has_tested: bool = False) -> None:
        """Describe the run. Once it has trained, a later command changes only what it says of the output."""
        if not self.writes:
            return
        context, checkpoints, scaler = self.context, self.folder.checkpoints, self.context.splits.scaler
        description, has_trained = self.description(), self.folder.state(context.point.name).exists()
        if has_trained and (stored := self._stored_description()):
            stored["options"]["output"] = description["options"]["output"]
            description = {**stored, "checkpoints": description["checkpoints"]}
        earlier = (record_in(checkpoints) or record_in(self.folder.results)) if has_trained else None
        made_by = self.made_by(earlier)
        if has_tested:
            description["files"] = description.get("files", {}) | self._units_of_files()
        witness = (earlier or {}).get("witness") or (
            has_tested and witness_of(context.model, context.runtime.device)
        )
        write_json(checkpoints / MADE_BY, {**made_by, "witness": witness or {}})
        write_json(checkpoints / SCALER, {"mean": scaler.mean.tolist(), "std": scaler.std.tolist()})
        if scales := context.splits.scales:
            write_json(checkpoints / SCALES, scales.to_dict())
        if not has_trained:
            self._store_own_code()
        write_json(self.folder.results / CONFIG, description | made_by)

    def note_files_read(self) -> None:
        """The user's code may open more of them as it trains."""
        if self.writes and any(own.opened() for own in self.context.sources.values()):
            self.start()

    def history(self, records: list[Record]) -> None:
        if not self.writes:
            return
        self.folder.write_history(records)
        if self._tensorboard and len(records) > self._logged_epochs:
            with self._tensorboard.SummaryWriter(self.folder.results / "tensorboard") as board:
                for record in records[self._logged_epochs :]:
                    for name in record.keys() - {"stage", "epoch"}:
                        board.add_scalar(f"{record['stage']}/{name}", record[name], record["epoch"])
            self._logged_epochs = len(records)

    def diverged(self, history: list[Record]) -> None:
        self._end(
            history, {"status": "diverged", "mse": None, "mae": None, "val_mse": None, "test_windows": 0}
        )

    def finished(self, history: list[Record], metrics: dict[str, Any]) -> None:
        context = self.context
        units = Units(context.table, context.splits, context.config.task.allow_negative)
        panels = showcase(context.step, units)  # every process takes part
        if self.writes:
            self.start(has_tested=True)  # a test need not follow a training, and may go to another --results
            self.history(history)
            write_json(self.folder.results / SHOWCASE, {"panels": panels})
            _plots().plot_forecasts(
                self.folder.results / "forecast.png", f"{self._title()}: test windows", panels
            )
        self._end(history, metrics)

    def log(self, result_line: str) -> None:
        """Append the run's name and result to `--log_path`, if there is one."""
        if self.writes and (path := self.context.config.output.log_path):
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            with Path(path).open("a", encoding="utf-8") as log:
                log.write(f"{self.folder.name}\n{result_line}\n\n")

    def _end(self, history: list[Record], metrics: dict[str, Any]) -> None:
        if self.writes:
            _plots().plot_training(self.folder.results / "training.png", self._title(), history)
            write_json(self.folder.results / METRICS, metrics)

    def _stored_description(self) -> dict[str, Any] | None:
        with contextlib.suppress(Damaged, FileNotFoundError):
            return read_json(self.folder.results / CONFIG)
        return None

    def _units_of_files(self) -> dict[str, list[bool]]:
        output = self.context.config.output
        return {name: [output.inverse, output.output_mre] for name in requested_files(output)}

    def made_by(self, earlier: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """What decides whether it is reused. Of a training that has begun, the `earlier` record holds."""
        parts = {part: own for part, own in self.context.sources.items() if own.own_files}
        earlier = earlier or {
            "shipped_code": shipped_code(self.context),
            "own_packages": {part: own.packages() for part, own in parts.items()},
            "own_reads": {},
        }
        read = {part: own.opened() | earlier["own_reads"].get(part, {}) for part, own in parts.items()}
        return {name: earlier[name] for name in ("shipped_code", "own_packages")} | {"own_reads": read}

    def _store_own_code(self) -> None:
        files = {
            Path(name): text for own in self.context.sources.values() for name, text in own.own_files.items()
        }
        if files:
            with atomic_file(self.folder.checkpoints / OWN_CODE) as file, ZipFile(file, "w") as archive:
                for path, content in files.items():
                    archive.writestr(path.relative_to(path.anchor).as_posix(), content)

    def _title(self) -> str:
        request, name = self.context.request, self.context.table.name
        data = "generated demo data" if request.data.data == "demo" else name
        return f"{request.model.name} with {request.training_name} on {data}"

    def description(self) -> dict[str, Any]:
        context, table, runtime = self.context, self.context.table, self.context.runtime
        return {
            "name": self.folder.name,
            "command": shlex.join(["python", "run.py", *spell_flags(context.request.given)]),
            "working_directory": str(Path.cwd()),
            "checkpoints": relative_path(self.folder.checkpoints, self.folder.results),
            "options": context.config.sections(),
            "preset": {"origin": context.preset.origin, "published": context.preset.published},
            "data": {
                "name": table.name,
                "benchmark": table.benchmark,
                "is_standard": table.is_standard,
                "hash": table.digest,
                "notes": table.notes,
                "splits": context.splits.bounds,
                "marks": context.shape.marks,
                "layout": table.layout.to_dict(),
            },
            "names": context.request.names(context.sources),
            "code": context.code,
            "own_code": {part: context.code[part] for part, own in context.sources.items() if own.is_own},
            "own_files": {
                part: {file: fingerprint(content) for file, content in own.own_files.items()}
                for part, own in context.sources.items()
                if own.own_files
            },
            "quantiles": context.point.levels,
            "lookback_search": context.lookback_search,
            **(
                {"pretrained": {**context.origin, "has_seen_data": has_seen_data(context)}}
                if context.origin
                else {}
            ),
            "parameters": sum(parameter.numel() for parameter in context.model.parameters()),
            "ran_on": {
                "device": str(runtime.device),
                "precision": runtime.precision,
                "threads": torch.get_num_threads(),
                "processes": runtime.processes,
            },
            "versions": library_versions(),
        }
