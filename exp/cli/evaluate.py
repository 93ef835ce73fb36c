"""`run.py evaluate`: score several runs as one ensemble."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from distdf.exp.settings.flags import parse_options
from distdf.exp.store.storage import write_json


@dataclass(frozen=True)
class EvaluateOptions:
    run: Annotated[tuple[str, ...], "run folders with the same data, split, history and horizon"]
    on: Annotated[Literal["val", "test"], "the split; choose among ensembles on val"] = "test"
    out: Annotated[str | None, "a JSON file for the full metrics"] = None
    checkpoints: Annotated[str | None, "the folder of weights, if it moved apart from the runs"] = None
    device: Annotated[str, "auto, cpu, mps, cuda or cuda:N"] = "auto"


def main(arguments: list[str]) -> int:
    options = parse_options(
        EvaluateOptions, arguments, "evaluate", "Score the mean forecast of several runs."
    )
    from distdf.exp.evaluation.summary import result_line
    from distdf.exp.forecasting.ensemble import evaluate_ensemble
    from distdf.exp.forecasting.trained_run import load_run
    from distdf.exp.store.run_folder import expand_patterns

    runs = [load_run(run, options.checkpoints, options.device) for run in expand_patterns(options.run)]
    metrics = evaluate_ensemble(runs, options.on)
    if options.out:
        write_json(Path(options.out), metrics)
    print(f"Ensemble of {len(runs)}, on {metrics['windows']:,} {options.on} windows:", file=sys.stderr)
    print(result_line(metrics))
    return 0
