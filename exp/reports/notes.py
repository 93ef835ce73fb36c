"""What a reader should know before trusting the tables."""

from collections.abc import Iterator, Sequence

from distdf.exp.reports.cells import Cell, grouped, varying
from distdf.exp.reports.comparisons import LEVEL, Comparison
from distdf.exp.reports.runs import BASELINE, FINISHED, TUNED, Run, spell
from distdf.exp.reports.statistics import FEWEST_COSINES, HORIZONS_A_COSINE


def caveats(cells: Sequence[Cell], comparisons: Sequence[Comparison]) -> Iterator[str]:
    runs = [run for cell in cells for run in cell.runs]
    yield from _on_runs(runs)
    yield from _on_cells(cells, comparisons)
    yield from _on_tests(comparisons)
    yield from _unequal_settings(comparisons)
    yield from _tuned_lookbacks(cells)
    used = sorted({pair for run in runs for pair in run.config.get("versions", {}).items()})
    if used:
        yield f"The runs were made with {', '.join(f'{name} {version}' for name, version in used)}."


def _on_runs(runs: Sequence[Run]) -> Iterator[str]:
    if any(run.is_trial for run in runs):
        yield (
            "Trial runs (--max_steps or --eval_stride) only show that a command works. "
            "Draw no conclusion from their errors: no published figure stands beside them."
        )
    if any(run.dataset == "demo" for run in runs):
        yield "The demo data is generated: its errors say nothing about real series."
    if any(run.protocol.get("rollout_step") for run in runs):
        yield "The paper does not state its rollout step, so its figures are only a rough guide."
    if any(run.is_shortened and run.benchmark and not run.is_trial for run in runs):
        yield (
            "Some runs were given fewer epochs, steps or patience than their preset: "
            "no published figure stands beside them."
        )
    if any("crps_sum_d3u" in run.metrics for run in runs):
        yield "CRPS-sum (D3U) follows D3U's code, and is the one to compare with the paper's."


def _on_cells(cells: Sequence[Cell], comparisons: Sequence[Comparison]) -> Iterator[str]:
    singles = [cell for cell in cells if not cell.is_average]
    compared = {cell.place for each in comparisons for cell in (each.cell, each.baseline)}
    against = comparisons[0].against if comparisons else BASELINE
    if any(cell.diverged for cell in cells):
        yield "A cell with a diverged run shows the mean of the others, and gets no rank and no verdict."
    if any(
        cell.is_average and len(cell.by_seed("mse")) < len({run.seed for run in cell.runs}) for cell in cells
    ):
        yield "An average counts the seeds that finished at all of its horizons. With none, it is incomplete."
    tested = singles if any(not each.cell.is_average for each in comparisons) or not comparisons else []
    alone = [cell.example for cell in tested if cell.place not in compared and against not in cell.place]
    if any(run.loss != BASELINE and not run.is_zero_shot for run in alone):
        yield f"No difference is given where {against} was not run on the same data, model and lengths."
    if any(varying([run.config.get("code", {}) for run in cell.runs if run.metrics]) for cell in singles):
        yield (
            "Some means mix runs made with different versions of a model's or an objective's code. "
            "If the change matters, train again with --rerun 1."
        )


def _on_tests(comparisons: Sequence[Comparison]) -> Iterator[str]:
    tests = [(each, p) for each in comparisons for p in each.p_values.values()]
    if any(p.holm and p.holm > LEVEL >= max(p.seeds or 0, p.windows or 0) for _, p in tests):
        yield "Some p-values are under 0.05 only before Holm's correction. More seeds may decide them."
    short = grouped((each.cell.place for each, p in tests if p.is_too_short), lambda place: place.dataset)
    if short:
        horizons = {data: ", ".join(dict.fromkeys(own.horizon for own in short[data])) for data in short}
        yield (
            "The test period is too short for a test over windows, so only the seeds are tested, on "
            f"{'; '.join(f'{data} at {own}' for data, own in horizons.items())}. It needs as many windows as "
            f"{HORIZONS_A_COSINE * FEWEST_COSINES} horizons have steps. `sweep --folds` adds periods."
        )
    runs = [run for each in comparisons for run in (*each.cell.runs, *each.baseline.runs)]
    if any(run.status == FINISHED and run.windows_file and not run.windows for run in runs):
        yield "Some runs lack their errors by window. To add them, repeat the command with --is_training 0."


def _tuned_lookbacks(cells: Sequence[Cell]) -> Iterator[str]:
    tuned = [cell for cell in cells if cell.place.history == TUNED and not cell.is_average]
    for (model, loss), line in grouped(tuned, lambda cell: cell.place[1:3]).items():
        chosen = [
            f"{spell(sorted({run.seq_len for run in cell.runs if run.folder}) or '?')} on "
            f"{cell.place.dataset} at {cell.place.horizon}"
            for cell in line
        ]
        yield f"The look-back of {model} with {loss} was chosen on validation data: {'; '.join(chosen)}."


def _unequal_settings(comparisons: Sequence[Comparison]) -> Iterator[str]:
    unequal = [each for each in comparisons if each.unequal_settings]
    for loss, found in grouped(unequal, lambda each: each.cell.place.loss.split(" (")[0]).items():
        places = dict.fromkeys(f"{each.cell.place.model} on {each.cell.place.dataset}" for each in found)
        names = ", ".join(sorted({name for each in found for name in each.unequal_settings}))
        yield (
            f"{loss} differs from {found[0].against} in {names}, so it gets no verdict with "
            f"{'; '.join(places)}. Give both the same values, or search these flags for both with `tune`."
        )
