"""The leaderboard's and the pretrained models' figures, which ship with the package, beside a user's runs."""

import csv
import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

from distdf.exp.reports.cells import gather
from distdf.exp.reports.runs import FINISHED, Run
from distdf.exp.reports.tables import ResultTable, results_table

BASELINES = Path(__file__).with_name("baselines.csv")
COLUMNS = ("dataset", "model", "loss", "seq_len", "pred_len", "seed", "mse", "mae", "trained_at", "stride")


def run_of_row(row: Mapping[str, str]) -> Run:
    """A finished run on a standard benchmark, of which only a row with `COLUMNS` is left."""
    return Run(
        dataset=row["dataset"],
        model=row["model"],
        loss=row["loss"],
        seq_len=int(row["seq_len"]),
        pred_len=int(row["pred_len"]),
        seed=int(row["seed"]),
        status=FINISHED,
        protocol={"eval_stride": row.get("stride") or "1"},
        settings={"trained_at": row["trained_at"]},
        metrics={name: float(row[name]) for name in ("mse", "mae")},
        benchmark=row["dataset"],
    )


def baseline_runs() -> list[Run]:
    with BASELINES.open(encoding="utf-8", newline="") as file:
        return [run_of_row(row) for row in csv.DictReader(file)]


def baselines_table(runs: Sequence[Run]) -> tuple[list[ResultTable], list[str]]:
    """The table, if any run was tested on the same windows as a baseline, and a note on the others."""
    baselines = baseline_runs()
    tasks = set(map(_test_windows, baselines))
    comparable = [run for run in runs if _test_windows(run) in tasks and not run.protocol.get("max_steps")]
    notes = []
    if len(comparable) < len(runs):
        datasets = ", ".join(sorted({run.dataset for run in baselines}))
        notes.append(
            f"{len(runs) - len(comparable)} of {len(runs)} results have no baselines. There are some for "
            f"whole runs on {datasets}, with the standard split and horizons, and --features M."
        )
    if not comparable:
        return [], notes
    # The history changes no test window, so runs with any history meet the same baselines.
    own, wanted = [_relabelled(run, "") for run in comparable], set(map(_test_windows, comparable))
    theirs = [_relabelled(run, " (baseline)") for run in baselines if _test_windows(run) in wanted]
    table = results_table(gather([*own, *theirs])[0], "leaderboard")
    return [dataclasses.replace(table, title="Beside the baselines", name="baselines")], notes


def _test_windows(run: Run) -> tuple[str | None, int, str]:
    return run.benchmark, run.pred_len, run.protocol.get("eval_stride", "1")


def _relabelled(run: Run, mark: str) -> Run:
    protocol = {name: run.protocol.get(name, "") for name in ("rollout_step", "probabilistic")}
    protocol["eval_stride"] = _test_windows(run)[2]
    return dataclasses.replace(run, dataset=str(run.benchmark), model=run.model + mark, protocol=protocol)
