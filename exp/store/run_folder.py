"""Where a run keeps its files, and the lock that gives it to one process."""

import contextlib
import csv
import glob
import hashlib
import io
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distdf._files import atomic_file
from distdf.exp.errors import UsageError
from distdf.exp.store.locks import hold
from distdf.exp.store.migrations import state_gave
from distdf.exp.store.storage import Damaged, read_json, write_json, write_text

CONFIG = "config.json"
METRICS = "metrics.json"
EFFICIENCY = "efficiency.json"
EVALUATIONS = "evaluations"  # the folder of what `evaluate` stores
FORECAST_TABLE = "test_forecasts.csv"
ARRAYS = ("pred.npy", "true.npy", "metrics.npy")
WINDOW_ERRORS = "window_errors.npz"
TUNING = "tuning.json"  # the terms of the study that a run won
HISTORY = "history.csv"
SHOWCASE = "showcase.json"
MADE_BY = "made_by.json"  # beside the weights: the code and files that they depend on
OWN_CODE = "code.zip"
SCALER = "scaler.json"
SCALES = "series.json"
COMBINATION = "combination"  # the `kind` in config.json of what `forecast` stores, and its weights' name
INTERVALS = "intervals.safetensors"


def expand_patterns(paths: Iterable[str | Path]) -> list[Path]:
    """What a Unix shell makes of `~` and `results/x_*`. Those of Windows pass them on as they are."""
    expanded = []
    for path in (os.path.expanduser(path) for path in paths):  # noqa: PTH111
        is_pattern = glob.has_magic(path) and not Path(path).exists()
        if not (matches := sorted(glob.glob(path)) if is_pattern else [path]):  # noqa: PTH207
            raise UsageError(f"Nothing matches {path}. Check the pattern, and the folder that you are in.")
        expanded += [Path(match) for match in matches]
    return expanded


def only_match(pattern: str | Path) -> Path:
    first, *others = expand_patterns([pattern])
    if others:
        raise UsageError(
            f"{pattern} matches {len(others) + 1} runs, such as {first.name} and {others[0].name}. Name one."
        )
    return first


@dataclass(frozen=True)
class RunFolder:
    results: Path  # results/<name>
    checkpoints: Path  # checkpoints/<name>

    @classmethod
    def open(cls, run: str | Path, checkpoints: str | Path | None = None) -> "RunFolder":
        """A stored run, from its results folder. `checkpoints` is needed only if the weights moved apart."""
        results = only_match(run)
        if not (results / CONFIG).is_file():
            raise UsageError(f"{results} is not a run folder: it has no {CONFIG}. Give --run results/<run>.")
        stored = read_json(results / CONFIG)
        if stored["checkpoints"] is None:
            raise UsageError(f"{results} holds the scores of other code, and no model. `report` reads it.")
        places = [
            results / stored["checkpoints"],
            Path(stored["options"]["output"]["checkpoints"]) / stored["name"],
        ]
        if checkpoints:
            places = [Path(checkpoints) / stored["name"], Path(checkpoints)]
        folders = [cls(results, place) for place in places]
        found = [
            own
            for own in folders
            if (own.checkpoints / SCALER).is_file() or own.weights(COMBINATION).is_file()
        ]
        if own := next((folder for folder in found if not folder.has_other_weights()), None):
            return own
        others = f" Those in {found[0].checkpoints} are of another training." if found else ""
        raise UsageError(
            f"The weights of {results} are not in {places[0]}.{others} Give their folder with --checkpoints."
        )

    @property
    def name(self) -> str:
        return self.results.name

    def weights(self, stage: str) -> Path:
        return self.checkpoints / f"{stage}.safetensors"

    def state(self, stage: str) -> Path:
        return self.checkpoints / f"{stage}.state.safetensors"

    def metrics(self) -> dict[str, Any] | None:
        """Those of a run that has ended: they are written last. A test rebuilds damaged ones."""
        with contextlib.suppress(Damaged):
            return read_json(self.results / METRICS) if (self.results / METRICS).exists() else None
        return None

    def digests(self, stages: Iterable[str]) -> dict[str, str]:
        """Of those stages' weights. The metrics hold them, which ties a result to its weights."""
        digests = {}
        for stage in stages:
            with self.weights(stage).open("rb") as file:
                digests[stage] = hashlib.file_digest(file, "sha256").hexdigest()
        return digests

    def has_other_weights(self) -> bool:
        """Whether the checkpoints hold weights that are not those behind the stored metrics."""
        metrics = self.metrics() or {}
        if metrics.get("status") != "finished" or not self.weights("model").exists():
            return False
        if "weights" not in metrics:
            return not state_gave(metrics, self.state("model"))
        present = self.digests(stage for stage in metrics["weights"] if self.weights(stage).exists())
        return not present.items() <= metrics["weights"].items()

    def write_history(self, records: Sequence[Mapping[str, Any]]) -> None:
        text = io.StringIO()
        columns = dict.fromkeys(["stage", "epoch", *(key for record in records for key in record)])
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)
        try:
            write_text(self.results / HISTORY, text.getvalue())
        except PermissionError:
            if not (self.results / HISTORY).exists():
                raise
            # Excel holds an open file on Windows. The checkpoint has the history too, so nothing is lost.
            print(
                f"Note: {self.results / HISTORY} is open elsewhere, and was not updated. Close it: the next "
                "epoch, or this command with --is_training 0, writes it whole.",
                file=sys.stderr,
            )

    def adopt(self, other: "RunFolder", stage: str) -> None:
        """Copy a stage's training, unless it has begun here. The state, last, vouches for the weights."""
        files = {other.weights(stage): self.weights(stage), other.state(stage): self.state(stage)}
        if not self.state(stage).exists() and all(source.exists() for source in files):
            is_recorded = (other.checkpoints / MADE_BY).exists()
            made_by = read_json(other.checkpoints / MADE_BY) if is_recorded else {"shipped_code": None}
            write_json(self.checkpoints / MADE_BY, made_by)
            for source, destination in files.items():
                with atomic_file(destination) as file:
                    file.write(source.read_bytes())

    def restart(self) -> None:
        """Forget the run's progress. Its other files are replaced one by one as it trains again."""
        # What is written only on request would outlive the weights that it came from.
        for name in (METRICS, FORECAST_TABLE, *ARRAYS):
            (self.results / name).unlink(missing_ok=True)
        for state in self.checkpoints.glob("*.state.safetensors"):
            state.unlink()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the run for this process. The hold ends with the process, however that ends."""
        with contextlib.ExitStack() as held:
            # Both folders: two commands may differ in --results and still share their checkpoints.
            for folder in dict.fromkeys([self.results.resolve(), self.checkpoints.resolve()]):
                refusal = f"Another process is writing {folder}. Wait for it, or change --seed."
                held.enter_context(hold(folder, refusal))
                for leftover in folder.glob(".*.partial"):
                    leftover.unlink()
            yield
