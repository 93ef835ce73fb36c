"""Cells and comparisons arranged as tables, ready for any of the output formats."""

import bisect
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, stdev
from typing import Any

from distdf.exp.reports.cells import Cell, Place, grouped
from distdf.exp.reports.comparisons import Comparison
from distdf.exp.reports.layouts import LAYOUTS, METHOD, TableSpec, method_name, published
from distdf.exp.reports.metrics import COSTS, metric_name
from distdf.exp.reports.runs import ERRORS
from distdf.exp.reports.style import PLAIN, Style

_HEADINGS = {
    "dataset": "Data",
    "model": "Model",
    "loss": "Objective",
    "history": "History",
    "horizon": "Horizon",
}
_SEEN = "†"
_SEEN_SENTENCE = (
    f"{_SEEN} The model was pretrained on this data set, and may have seen its test rows: no rank."
)
Labels = tuple[str, ...]


@dataclass(frozen=True)
class TableCell:
    """One figure as printed, with what stands beside it. All of it is plain text."""

    text: str
    deviation: str = ""
    paper: str = ""
    remark: str = ""
    style: str = ""  # best, second, better, worse or quiet


@dataclass(frozen=True)
class ResultTable:
    """A table that any of the output formats can print. Each row has one cell for each column."""

    title: str
    headings: Labels  # of the row labels
    columns: Sequence[Labels]  # each from its top heading down
    rows: Sequence[tuple[Labels, Sequence[TableCell]]]
    caption: str
    first_places: Sequence[TableCell] = ()  # a last row, headed "1st Count"
    name: str = ""  # that of its LaTeX file, and after a colon its own among that file's tables

    def repeated_labels(self, row: int) -> int:
        """How many of a row's first labels are those of the row above."""
        labels, above = self.rows[row][0], self.rows[row - 1][0]
        return next((n for n in range(len(labels)) if labels[n] != above[n]), len(labels)) if row else 0

    def starts_block(self, row: int) -> bool:
        return row > 0 and self.repeated_labels(row) < len(self.headings) - 1

    def spans(self, level: int) -> list[tuple[str, int]]:
        """The headings of one level, each with the number of columns under it."""
        groups = grouped(self.columns, lambda column: column[: level + 1])
        return [(labels[-1], len(columns)) for labels, columns in groups.items()]


def measured_errors(cells: Sequence[Cell], style: Style = PLAIN) -> Sequence[str]:
    usual = [name for name in ERRORS if name in ("mse", "mae") or any(cell.by_seed(name) for cell in cells)]
    return style.metrics or usual


def place_order(place: Place, fields: Iterable[str], style: Style = PLAIN) -> list[Any]:
    return [style.position(field, getattr(place, field)) for field in fields]


