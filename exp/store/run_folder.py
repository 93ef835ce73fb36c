"""Where a run keeps its files, and the lock that gives it to one process."""

import contextlib
import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from distdf.exp.errors import UsageError
from distdf.exp.store.storage import read_json, write_text

CONFIG = "config.json"
METRICS = "metrics.json"
HISTORY = "history.csv"
SHOWCASE = "showcase.json"
SCALER = "scaler.json"
INTERVALS = "intervals.safetensors"
_LOCK = ".lock"


@dataclass(frozen=True)
class RunFolder:
    results: Path  # results/<name>
    checkpoints: Path  # checkpoints/<name>

    @classmethod
    def open(cls, run: str | Path, checkpoints: str | Path | None = None) -> "RunFolder":
        """A stored run, from its results folder. `checkpoints` is needed only if the weights moved apart."""
        results = Path(run)
        if not (results / CONFIG).is_file():
            raise UsageError(f"{results} is not a run folder: it has no {CONFIG}. Give --run results/<run>.")
        stored = read_json(results / CONFIG)
        places = [
            results / stored["checkpoints"],
            Path(stored["options"]["output"]["checkpoints"]) / stored["name"],
        ]
        if checkpoints:
            places = [Path(checkpoints) / stored["name"], Path(checkpoints)]
        for place in places:
            if (place / SCALER).is_file():
                return cls(results, place)
        raise UsageError(
            f"The weights of {results} are not in {places[0]}. Give their folder with --checkpoints."
        )

    @property
    def name(self) -> str:
        return self.results.name

    def weights(self, stage: str) -> Path:
        return self.checkpoints / f"{stage}.safetensors"

    def state(self, stage: str) -> Path:
        return self.checkpoints / f"{stage}.state.safetensors"

    def metrics(self) -> dict[str, Any] | None:
        """The stored metrics. They are written last, so only a run that has ended has any."""
        return read_json(self.results / METRICS) if (self.results / METRICS).exists() else None

    def write_history(self, records: Sequence[Mapping[str, Any]]) -> None:
        text = io.StringIO()
        columns = dict.fromkeys(["stage", "epoch", *(key for record in records for key in record)])
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)
        write_text(self.results / HISTORY, text.getvalue())

    def restart(self) -> None:
        """Forget the run's progress. Its files are replaced one by one as it trains again."""
        (self.results / METRICS).unlink(missing_ok=True)
        for state in self.checkpoints.glob("*.state.safetensors"):
            state.unlink()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the run for this process. The system frees the lock however the process ends."""
        with contextlib.ExitStack() as held:
            # Both folders: two commands may differ in --results and still share their checkpoints.
            for folder in dict.fromkeys([self.results.resolve(), self.checkpoints.resolve()]):
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    held.enter_context(FileLock(folder / _LOCK, timeout=0))
                except Timeout:
                    raise UsageError(
                        f"Another process is writing {folder}. Wait for it, or change --seed or --des."
                    ) from None
                for leftover in folder.glob(".*.partial"):
                    leftover.unlink()
            yield
