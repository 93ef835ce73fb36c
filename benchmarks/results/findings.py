"""The results page's findings, and the tables behind them. Every verdict follows from the rows."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean, median

from benchmarks.results.cells import Cell
from benchmarks.results.effects import effects_of
from benchmarks.results.leaderboard import OURS, Standing
from benchmarks.results.published import (
    BEST_PUBLISHED,
    BEST_WITH_TUNED_HISTORY,
    DATASETS,
    PAPERS_BEST,
    WIDER_SETS,
)
from benchmarks.results.rows import ENSEMBLE, HORIZONS
from distdf.exp.reports import markdown_table
from distdf.exp.reports.cells import grouped

_FAR_FROM_PAPER = 0.01


def against_the_paper(board: Sequence[Standing]) -> str:
    ours = [one for one in board if one.model == OURS and one.dataset in DATASETS and one.margin is not None]
    beyond_noise = [one for one in ours if one.mean() + (one.margin or 0) < PAPERS_BEST[one.dataset]]
    # Published figures have three decimals, so a finer margin is no win.
    leading = [one.dataset for one in ours if round(one.mean(), 3) < BEST_PUBLISHED[one.dataset]]
    return (
        f"**PhaseMLP with DualMAE, one recipe, has a lower MSE than the DistDF paper's best on "
        f"{len(beyond_noise)} of {len(ours)} sets**, by its whole 95% interval, "
        f"and than the best published on {len(leading)}{_named(leading)}. Its design saw the test splits "
        "of all five, which flatters it. ETTh1 and ETTh2 are every fourth row of ETTm1 and ETTm2."
    )


def on_wider_sets(board: Sequence[Standing]) -> str:
    gaps = {}
    for dataset in WIDER_SETS:
        rivals = [one for one in board if one.dataset == dataset]
        ours = [one for one in rivals if one.model == OURS]
        others = [one for one in rivals if one.model != OURS]
        if ours and others:
            gaps[f"{dataset} ({others[0].model})"] = 100 * (ours[0].mean() / others[0].mean() - 1)
    figures = ", ".join(f"{gap:+.1f}% on {name}" for name, gap in gaps.items())
    return (
        f"**On sets unlike those, it is first on {sum(gap < 0 for gap in gaps.values())} of {len(gaps)}.** "
        f"Its MSE against the best rival's: {figures}. "
        "Its design saw their rows before the test split, and an earlier form's test errors."
    )


def on_unused_rows(board: Sequence[Standing]) -> str:
    places, ranks = [], []
    for dataset, rivals in grouped(board, lambda one: one.dataset).items():
        scored = sorted((one.unused_mse, one.model) for one in rivals if one.unused_mse is not None)
        others = [pair for pair in scored if pair[1] != OURS]
        for rank, (_, model) in enumerate(scored, 1):
            if model == OURS and others:
                ranks.append(rank)
                if rank > 1:
                    places.append(f"On {dataset} it has place {rank}, and {others[0][1]} leads.")
    lead = f"**On ETT's rows that nobody tuned on, it is first on {ranks.count(1)} of {len(ranks)} sets.**"
    return " ".join([lead, *places])


def of_the_ensemble(board: Sequence[Standing]) -> str:
    """`board` has the standings of the study `ensemble`."""
    if not (means := [one for one in board if one.model == ENSEMBLE]):
        return "**The ensemble has not been scored.** `bash scripts/reproduce.sh ensemble` does that."

    def lowest(column: str) -> str:
        scored = [one for one in board if all(row[column] for rows in one.seeds for row in rows)]
        rivals = grouped(scored, lambda one: one.dataset).values()
        return (
            f"{sum(min(own, key=lambda one: one.mean(column)) in means for own in rivals)} of {len(rivals)}"
        )

    leading = [one.dataset for one in means if round(one.mean(), 3) < BEST_WITH_TUNED_HISTORY[one.dataset]]
    return (
        f"**The ensemble, which has a pretrained member, has a lower MSE than the best published from "
        f"scratch on {len(leading)} of {len(means)} sets**{_named(leading)}. It beats each of its members on "
        f"{lowest('mse')} test splits, and on {lowest('unused_mse')} sets of unused rows."
    )


def distdf_in_short(cells: Sequence[Cell]) -> str:
    effects = list(effects_of(cells))
    plain = [one for one in effects if not one.remark and one.difference.margin is not None]
    verdicts = Counter(one.verdict for one in plain)
    text = (
        f"**DistDF is better than DF in {verdicts['better']}, worse in {verdicts['worse']} "
        f"and within noise in {verdicts['within noise']}** of the pairs of model and data set "
        "that have their presets and several seeds."
    )
    if plain:
        text += f" The median change in MSE is {median(one.difference.percent for one in plain):+.1f}%."
    if added := Counter(one.verdict for one in effects if "DualMAE" in one.remark):
        text += f" Added to DualMAE, it is better on {added['better']} of {added.total()} sets."
    return text


def distance_in_short(cells: Sequence[Cell]) -> str:
    offsets = [offset for group in _offsets(cells).values() for offset in group]
    return (
        f"**Over the {len(offsets)} cells of the paper that we ran, our MSE differs from its by "
        f"{fmean(map(abs, offsets or [0])):.4f} on average.** Ours is over {_FAR_FROM_PAPER} higher in "
        f"{sum(one > _FAR_FROM_PAPER for one in offsets)}, and over {_FAR_FROM_PAPER} lower in "
        f"{sum(one < -_FAR_FROM_PAPER for one in offsets)}."
    )


def where_distdf_helps(cells: Sequence[Cell]) -> str:
    rows = []
    lines = grouped(effects_of(cells), lambda one: (one.model, one.remark, one.horizons))
    for (model, remark, horizons), own in lines.items():
        changes = {one.dataset: f"{one.difference.percent:+.2f}%, {one.verdict}" for one in own}
        name = f"{model}, {remark}" if remark else model
        spelled = "all four" if horizons == HORIZONS else ", ".join(horizons)
        rows.append([name, spelled, *(changes.get(dataset, "") for dataset in DATASETS)])
    return markdown_table(["Model", "Horizons", *DATASETS], rows, 2)


def distance_from_paper(cells: Sequence[Cell]) -> str:
    offsets = _offsets(cells)
    if offsets:
        offsets["**All**"] = [offset for group in offsets.values() for offset in group]
    header = ["Model", "Cells", "Mean absolute difference in MSE"]
    header += [f"Ours over {_FAR_FROM_PAPER} {side}" for side in ("higher", "lower")]
    rows = [
        [name, str(len(group)), f"{fmean(map(abs, group)):.4f}"]
        + [str(sum(sign * offset > _FAR_FROM_PAPER for offset in group)) for sign in (1, -1)]
        for name, group in offsets.items()
    ]
    return markdown_table(header, rows)


def _offsets(cells: Sequence[Cell]) -> dict[str, list[float]]:
    """Our MSE minus the paper's, by model. Of studies that share a cell, the first counts."""
    offsets, counted = defaultdict(list), set()
    for cell in cells:
        figure = cell.dataset, cell.model, cell.loss, cell.pred_len
        if cell.above_paper is not None and figure not in counted:
            counted.add(figure)
            offsets["The rest of the zoo" if cell.study == "zoo" else cell.model].append(cell.above_paper)
    return offsets


def _named(names: Sequence[str]) -> str:
    return f" ({', '.join(names)})" if names else ""
