"""Run folders → cells of runs that differ only in their seed → tables, figures and one HTML page.

Nothing here imports PyTorch.
"""

from distdf.exp.reports.markdown import markdown_table
from distdf.exp.reports.paper import paper_figure
from distdf.exp.reports.report import Report, write_report
from distdf.exp.reports.runs import Run, read_run
from distdf.exp.reports.sources import read_runs
from distdf.exp.reports.statistics import Difference, paired_difference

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