def results_table(
    cells: Sequence[Cell],
    name: str | None,
    style: Style = PLAIN,
    layout: TableSpec | None = None,
    metrics: Sequence[str] = (),
    condition: str = "",
) -> ResultTable:
    """`name` picks the published figures, and the layout if none is given. `condition` is a heading."""
    layout, metrics = (layout or LAYOUTS[name]).fitted(cells), metrics or measured_errors(cells, style)
    constant = _constant(cells, ["history", *(own for own in layout.rows if own in layout.in_caption)])
    fields = [field for field in layout.rows if field not in constant]
    cells = layout.shown(cells)
    most_seeds = max(len(cell.by_seed("mse")) for cell in cells)
    entries = {}
    for rivals in grouped(cells, lambda cell: layout.rivalry(cell.place)).values():
        papers = [{} if "published" in style.hide else published(cell, name) for cell in rivals]
        for metric in metrics:
            means = sorted(
                mean for cell in rivals if cell.is_ranked and (mean := cell.mean(metric)) is not None
            )
            for cell, paper in zip(rivals, papers, strict=True):
                at = _labels(cell.place, fields), (*_labels(cell.place, layout.columns), metric)
                entries[at] = _entry(cell, metric, means, paper, most_seeds, style)
    used = {column for (_, column), entry in entries.items() if entry != _NOT_RUN}
    columns = [(*labels, metric) for labels in _distinct(cells, layout.columns, style) for metric in metrics]
    columns = [column for column in columns if column in used]
    rows = [
        (labels, [entries.get((labels, column), _NOT_RUN) for column in columns])
        for labels in _distinct(cells, fields, style)
    ]
    shown = [entry for _, row in rows for entry in row]
    is_ranked = any(entry.style == "best" for entry in shown)
    counts_firsts = is_ranked and len(rows) > 1 and set(layout.contest) <= set(layout.columns)
    history = f", with look-back {own}" if (own := constant.pop("history", "")) else ""
    constant |= {} if "loss" in (*layout.rows, *layout.columns) else {"loss": cells[0].place.loss}
    unscaled = [metric_name(metric) for metric in metrics if metric == "smape" or metric.endswith(".py")]
    spread = "" if "deviations" in style.hide else " ± standard deviation"
    fewer = ", or over n where given" if any(entry.remark.startswith("n=") for entry in shown) else ""
    sentences = {
        f"Test errors on standardised data{history}.": True,
        f"Computed in original units: {', '.join(unscaled)}.": unscaled,
        **{f"{_HEADINGS[field]}: {label}.": True for field, label in constant.items()},
        f"Mean{spread} over {most_seeds} seeds{fewer}.": most_seeds > 1,
        "One seed each, so the noise is unknown.": most_seeds == 1,
        "The best is bold and the second underlined.": is_ranked,
        "1st Count is the number of bold cells in a column.": counts_firsts,
        "The DistDF paper's figure is in brackets.": any(entry.paper for entry in shown),
        "A cell that is cut from a longer horizon scores the first steps of a model trained there.": any(
            run.cut_from for cell in cells for run in cell.runs
        ),
        "A dash marks what was not run.": _NOT_RUN in shown,
        _SEEN_SENTENCE: any(cell.has_seen_data for cell in cells),
    }
    is_ours = name == "ablation" and any(cell.example.loss.endswith(" only") for cell in cells)
    return ResultTable(
        "Aligning means and covariances" if is_ours else layout.title,
        tuple(_HEADINGS.get(field, condition) for field in fields),
        [_column_headings(column, layout) for column in columns],
        rows,
        " ".join(sentence for sentence, applies in sentences.items() if applies),
        _first_places(rows) if counts_firsts else (),
        name or "results",
    )


def differences_tables(comparisons: Sequence[Comparison], style: Style = PLAIN) -> list[ResultTable]:
    """One for each metric."""
    if not comparisons:
        return []
    first, cells = comparisons[0], [each.cell for each in comparisons]
    constant = _constant(cells, ("history", "loss") if first.part == "model" else ("history",))
    fields = [field for field in ("model", "dataset", "history", "loss", "horizon") if field not in constant]
    if _constant(cells, ["horizon"]).get("horizon") == "Avg":
        fields.insert(0, fields.pop())  # one block, and not a block a row
    placed = [(compared_place(each), each) for each in comparisons]
    placed.sort(key=lambda pair: place_order(pair[0], fields, style))
    has_crps = any(each.difference("crps") for each in comparisons)
    p_values = [p for each in comparisons for p in each.p_values.values()]
    tests = sum(p.holm is not None for p in p_values)
    has_windows = any(p.windows is not None for p in p_values)
    shown = {"seeds": "p", **({"windows": "p windows"} if has_windows else {})}
    shown |= {"holm": "Holm p"} if tests else {}
    sentences = {
        f"Each error minus that of {first.against}, paired by seed: negative is better.": True,
        "The interval and p are Student's, and describe the seeds on this test split.": True,
        "p windows is Diebold and Mariano's, over the test windows. The larger p counts.": has_windows,
        f"Holm p is corrected for all {tests} tests, and decides the verdict at 5%.": tests,
        _SEEN_SENTENCE: any(each.cell.has_seen_data or each.baseline.has_seen_data for each in comparisons),
    }
    caption = " ".join(sentence for sentence, applies in sentences.items() if applies)
    return [
        ResultTable(
            f"Difference from {first.against} in {metric_name(metric)}",
            tuple(_HEADINGS[field] for field in fields),
            [(name,) for name in ("Seeds", "change", "95% interval", *shown.values(), "verdict")],
            [(_labels(own, fields), _difference_entries(each, metric, style, shown)) for own, each in placed],
            "As in the table before." if number else caption,
            name=f"differences:{metric}",
        )
        for number, metric in enumerate(style.metrics or ["mse", "crps" if has_crps else "mae"])
    ]


