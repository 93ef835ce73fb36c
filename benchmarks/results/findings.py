"""The answers at the top of the results page."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean

from benchmarks.results.cells import Cell, averages_of, spell_difference
from benchmarks.results.rows import HORIZONS
from distdf.exp.reports import markdown_table

_COMPARING_DISTDF = ("fredformer", "timebridge", "tuned")
_FAR_FROM_PAPER = 0.01


def where_distdf_helps(cells: Sequence[Cell]) -> str:
    cells = [cell for cell in cells if cell.study in _COMPARING_DISTDF]
    cells += averages_of(cells)
    entries: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    verdicts: Counter[str] = Counter()
    for cell in cells:
        if cell.loss == "DistDF" and (difference := cell.against(cells)):
            words = "one seed" if difference.margin is None else difference.verdict
            entries[cell.model, cell.dataset][cell.pred_len] = f"{difference.percent:+.2f}%, {words}"
            verdicts[words] += cell.pred_len != "avg"
    header = ["Model", "Data", *(f"T = {horizon}" for horizon in HORIZONS), "Mean"]
    rows = [
        [*task, *(own.get(horizon, "") for horizon in (*HORIZONS, "avg"))] for task, own in entries.items()
    ]
    return (
        f"Among the settings with several seeds, DistDF is **better than DF in {verdicts['better']}, "
        f"worse in {verdicts['worse']} and within noise in {verdicts['within noise']}**. "
        f"The change in test MSE:\n\n{markdown_table(header, rows, 2)}"
    )


def bures_against_bound(cells: Sequence[Cell]) -> str:
    exact = [(cell, cell.against(cells, "DistDF")) for cell in cells if cell.loss == "DistDF bures"]
    rows = [
        [cell.model, cell.dataset, cell.pred_len, cell.gamma, spell_difference(difference)]
        for cell, difference in exact
        if difference and difference.margin is not None
    ]
    return markdown_table(["Model", "Data", "T", "γ", "MSE of `bures` minus that of `bound`"], rows, 3)


def distance_from_paper(cells: Sequence[Cell]) -> str:
    offsets = defaultdict(list)
    counted = set()  # the zoo repeats some cells of the studies before it
    for cell in cells:
        figure = cell.dataset, cell.model, cell.loss, cell.pred_len
        if cell.above_paper is not None and figure not in counted:
            counted.add(figure)
            offsets["The rest of the zoo" if cell.study == "zoo" else f"{cell.model}, {cell.dataset}"].append(
                cell.above_paper
            )
    if offsets:
        offsets["**All**"] = [offset for group in offsets.values() for offset in group]
    header = ["Cells", "Count", "Mean absolute difference in MSE"]
    header += [f"Ours over {_FAR_FROM_PAPER} {side}" for side in ("higher", "lower")]
    rows = [
        [name, str(len(group)), f"{fmean(map(abs, group)):.4f}"]
        + [str(sum(sign * offset > _FAR_FROM_PAPER for offset in group)) for sign in (1, -1)]
        for name, group in offsets.items()
    ]
    return markdown_table(header, rows)
