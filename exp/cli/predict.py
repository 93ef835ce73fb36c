"""`run.py predict`: forecast past the end of a file."""

import sys
import tempfile
from argparse import SUPPRESS
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from distdf.data_provider import READING_FLAGS, DataOptions
from distdf.exp.errors import UsageError
from distdf.exp.processing.options import PredictionOptions, ProcessingOptions
from distdf.exp.settings.flags import Parser, build_options, flags_of
from distdf.exp.store.outputs import is_free, outputs, require_free

if TYPE_CHECKING:
    from distdf.exp.processing.prediction import Prediction

_KIND = "forecast"


@dataclass(frozen=True)
class PredictOptions:
    run: Annotated[tuple[str, ...], "a run's folder in results/; several are averaged as an ensemble"]
    data_path: Annotated[str, "the file to continue; its last seq_len rows are enough"]
    root_path: Annotated[str, "the folder of --data_path"] = ""
    out: Annotated[str, "a .csv, .tsv, .xlsx or .parquet file; its plot goes beside it"] = "forecast.csv"
    checkpoints: Annotated[str | None, "the folder of weights, if it moved apart from the run"] = None
    device: Annotated[str, "auto, cpu, mps, cuda or cuda:N"] = "auto"


def main(arguments: list[str]) -> int:
    parser = Parser(prog="run.py predict", description="Forecast the steps that follow the end of a file.")
    parser.add_options("flags", PredictOptions)
    parser.add_options("the forecast", PredictionOptions)
    add_processing_flags(parser)
    parser.add_options(
        "for a file that is spelt differently from the training file", DataOptions, READING_FLAGS
    )
    flags = parser.read(arguments)
    options = build_options(PredictOptions, flags)
    source = Path(options.root_path, options.data_path).expanduser()
    out = checked_output(options.out, source, flags.get("future_path"))

    from distdf.exp.inference.predict import make_prediction, open_run
    from distdf.exp.store.run_folder import expand_patterns

    runs = [open_run(run, options.checkpoints, options.device) for run in expand_patterns(options.run)]
    given = {name: own for name, own in flags.items() if name not in flags_of(PredictOptions)}
    write_prediction(make_prediction(runs, source, given), out)
    return 0


def add_processing_flags(parser: Parser) -> None:
    # Each note advises an --ignore of its own, so a second must not replace the first.
    help_text = flags_of(ProcessingOptions)["ignore"].help
    parser.add_argument(
        "--ignore", nargs="+", action="extend", default=SUPPRESS, metavar="DATE", help=help_text
    )
    parser.add_options("outliers, level shifts, and what to forecast", ProcessingOptions)


def checked_output(out: str, *sources: str | Path | None) -> Path:
    """Refuse now what could not be written, or should not be, once the work is done."""
    import pandas as pd

    from distdf.data_provider import write_table, writer_for

    path = Path(out).expanduser()
    for source in filter(None, sources):  # it may be an earlier forecast, and so free
        if path.resolve() == Path(source).expanduser().resolve():
            raise UsageError(f"--out would overwrite your data, {source}. Give another name.")
    writer_for(path)
    folder = next(own for own in path.absolute().parents if own.exists())
    if not folder.is_dir():
        raise UsageError(f"--out {out} cannot be written: {folder} is no folder. Give another place.")
    try:  # a table without rows shows a missing package, a long name or a folder that takes no files
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as trial:
            write_table(pd.DataFrame({"trial": []}), Path(trial, path.name))
    except OSError as error:
        raise UsageError(f"--out {out} cannot be written: {error.strerror}. Give another place.") from error
    require_free(path, _KIND)
    return path


def write_prediction(prediction: "Prediction", out: Path, quiet: bool = False) -> None:
    from distdf.data_provider import write_table

    frame, plot = prediction.frame(), out.with_suffix(".png")
    has_plot = is_free(plot, _KIND)  # nobody asked for it, so it gives way
    with outputs(out.parent, _KIND) as scratch:
        write_table(frame, scratch / out.name)
        if has_plot:
            prediction.plot(scratch / plot.name)
    if not quiet:
        beside = f"the plot {plot}" if has_plot else f"no plot, as {plot} is yours"
        wrote = f"Wrote {len(frame):,} rows, and {beside}."
        print(*prediction.notes, wrote, sep="\n", file=sys.stderr)
    print(out)
