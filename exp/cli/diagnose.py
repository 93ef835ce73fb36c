"""`run.py diagnose`: measure the labels' autocorrelation."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from distdf.data_provider import DataOptions
from distdf.exp.errors import UsageError
from distdf.exp.settings.flags import Parser, build_options, flags_of
from distdf.exp.settings.options import require_at_least
from distdf.exp.store.outputs import outputs
from distdf.exp.store.storage import write_json

if TYPE_CHECKING:
    from distdf.data_provider import Splits, Table
    from distdf.exp.inference.trained_run import TrainedRun


@dataclass(frozen=True)
class DiagnoseOptions:
    seq_len: Annotated[int | None, "look-back (default: the run's, 96, or what fits the data)"] = None
    pred_len: Annotated[int | None, "forecast horizon (default: the run's, 96, or what fits the data)"] = None
    run: Annotated[str | None, "a run's folder: use its data, and also measure its bias"] = None
    out: Annotated[str | None, "the output folder (default: the run's, or one in results/)"] = None
    checkpoints: Annotated[str | None, "the folder of weights, if it moved apart from the run"] = None
    device: Annotated[str, "where the run's model forecasts: auto, cpu, mps, cuda or cuda:N"] = "auto"

    def __post_init__(self) -> None:
        require_at_least(1, self, "seq_len", "pred_len")


def main(arguments: list[str]) -> int:
    parser = Parser(
        prog="run.py diagnose", description="Measure how correlated the labels are, given their history."
    )
    parser.add_options("flags", DiagnoseOptions)
    parser.add_options("data", DataOptions)
    flags = parser.read(arguments)
    options = build_options(DiagnoseOptions, flags)
    data_flags = {name: value for name, value in flags.items() if name in flags_of(DataOptions)}

    from distdf.data_provider import default_lengths, load_table, split_table
    from distdf.exp.inference.diagnosis import HEADINGS, THRESHOLD, diagnose, plot_diagnosis
    from distdf.exp.inference.trained_run import load_run
    from distdf.exp.store.plots import shortened

    run = load_run(options.run, options.checkpoints, options.device) if options.run else None
    if run:
        table, splits = _data_of_run(run, options, data_flags)
    else:
        table = load_table(data := build_options(DataOptions, data_flags))
        splits = split_table(table, data, *default_lengths(table, data, options.seq_len, options.pred_len))
    print(*table.notes, splits.summary[0], sep="\n", file=sys.stderr)
    diagnosis = diagnose(table, splits, run)

    seq_len, pred_len, report = splits.train.seq_len, splits.train.pred_len, diagnosis.report()
    usual = run.folder.results if run else Path("results", f"diagnosis_{table.name}_H{seq_len}_T{pred_len}")
    folder = Path(options.out).expanduser() if options.out else usual
    setting = {"data": table.name, "seq_len": seq_len, "pred_len": pred_len, "windows": len(splits.train)}
    title = f"{shortened(table.name)}: correlation over {pred_len} steps, given the {seq_len} before them"
    with outputs(folder, "diagnosis") as scratch:
        write_json(scratch / "diagnosis.json", {**setting, "run": run and run.folder.name, **report})
        plot_diagnosis(scratch / "diagnosis.png", title, diagnosis)
    notes = (f"Note: {note}" for note in diagnosis.notes)
    print(*notes, f"Wrote diagnosis.png and diagnosis.json to {folder}.", sep="\n", file=sys.stderr)
    print(f"Partial correlations above {THRESHOLD}:")
    for view, share in report["share"].items():
        print(f"  {HEADINGS[view]:<20}{share:>7.1%}")
    if bias := diagnosis.bias:
        print(
            f"Autocorrelation bias: {bias['bias']:.2f} "
            f"(Mahalanobis {bias['mahalanobis']:.2f} - squared error {bias['squared_error']:.2f})"
        )
    return 0


def _data_of_run(
    run: "TrainedRun", options: DiagnoseOptions, data_flags: Mapping[str, Any]
) -> "tuple[Table, Splits]":
    """The run's own data. Flags may say where it is now, but may not make it other data."""
    from distdf.data_provider import READ_DIFFERENTLY, reload_table

    for name in ("seq_len", "pred_len"):
        trained = getattr(run.shape, name)
        if getattr(options, name) not in (None, trained):
            raise UsageError(f"{run.folder.name} was trained with --{name} {trained}. Leave --{name} out.")
    if not data_flags:
        return run.data()
    stored = vars(run.config.data)
    if {"data", "data_path"} & set(data_flags):
        stored = {**stored, "data": None, "data_path": None, "root_path": None}
    data = build_options(DataOptions, {**stored, **data_flags})
    table = reload_table(data, run.layout)
    if table.digest == run.stored["data"]["hash"]:
        splits = run.split(table, data)
        if splits.bounds == run.stored["data"]["splits"]:
            return table, splits
    elif run.layout.from_earlier_reader:
        raise UsageError(f"{table.name} is not the data that {run.folder.name} knew. {READ_DIFFERENTLY}")
    raise UsageError(
        f"{run.folder.name} was trained on other data, or another split of it. "
        f"Leave out {', '.join(f'--{name}' for name in data_flags)} to use the run's own."
    )
