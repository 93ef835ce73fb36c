"""`run.py score`: forecasts that other code has made, stored as a run."""

import sys
from dataclasses import dataclass
from typing import Annotated

from distdf.data_provider import DataOptions
from distdf.exp.settings.flags import Parser, build_options
from distdf.exp.settings.options import OutputOptions, RuntimeOptions, TaskOptions, TrainingOptions


@dataclass(frozen=True)
class ScoreOptions:
    pred: Annotated[str, "a .npy file of [test windows, steps, channels], as Time-Series-Library saves it"]
    name: Annotated[str, "the model's name in reports"]
    true: Annotated[str | None, "its labels, to compare with ours (default: true.npy beside pred.npy)"] = None
    inverse: Annotated[bool, "the arrays are in original units, and not standardised"] = False
    as_given: Annotated[bool, "score forecasts that seem to have another scale, order or split"] = False


def main(arguments: list[str]) -> int:
    parser = Parser(prog="run.py score", description="Store other code's test forecasts as a run.")
    parser.add_options("forecasts", ScoreOptions)
    parser.add_options("how they were made", TrainingOptions, ["seed"])
    parser.add_options("their task", TaskOptions, ["seq_len", "pred_len", "allow_negative"])
    parser.add_options("output", OutputOptions, ["results"])
    parser.add_options("storing", RuntimeOptions, ["rerun"])
    parser.add_options("data", DataOptions)
    flags = parser.read(arguments)
    options = build_options(ScoreOptions, flags)
    from distdf.exp.evaluation.summary import result_line
    from distdf.exp.inference.external import score_arrays

    folder, metrics = score_arrays(flags, **vars(options))
    print(f"Run folder: {folder}", file=sys.stderr)
    print(result_line(metrics, options.inverse))
    return 0
