"""The report as one HTML page, with its style and figures inside and no script."""

import base64
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import jinja2

from distdf.exp.reports.cells import grouped
from distdf.exp.reports.comparisons import Comparison
from distdf.exp.reports.figures import Picture
from distdf.exp.reports.runs import Run
from distdf.exp.reports.tables import ResultTable

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["with_minus"] = lambda text: re.sub(r"-(?=\d)", "−", text)
_TEMPLATES.filters["base64"] = lambda path: base64.b64encode(path.read_bytes()).decode()


def page(
    tables: Sequence[ResultTable],
    pictures: Sequence[Picture],
    notes: Sequence[str],
    runs: Sequence[Run],
    comparisons: Sequence[Comparison],
) -> str:
    """`page.html`, filled in. The first table names the page; a figure joins the table of its title."""
    titled = {"Test errors": tables[0]} | {table.title: table for table in tables[1:]}
    figures = grouped(pictures, lambda picture: picture.title)
    return _TEMPLATES.get_template("page.html").render(
        title=tables[0].title,
        sections=list(dict.fromkeys([*titled, *figures, "Commands"])),
        tables=titled,
        figures=figures,
        notes=notes,
        runs=runs,
        statuses=Counter(run.status for run in runs).most_common(),
        cards=_verdict_counts(comparisons),
    )


def _verdict_counts(comparisons: Sequence[Comparison]) -> Iterator[tuple[str, str, dict[str, int]]]:
    """Each method, its baseline, and how many of its single horizons have each verdict in MSE."""
    singles = [each for each in comparisons if not each.cell.is_average and each.cell.folds == 1]
    for method, found in grouped(singles, lambda each: each.method.split(" (")[0]).items():
        verdicts = Counter(each.verdict("mse") for each in found)
        counts = {name: verdicts.pop(name, 0) for name in ("better", "within noise", "worse")}
        yield method, found[0].against, counts | {"undecided": verdicts.total()}