def compared_place(comparison: Comparison) -> Place:
    """The method's place, naming the baseline too where its name alone does not tell which it is."""
    place, baseline = comparison.cell.place, comparison.baseline.place
    differing = [own for own in METHOD if getattr(baseline, own) != getattr(place, own)]
    if (name := method_name(baseline, differing, ", ")) == comparison.against:
        return place
    return place._replace(**{comparison.part: f"{comparison.method} vs {name}"})


_NOT_RUN = TableCell("–", style="quiet")


def _labels(place: Place, fields: Iterable[str]) -> Labels:
    return tuple(getattr(place, field) for field in fields)


def _constant(cells: Sequence[Cell], fields: Iterable[str]) -> dict[str, str]:
    """Those of the fields whose label all cells share, with that label."""
    labels = {field: {getattr(cell.place, field) for cell in cells} for field in fields}
    return {field: own.pop() for field, own in labels.items() if len(own) == 1}


def _distinct(cells: Sequence[Cell], fields: Sequence[str], style: Style) -> list[Labels]:
    places = sorted((cell.place for cell in cells), key=lambda place: place_order(place, fields, style))
    return list(dict.fromkeys(_labels(place, fields) for place in places))


def _column_headings(column: Labels, layout: TableSpec) -> Labels:
    *labels, metric = column
    named = zip(layout.columns, labels, strict=True)
    symbols = {"history": "H = ", "horizon": "T = " if "condition" in layout.rows else ""}
    headings = (symbols.get(field, "") + label if label.isdigit() else label for field, label in named)
    return *headings, metric_name(metric)


def _first_places(rows: Sequence[tuple[Labels, Sequence[TableCell]]]) -> list[TableCell]:
    columns = zip(*(entries for _, entries in rows), strict=True)
    return [TableCell(str(sum(entry.style == "best" for entry in column))) for column in columns]


def _entry(
    cell: Cell, metric: str, means: Sequence[float], paper: dict[str, float], most_seeds: int, style: Style
) -> TableCell:
    """`means` are those of all the cells that are ranked together, in rising order."""
    errors, beside = list(cell.by_seed(metric).values()), f"{paper[metric]:.3f}" if metric in paper else ""
    if not errors:
        return _NOT_RUN if cell.by_seed("mse") else TableCell(cell.trouble, style="quiet")
    mean, rank = fmean(errors), ""
    if metric in COSTS:
        return TableCell(COSTS[metric][1](mean))
    if len(means) > 1 and cell.is_ranked and not metric.startswith("coverage_"):
        rank = {0: "best", 1: "second"}.get(bisect.bisect_left(means, mean), "")
    remarks = [f"n={len(errors)}" if len(errors) < most_seeds else "", cell.trouble]
    remarks += dict.fromkeys(f"cut from {run.cut_from}" for run in cell.runs if run.cut_from)
    deviation = style.number(stdev(errors)) if len(errors) > 1 and "deviations" not in style.hide else ""
    text = style.number(mean) + (_SEEN if cell.has_seen_data else "")
    return TableCell(text, deviation, beside, ", ".join(filter(None, remarks)), rank)


def _difference_entries(
    comparison: Comparison, metric: str, style: Style, shown: Collection[str]
) -> list[TableCell]:
    """`shown` are fields of `PValues`."""
    difference, verdict = comparison.difference(metric), comparison.verdict(metric)
    judged = TableCell(verdict, style=verdict if verdict in ("better", "worse") else "quiet")
    if difference is None:
        return [*[_NOT_RUN] * (3 + len(shown)), judged]
    finer = replace(style, digits=style.digits + 1)
    seen = _SEEN if comparison.cell.has_seen_data or comparison.baseline.has_seen_data else ""
    change = TableCell(finer.number(difference.mean, "+") + seen, remark=f"{difference.percent:+.1f}%")
    ends = " to ".join(finer.number(end, "+") for end in difference.interval or ())
    p_values = [getattr(comparison.p_values[metric], name) for name in shown]
    tested = [_NOT_RUN if p is None else TableCell("<0.001" if p < 0.001 else f"{p:.3f}") for p in p_values]
    return [TableCell(str(difference.seeds)), change, TableCell(ends) if ends else _NOT_RUN, *tested, judged]
