"""`run.py report`: tables, figures and one HTML page from run folders."""

import sys
from dataclasses import dataclass
from typing import Annotated

from distdf.exp.settings.flags import Parser, build_options


@dataclass(frozen=True)
class ReportOptions:
    out: Annotated[str, "the folder to write"] = "reports"
    table: Annotated[
        str | None,
        "lay it out as this table of the paper: objectives, ablation, discrepancies, models, backbones, "
        "gamma, history_length, seeds, multiscale, autoregressive, probabilistic, showcases or convergence; "
        "or as a leaderboard",
    ] = None
    tensorboard: Annotated[bool, "also log tables, figures and curves to tensorboard/ in that folder"] = False
    baselines: Annotated[bool, "also set the runs beside the leaderboard's, which need no training"] = False


def main(arguments: list[str]) -> int:
    parser = Parser(prog="run.py report", description="Compare runs: Markdown, CSV, LaTeX and one HTML page.")
    parser.add_argument(
        "sources",
        nargs="*",
        default=["results"],
        metavar="RESULTS",
        help="results folders, run folders or sweep manifests (default: results)",
    )
    parser.add_options("flags", ReportOptions)
    given = parser.read(arguments)
    options = build_options(ReportOptions, given)
    from distdf.exp.reports import write_report
    from distdf.exp.store.run_folder import expand_patterns

    sources = expand_patterns(given["sources"])
    report = write_report(sources, options.out, options.table, options.tensorboard, options.baselines)
    for message in [*report.skipped, f"Report: {report.page}"]:
        print(message, file=sys.stderr)
    print(report.markdown, end="")
    if report.figures:
        print("", *report.figures, sep="\n")
    return 0
