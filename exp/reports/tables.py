"""Cells and comparisons arranged as tables, ready for any of the output formats."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Any

from distdf.exp.reports.cells import Cell, Place, grouped
from distdf.exp.reports.comparisons import Comparison
from distdf.exp.reports.layouts import LAYOUTS, label_order, published
from distdf.exp.reports.runs import BASELINE, ERRORS

METRIC_NAMES = {
    "mse": "MSE",
    "mae": "MAE",
    "crps": "CRPS",
    "crps_sum": "CRPS-sum",
    "crps_sum_d3u": "CRPS-sum (D3U)",
}
_HEADINGS = {
    "dataset": "Data",
    "model": "Model",
    "loss": "Objective",
    "history": "History",
    "horizon": "Horizon",
}
Labels = tuple[str, ...]


@dataclass(frozen=True)
class Entry:
    text: str
    deviation: str = ""
    paper: str = ""
    remark: str = ""
    style: str = ""  # best, second, better, worse or quiet


@dataclass(frozen=True)
class Table:
    title: str
    headings: Labels  # of the row labels
    columns: Sequence[Labels]  # each from its top heading down
    rows: Sequence[tuple[Labels, Sequence[Entry]]]
    caption: str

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


def measured_errors(cells: Sequence[Cell]) -> list[str]:
    return [name for name in ERRORS if name in ("mse", "mae") or any(cell.by_seed(name) for cell in cells)]


def place_order(place: Place, fields: Iterable[str]) -> list[Any]:
    return [label_order(field, getattr(place, field)) for field in fields]


def results_table(cells: Sequence[Cell], name: str | None) -> Table:
    layout, metrics = LAYOUTS[name], measured_errors(cells)
    histories = {cell.place.history for cell in cells}
    fields = [field for field in layout.rows if field != "history" or len(histories) > 1]
    most_seeds = max(len(cell.by_seed("mse")) for cell in cells)
    contests = grouped(cells, lambda cell: cell.place._replace(**dict.fromkeys(layout.contest, "")))
    entries = {
        (_labels(cell.place, fields), (*_labels(cell.place, layout.columns), metric)): _entry(
            cell, metric, rivals, published(cell, name), most_seeds
        )
        for rivals in contests.values()
        for cell in rivals
        for metric in metrics
    }
    columns = [(*labels, metric) for labels in _distinct(cells, layout.columns) for metric in metrics]
    rows = [
        (labels, [entries.get((labels, column), _NOT_RUN) for column in columns])
        for labels in _distinct(cells, fields)
    ]
    shown = [entry for _, row in rows for entry in row]
    history = f", with history {min(histories)}" if len(histories) == 1 else ""
    sentences = {
        f"Test errors on standardised data{history}.": True,
        f"Mean ± standard deviation over {most_seeds} seeds, or over n where given.": most_seeds > 1,
        "One seed each, so the noise is unknown.": most_seeds == 1,
        "The best is bold and the second underlined.": any(entry.style == "best" for entry in shown),
        "The paper's figure is in brackets.": any(entry.paper for entry in shown),
        "A cell that is cut from a longer horizon scores the first steps of a model trained there.": any(
            run.cut_from for cell in cells for run in cell.runs
        ),
        "A dash marks what was not run.": _NOT_RUN in shown,
    }
    return Table(
        layout.title,
        tuple(_HEADINGS[field] for field in fields),
        [(*column[:-1], METRIC_NAMES[column[-1]]) for column in columns],
        rows,
        " ".join(sentence for sentence, applies in sentences.items() if applies),
    )


def differences_table(comparisons: Sequence[Comparison]) -> Table:
    fields = ["model", "dataset", "history", "loss", "horizon"]
    if len({each.cell.place.history for each in comparisons}) == 1:
        fields.remove("history")
    measured = measured_errors([each.cell for each in comparisons])
    metrics = ["mse", "crps" if "crps" in measured else "mae"]
    rows = []
    for each in sorted(comparisons, key=lambda each: place_order(compared_place(each), fields)):
        paired = each.difference("mse")
        entries = [entry for metric in metrics for entry in _difference_entries(each, metric)]
        rows.append(
            (_labels(compared_place(each), fields), [Entry(str(paired.seeds if paired else 0)), *entries])
        )
    parts = ("change", "95% interval", "verdict")
    return Table(
        "Difference from DF",
        tuple(_HEADINGS[field] for field in fields),
        [("", "Seeds"), *((METRIC_NAMES[metric], part) for metric in metrics for part in parts)],
        rows,
        "Each objective's error minus DF's, paired by seed, with Student's t interval: negative is better. "
        "An interval that covers zero is within noise. Intervals describe the seeds on this test split, "
        "and are not corrected for the number of comparisons.",
    )


def compared_place(comparison: Comparison) -> Place:
    """The objective's place, naming the baseline too where DF has several settings."""
    place, baseline = comparison.cell.place, comparison.baseline.place.loss
    return place if baseline == BASELINE else place._replace(loss=f"{place.loss} vs {baseline}")


_NOT_RUN = Entry("–", style="quiet")


def _labels(place: Place, fields: Iterable[str]) -> Labels:
    return tuple(getattr(place, field) for field in fields)


def _distinct(cells: Sequence[Cell], fields: Sequence[str]) -> list[Labels]:
    places = sorted((cell.place for cell in cells), key=lambda place: place_order(place, fields))
    return list(dict.fromkeys(_labels(place, fields) for place in places))


def _entry(
    cell: Cell, metric: str, rivals: Sequence[Cell], paper: dict[str, float], most_seeds: int
) -> Entry:
    errors, beside = list(cell.by_seed(metric).values()), f"{paper[metric]:.3f}" if metric in paper else ""
    if not errors:
        return _NOT_RUN if cell.by_seed("mse") else Entry(cell.trouble, paper=beside, style="quiet")
    mean, style = fmean(errors), ""
    means = [
        fmean(found.values()) for rival in rivals if (found := rival.by_seed(metric)) and not rival.diverged
    ]
    if len(means) > 1 and not cell.diverged:
        style = {0: "best", 1: "second"}.get(sum(other < mean for other in means), "")
    remarks = [f"n={len(errors)}" if len(errors) < most_seeds else "", cell.trouble]
    remarks += dict.fromkeys(f"cut from {run.cut_from}" for run in cell.runs if run.cut_from)
    deviation = _number(stdev(errors)) if len(errors) > 1 else ""
    return Entry(_number(mean), deviation, beside, ", ".join(filter(None, remarks)), style)


def _difference_entries(comparison: Comparison, metric: str) -> list[Entry]:
    difference, verdict = comparison.difference(metric), comparison.verdict(metric)
    judged = Entry(verdict, style=verdict if verdict in ("better", "worse") else "quiet")
    if difference is None:
        return [_NOT_RUN, _NOT_RUN, judged]
    change = Entry(_signed(difference.mean), remark=f"{difference.percent:+.1f}%")
    interval = difference.interval
    return [change, Entry(" to ".join(map(_signed, interval))) if interval else _NOT_RUN, judged]


def _number(value: float) -> str:
    return f"{value:.3f}" if value < 1e4 else f"{value:.2e}"


def _signed(value: float) -> str:
    return f"{value:+.4f}" if abs(value) < 1e4 else f"{value:+.2e}"
