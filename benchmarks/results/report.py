"""Every study's tables as one HTML page, from the stored rows alone."""

import dataclasses
from collections.abc import Sequence

from benchmarks.results.rows import ORDER, Row
from benchmarks.results.studies import title_and_text
from distdf.exp.reports import Run
from distdf.exp.reports.baselines import run_of_row
from distdf.exp.reports.cells import gather
from distdf.exp.reports.comparisons import compare
from distdf.exp.reports.page import page
from distdf.exp.reports.tables import ResultTable, differences_tables, results_table

_BY_MODEL = ("leaderboard", "rivals", "pulse", "fixed", "lookback", "ensemble", "pretrained", "zoo")
_BY_OBJECTIVE = ("objectives", "variants", "defaults")


def html_report(rows: Sequence[Row]) -> str:
    tables = [table for study in ORDER for table in _tables(study, rows)]
    return page(tables, [], [], [_run(row) for row in rows], [])


def _tables(study: str, rows: Sequence[Row]) -> list[ResultTable]:
    studies = (study, "control") if study == "objectives" else (study,)
    cells, _ = gather([_run(row) for row in rows if row["study"] in studies])
    if not cells:
        return []
    title, about = title_and_text(study)
    layout = "leaderboard" if study in _BY_MODEL else "ablation" if study in _BY_OBJECTIVE else None
    errors = results_table(cells, layout)
    tables = [dataclasses.replace(errors, title=title, caption=f"{about.replace('`', '')} {errors.caption}")]
    differences = differences_tables(compare(cells))
    return tables + [dataclasses.replace(own, title=f"{title}. {own.title}") for own in differences]


def _run(row: Row) -> Run:
    return dataclasses.replace(run_of_row(row), command=row["command"], loss_settings={"gamma": row["gamma"]})
