"""The CSV files behind the results page, and how new rows join them."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from distdf.exp.reports import Run, read_runs
from distdf.exp.store.storage import write_text

ORDER = ("fredformer", "timebridge", "tuned", "variants", "zoo", "beyond", "defaults", "rollout")
COLUMNS = [
    "dataset",
    "model",
    "loss",
    "seq_len",
    "pred_len",
    "seed",
    "mse",
    "mae",
    "command",
    "val_mse",
    "gamma",
    "study",
]
HISTORY = 96
HORIZONS = ("96", "192", "336", "720")

Row = dict[str, str]


def read_rows(path: Path) -> list[Row]:
    return list(csv.DictReader(io.StringIO(path.read_text()))) if path.exists() else []


def merge_rows(path: Path, rows: Iterable[Row], key: Callable[[Row], tuple]) -> None:
    """Add `rows` to the file, which is sorted by `key`. A new row replaces an old one with its key."""
    if latest := {key(row): row for row in (*read_rows(path), *rows)}:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(next(iter(latest.values()))), lineterminator="\n")
        writer.writeheader()
        writer.writerows(latest[place] for place in sorted(latest))
        write_text(path, text.getvalue())


def comparable_runs(sources: Sequence[str]) -> list[Run]:
    """The finished, whole runs on benchmark data at the page's history."""
    runs, _ = read_runs(sources)
    return [
        run
        for run in runs
        if run.status == "finished" and run.benchmark and not run.is_trial and run.seq_len == HISTORY
    ]


def row_of(run: Run, study: str) -> Row:
    gamma = "" if run.loss == "DF" else run.loss_settings["gamma"]
    values = {**vars(run), **run.metrics, "gamma": gamma, "study": study}
    return {name: str(values[name]) for name in COLUMNS}


def setting_and_seed(row: Row) -> tuple:
    place = ORDER.index(row["study"]), row["model"].lower(), row["dataset"], int(row["pred_len"])
    swept_gamma = float(row["gamma"] or 0) if row["study"] == "variants" else 0
    return *place, row["loss"] != "DF", row["loss"], swept_gamma, row["seed"]
