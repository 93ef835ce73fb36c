"""What a reader should know before trusting the tables."""

from collections.abc import Sequence

from exp.reports.cells import Cell, grouped
from exp.reports.comparisons import Comparison
from exp.reports.runs import BASELINE, FINISHED


def caveats(cells: Sequence[Cell], comparisons: Sequence[Comparison]) -> list[str]:
    runs = [run for cell in cells for run in cell.runs]
    singles = [cell for cell in cells if not cell.is_average]
    compared = {each.cell.place for each in comparisons}
    notes = {
        "Trial runs (--max_steps or --eval_stride) only show that a command works. "
        "Their errors rank nothing, and no published figure stands beside them.": any(
            run.is_trial for run in runs
        ),
        "The demo data is generated: its errors say nothing about real series.": any(
            run.dataset == "demo" for run in runs
        ),
        "A cell with a diverged run shows the mean of the others, and gets no rank and no verdict.": any(
            cell.diverged for cell in cells
        ),
        "An average counts only the seeds that finished at all of its horizons. It is incomplete if none did.": any(
            cell.is_average and len(cell.by_seed("mse")) < len({run.seed for run in cell.runs})
            for cell in cells
        ),
        "Some objectives have no DF run on the same data, model and lengths, so no difference is given. "
        "Add DF to --loss.": any(
            cell.example.loss != BASELINE and cell.place not in compared for cell in singles
        ),
        "Some means mix runs made with different versions of a model's or an objective's code. "
        "If the change matters, train again with --rerun 1.": any(
            len({run.code for run in cell.runs if run.status == FINISHED}) > 1 for cell in singles
        ),
        "CRPS-sum (D3U) is computed as D3U's code computes it, and is the one to compare with the paper.": any(
            "crps_sum_d3u" in run.metrics for run in runs
        ),
    }
    return [note for note, applies in notes.items() if applies] + _unequal_settings(comparisons)


def _unequal_settings(comparisons: Sequence[Comparison]) -> list[str]:
    unequal = [each for each in comparisons if each.unequal_settings]
    notes = []
    for (model, loss), found in grouped(
        unequal, lambda each: (each.cell.place.model, each.cell.example.loss)
    ).items():
        datasets = ", ".join(dict.fromkeys(each.cell.place.dataset for each in found))
        names = ", ".join(sorted({name for each in found for name in each.unequal_settings}))
        notes.append(
            f"{model} with {loss} on {datasets} differs from DF in {names}, "
            "so its difference is not the objective's alone."
        )
    return notes
