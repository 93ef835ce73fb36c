"""Run folders → cells of runs that differ only in their seed → tables, figures and one HTML page.

Nothing here imports PyTorch.
"""

from exp.reports.markdown import markdown_table
from exp.reports.paper import paper_figure
from exp.reports.report import Report, write_report
from exp.reports.runs import Run, read_run
from exp.reports.sources import read_runs
from exp.reports.statistics import Difference, paired_difference

__all__ = [
    "Difference",
    "Report",
    "Run",
    "markdown_table",
    "paired_difference",
    "paper_figure",
    "read_run",
    "read_runs",
    "write_report",
]
