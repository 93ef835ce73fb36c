"""`run.py evaluate`: score stored runs as an ensemble, on other data, or on corrupted histories."""

import itertools
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from distdf.exp.errors import UsageError
from distdf.exp.failures import MISTAKE
from distdf.exp.settings.flags import parse_options
from distdf.exp.store.evaluations import store_evaluation
from distdf.exp.store.outputs import outputs, require_free
from distdf.exp.store.run_folder import expand_patterns
from distdf.exp.store.storage import write_json

if TYPE_CHECKING:
    from distdf.exp.inference.trained_run import TrainedRun


@dataclass(frozen=True)
class EvaluateOptions:
    run: Annotated[tuple[str, ...], "run folders; several are averaged, and share their data and horizon"]
    on: Annotated[Literal["val", "test"], "the split; choose among ensembles on val"] = "test"
    out: Annotated[str | None, "a JSON file for the full metrics"] = None
    checkpoints: Annotated[str | None, "the folder of weights, if it moved apart from the runs"] = None
    device: Annotated[str, "auto, cpu, mps, cuda or cuda:N"] = "auto"
    each: Annotated[bool, "score every run by itself, and not their mean"] = False
    data: Annotated[tuple[str, ...], "transfer: score on these benchmark sets, each with its own scaler"] = ()
    data_path: Annotated[tuple[str, ...], "transfer: score on these files"] = ()
    dataset_dir: Annotated[str | None, "the folder of those benchmark sets (default: the run's)"] = None
    target: Annotated[tuple[str, ...], "their targets, for --features S or MS (default: the run's)"] = ()
    noise: Annotated[tuple[float, ...], "add Gaussian noise of this deviation to standardised histories"] = ()
    missing_rate: Annotated[tuple[float, ...], "hide this share of the histories' values"] = ()
    seed: Annotated[int | None, "seeds the noise and what is hidden (default: the run's seed)"] = None

    def __post_init__(self) -> None:
        if not self._sources and (self.target or self.dataset_dir):
            raise UsageError("--target and --dataset_dir describe other data. Add --data or --data_path.")
        if self.out and (self.each or len(self._cases) > 1):
            raise UsageError("--out holds one result. Leave it out: `run.py report` shows the stored ones.")

    @property
    def _sources(self) -> list[dict[str, str]]:
        files = [{"data_path": str(Path(file).expanduser().resolve())} for file in self.data_path]
        names = [name for names in self.data for name in names.split(",")]
        if files and len(names) == 1:  # as in training, the name says how the file is split
            return [{"data": names[0], **file} for file in files]
        return [*({"data": name} for name in names), *files]

    @property
    def _cases(self) -> list[tuple[dict[str, str], float, float]]:
        return list(itertools.product(self._sources or [{}], self.noise or [0.0], self.missing_rate or [0.0]))


def main(arguments: list[str]) -> int:
    options = parse_options(
        EvaluateOptions,
        arguments,
        "evaluate",
        "Score stored runs: as one ensemble, on other data, or on noisy or incomplete histories.",
    )
    from distdf.exp.inference.trained_run import load_run
    from distdf.exp.inference.trials import Corruption

    for _, noise, missing_rate in options._cases:  # refuse a wrong value before any is scored
        Corruption(noise, missing_rate, options.seed or 0)
    if options.out:
        require_free(Path(options.out).expanduser(), "evaluation")
    folders, status = expand_patterns(options.run), 0
    for together in [[folder] for folder in folders] if options.each else [folders]:
        try:
            runs = [load_run(folder, options.checkpoints, options.device) for folder in together]
            for line in _score(runs, options):
                print(line, flush=True)
        except ValueError as error:
            if not options.each:
                raise
            print(f"error: {together[0].name}: {error}", file=sys.stderr)
            status = MISTAKE
    return status


def _score(runs: Sequence["TrainedRun"], options: EvaluateOptions) -> Iterator[str]:
    """A line for each result. Where there are several, it starts with what was scored."""
    from distdf.exp.evaluation.summary import result_line
    from distdf.exp.inference.ensemble import evaluate_ensemble
    from distdf.exp.inference.trials import options_like

    for source, noise, missing_rate in options._cases:
        given = {"target": options.target, "dataset_dir": options.dataset_dir, **source}
        data = options_like(runs[0], **given) if source else None
        metrics = evaluate_ensemble(runs, options.on, data, noise, missing_rate, options.seed)
        if options.out:
            with outputs(Path(options.out).expanduser().parent, "evaluation") as scratch:
                write_json(scratch / Path(options.out).name, metrics)
        if len(runs) == 1 and options.on == "test" and "conditions" in metrics:
            store_evaluation(runs[0].folder, metrics)
        if options.each or len(options._cases) > 1:
            yield f"{_subject(metrics)} {result_line(metrics)}"
        else:
            print(_subject(metrics), file=sys.stderr)
            yield result_line(metrics)


def _subject(metrics: dict[str, Any]) -> str:
    names, conditions = metrics["ensemble"], metrics.get("conditions", {})
    words = [
        f"Ensemble of {len(names)}" if names[1:] else names[0],
        f"on {metrics['windows']:,} {metrics['split']} windows"
        + (f" of {metrics['data']['name']}" if "data" in metrics else ""),
        *(f"{name} {conditions[name]:g}" for name in ("noise", "missing_rate") if conditions.get(name)),
        *([f"in {metrics['precision']}"] if "precision" in metrics else []),
    ]
    return f"{', '.join(words)}:"
