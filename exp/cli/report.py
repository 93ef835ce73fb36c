"""`run.py report`: tables, figures and one HTML page from run folders."""

import re
import sys
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from distdf.exp.errors import UsageError
from distdf.exp.settings.flags import Parser, build_options


@dataclass(frozen=True)
class ReportOptions:
    out: Annotated[str, "the folder to write"] = "reports"
    table: Annotated[
        str | None,
        "lay it out as this table of the paper: objectives, ablation, discrepancies, models, backbones, "
        "gamma, history_length, seeds, multiscale, autoregressive, probabilistic, showcases or convergence; "
        "or as leaderboard, averages, sensitivity or efficiency. Commas give several",
    ] = None
    tensorboard: Annotated[bool, "also log tables, figures and curves to tensorboard/ in that folder"] = False
    baselines: Annotated[bool, "also set the runs beside the leaderboard's, which need no training"] = False
    against: Annotated[str | None, "the objective or model that the others are tested against (DF)"] = None
    sensitivity: Annotated[tuple[str, ...], "sweeps of one flag, to show apart from the main table"] = ()
    order: Annotated[tuple[str, ...], "the models, objectives and data sets to put first"] = ()
    names: Annotated[tuple[str, ...], "names to print, each as OLD=NEW"] = ()
    metrics: Annotated[
        tuple[str, ...],
        "MSE, MAE, RMSE, MASE, sMAPE, CRPS, or a --metric_file's name (default: MSE MAE)",
    ] = ()
    digits: Annotated[int, "decimal places of an error"] = 3
    hide: Annotated[tuple[Literal["deviations", "published"], ...], "what to leave out of the cells"] = ()


def _old_and_new(pair: str) -> tuple[str, str]:
    """A label may have = in its brackets."""
    if not (match := re.fullmatch(r"((?:[^=(]|\([^)]*\))+)=(.+)", pair)):
        raise UsageError(f"--names takes OLD=NEW, such as DF=MSE, not {pair!r}.")
    return match[1], match[2]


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

    names, swept = dict(map(_old_and_new, options.names)), expand_patterns(options.sensitivity)
    keywords: dict[str, Any] = asdict(options) | {"names": names, "sensitivity": swept}
    report = write_report(expand_patterns(given["sources"]), **keywords)
    for message in [*report.skipped, f"Report: {report.page}"]:
        print(message, file=sys.stderr)
    print(report.markdown, end="")
    if report.figures:
        print("", *report.figures, sep="\n")
    return 0
