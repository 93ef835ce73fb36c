"""The paper's table of objectives on the sets at hand. Repeating the command carries on."""

import argparse
import math
import re
import signal
from pathlib import Path
from typing import Any

import yaml

from benchmarks.common.processes import ROOT
from benchmarks.gpu.machine import Machine
from benchmarks.gpu.session import LOG_LINES, Session, verbatim
from distdf.data_provider import CATALOGUE

RECIPE = ROOT / "scripts/recipes/objectives.yaml"
RUNS_A_CARD, GIGABYTES_A_RUN = 4, 8
REPORT_SHARE, LONGEST_REPORT = 0.25, 40.0  # of the limit, and in seconds: kept back to lay out the table
QUICK = {"data": ["demo"], "model": ["TimeBridge"], "pred_len": [24], "loss": ["DF", "DistDF"]}
QUICK_JOBS = 2


def read_recipe() -> dict[str, Any]:
    return yaml.safe_load(RECIPE.read_bytes())


def sets_at_hand(folder: Path) -> list[str]:
    """Those of the table, the smallest first."""
    names = [name for name in read_recipe()["flags"]["data"] if (folder / CATALOGUE[name].path).is_file()]
    return sorted(names, key=lambda name: CATALOGUE[name].rows * CATALOGUE[name].channels)


def ordered_recipe(options: argparse.Namespace) -> dict[str, Any]:
    """The paper's recipe with a grid for each horizon and set, so that whole rows of the table end early."""
    recipe = read_recipe()
    recipe["flags"] |= QUICK if options.quick else {"data": options.data}
    recipe["quick"].pop("data")
    sets, horizons = recipe["flags"].pop("data"), recipe["flags"].pop("pred_len")
    return recipe | {"grids": [{"data": name, "pred_len": length} for length in horizons for name in sets]}


def default_jobs(machine: Machine) -> int:
    """As many as the cards' memory and the cores allow."""
    each = min(RUNS_A_CARD, max(1, int(machine.gigabytes // GIGABYTES_A_RUN)))
    return min(machine.cores, max(1, machine.cards * each))


def run(session: Session, machine: Machine, options: argparse.Namespace) -> None:
    recipe, recipe_file = ordered_recipe(options), session.scratch / "objectives.yaml"
    recipe_file.write_text(yaml.safe_dump(recipe, sort_keys=False), encoding="utf-8")
    planned = len(recipe["grids"]) * math.prod(len(recipe["flags"][axis]) for axis in ("model", "loss"))
    jobs = options.jobs or (QUICK_JOBS if options.quick else default_jobs(machine))
    # A run's name does not tell its device, so another card's runs would pass for this one's.
    own = Path("gpu", re.sub(r"\W+", "_", machine.name))
    results = Path("results", own, "quick" if options.quick else "")
    places = ["--results", "results" / own, "--checkpoints", "checkpoints" / own]
    flags = ["--recipe", recipe_file, "--jobs", jobs, "--device", options.device, *places]
    flags += ["--quick"] if options.quick else ["--dataset_dir", options.dataset_dir]

    before = _ended(results)
    seconds = session.seconds_left - min(REPORT_SHARE * session.seconds, LONGEST_REPORT)
    command = [ROOT / "run.py", "sweep", *flags]
    sweep = session.python(f"{planned} runs", command, seconds=seconds, stop=signal.SIGTERM)
    ended = _ended(results)
    sets = ", ".join(dict.fromkeys(grid["data"] for grid in recipe["grids"]))
    lines = [
        f"{planned} runs on {sets}, {jobs} at a time. "
        f"{results} holds {ended} ended runs, {ended - before} of them from this command."
    ]
    if sweep.status == "out of time":
        lines.append("Repeat the command to carry on.")
    # A sweep that is stopped does not list its failures, so they are taken from its progress.
    if troubles := re.findall(r"^\[\d+/.*?\] ((?:failed|diverged).*\n.*)", sweep.errors, re.M):
        sweep = session.reject(sweep)
        lines += [f"{len(troubles)} failed or diverged:", verbatim("\n".join(troubles[:LOG_LINES]))]
    elif sweep.status == "FAILED":
        lines.append(sweep.ending)
    session.write(f"Sweep: {sweep.status}", "\n\n".join(lines))

    if ended:
        layout = ["--table", "objectives", "--out", session.scratch / "report"]
        report = session.python("The table", [ROOT / "run.py", "report", results, *layout])
        shown = [line for line in report.output.splitlines() if str(session.scratch) not in line]
        text = "\n".join(shown) if report.status == "ok" else report.ending
        session.write(f"Table: {report.status}", text)


def _ended(results: Path) -> int:
    return len(list(results.glob("*/metrics.json")))
