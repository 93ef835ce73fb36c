"""The CSV file behind the results page, and how new rows join it."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from distdf.data_provider import CATALOGUE
from distdf.exp.reports import Run, read_runs
from distdf.exp.store.run_folder import CONFIG
from distdf.exp.store.storage import read_json, write_text

RUNS = Path(__file__).resolve().parents[2] / "docs/results.csv"
LEADERBOARD = ("leaderboard", "rivals", "pulse")
ORDER = (
    *(*LEADERBOARD, "fixed", "lookback", "ensemble", "pretrained", "objectives", "control", "question"),
    *("dual", "fredformer", "rates", "timebridge", "tuned", "variants", "zoo", "defaults", "rollout"),
)
COLUMNS = [
    *("dataset", "model", "loss", "seq_len", "pred_len", "seed", "mse", "mae", "command", "val_mse"),
    *("gamma", "study", "trained_at", "parameters", "seconds", "unused_mse", "unused_mae", "stride"),
    "mse_by_stretch",
]
HISTORY = 96
HORIZONS = ("96", "192", "336", "720")
ENSEMBLE = "Ensemble"  # the model in the rows of the members' mean
_ON_LEADERBOARD = (*LEADERBOARD, "fixed", "lookback")
_STRETCHES = 24  # of the test period: the fewest with which the test over windows has all its cosines
_WITH_ANY_HISTORY = ("lookback", "ensemble", "pretrained")

Row = dict[str, str]


def horizons_of(dataset: str) -> tuple[str, ...]:
    return tuple(map(str, CATALOGUE[dataset].horizons))


def read_rows(path: Path) -> list[Row]:
    return list(csv.DictReader(io.StringIO(path.read_text()))) if path.exists() else []


def as_csv(rows: Iterable[Row], columns: Sequence[str]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def merge_rows(path: Path, rows: Iterable[Row], key: Callable[[Row], tuple]) -> None:
    """Add `rows` to the file, which is sorted by `key`. A new row replaces an old one with its key."""
    if latest := {key(row): row for row in (*read_rows(path), *rows)}:
        columns = list(dict.fromkeys(name for row in latest.values() for name in row))
        write_text(path, as_csv((latest[place] for place in sorted(latest)), columns))


def comparable_runs(sources: Sequence[str], study: str) -> list[Run]:
    """The finished, whole runs on benchmark data: for most studies, at the usual look-back and stride."""
    any_history, any_stride = study in _WITH_ANY_HISTORY, study == "pretrained"
    return [
        run
        for run in read_runs(sources)[0]
        if run.status == "finished" and run.benchmark and not run.protocol["max_steps"]
        if any_stride or not run.is_trial
        if any_history or run.seq_len == CATALOGUE[run.benchmark].seq_len
    ]


def row_of(run: Run, study: str) -> Row:
    values = {**vars(run), **run.metrics, "study": study, "trained_at": run.cut_from or run.pred_len}
    values["gamma"] = run.loss_settings.get("gamma", "")
    if run.loss == "DF" or (run.loss, values["gamma"]) == ("DualMAE", "1"):
        values["gamma"] = ""
    values["stride"] = run.protocol["eval_stride"] if run.is_trial else ""
    if (weight := run.loss_settings.get("distdf_weight", "0")) != "0":
        values |= {"loss": f"{run.loss} + DistDF", "gamma": weight}
    if study in ("objectives", "control") and "mse" in run.windows:
        stretches = np.array_split(run.windows["mse"], _STRETCHES)
        values["mse_by_stretch"] = " ".join(f"{own.mean(dtype=float):.5f}" for own in stretches)
    if study in _ON_LEADERBOARD and run.folder:
        values["parameters"] = read_json(run.folder / CONFIG)["parameters"]
        values["seconds"] = run.metrics["training_seconds"]
    return {name: str(values.get(name, "")) for name in COLUMNS}


def rows_of(runs: Sequence[Run], study: str, stored: Sequence[Row] = ()) -> Iterator[Row]:
    """A row for each horizon of each run, but none for a run whose errors are `stored` already."""
    known = {(setting_and_seed(row), row["mse"]) for row in stored}
    for run in runs:
        rows = {scored.pred_len: row_of(scored, study) for scored in (*run.shorter, run)}
        if all((setting_and_seed(row), row["mse"]) in known for row in rows.values()):
            continue
        if study in _ON_LEADERBOARD and run.folder and run.dataset.startswith("ETT"):
            from benchmarks.results.unused import unused_errors  # it needs PyTorch

            for horizon, errors in unused_errors(run.folder, list(rows)).items():
                rows[horizon] |= {f"unused_{name}": str(errors[name]) for name in ("mse", "mae")}
        yield from rows.values()


def setting_and_seed(row: Row) -> tuple:
    place = ORDER.index(row["study"]), row["model"].lower(), row["dataset"], int(row["pred_len"])
    swept_gamma = float(row["gamma"] or 0) if row["study"] == "variants" else 0
    return *place, row["loss"] != "DF", row["loss"], swept_gamma, row.get("stride") or "", row["seed"]
