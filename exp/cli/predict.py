"""`run.py predict`: forecast past the end of a file."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from distdf.data_provider import DataOptions
from distdf.exp.errors import UsageError
from distdf.exp.settings.flags import Parser, build_options

# The stored run decides the columns, the split and the rest.
_READING_FLAGS = (
    "time_col",
    "id_col",
    "missing",
    "na_values",
    "date_order",
    "timezone",
    "decimal",
    "encoding",
    "sheet",
    "header",
)


@dataclass(frozen=True)
class PredictOptions:
    run: Annotated[tuple[str, ...], "a run's folder in results/; several are averaged as an ensemble"]
    data_path: Annotated[str, "the file to continue; its last seq_len rows are enough"]
    root_path: Annotated[str, "the folder of --data_path"] = ""
    out: Annotated[str, "a .csv, .tsv, .xlsx or .parquet file; its plot goes beside it"] = "forecast.csv"
    level: Annotated[tuple[float, ...], "intervals in percent, such as 80,95"] = ()
    checkpoints: Annotated[str | None, "the folder of weights, if it moved apart from the run"] = None
    device: Annotated[str, "auto, cpu, mps, cuda or cuda:N"] = "auto"


def main(arguments: list[str]) -> int:
    parser = Parser(prog="run.py predict", description="Forecast the steps that follow the end of a file.")
    parser.add_options("flags", PredictOptions)
    parser.add_options(
        "for a file that is spelt differently from the training file", DataOptions, _READING_FLAGS
    )
    flags = parser.read(arguments)
    options = build_options(PredictOptions, flags)
    reading = build_options(DataOptions, {name: flags[name] for name in _READING_FLAGS if name in flags})
    source, out = Path(options.root_path, options.data_path).expanduser(), Path(options.out).expanduser()
    if out.resolve() == source.resolve():
        raise UsageError(f"--out would overwrite your data, {source}. Give another name.")

    from distdf.data_provider import write_table
    from distdf.exp.forecasting.prediction import make_prediction
    from distdf.exp.forecasting.trained_run import load_run
    from distdf.exp.store.run_folder import expand_patterns

    runs = [load_run(run, options.checkpoints, options.device) for run in expand_patterns(options.run)]
    prediction = make_prediction(runs, source, options.level, reading)
    frame, plot = prediction.frame(), out.with_suffix(".png")
    write_table(frame, out)
    prediction.plot(plot)
    print(*prediction.notes, f"Wrote {len(frame):,} rows, and the plot {plot}.", sep="\n", file=sys.stderr)
    print(out)
    return 0
