"""Publish: add a study's finished runs to docs/results.csv, and write everything that follows from that file.

python -m benchmarks.results.page [STUDY RESULTS_OR_MANIFEST...]

That is docs/results.md with its picture, the README's figures, the package's baselines and an HTML report.
Only runs with the settings of the study's recipe are added.
"""

import contextlib
import re
import sys
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean, stdev

from benchmarks.results import findings as found
from benchmarks.results.cells import Cell, averages_of, cells_of, spell_difference
from benchmarks.results.leaderboard import (
    details_table,
    draw,
    leaderboard_table,
    lookback_table,
    standings,
    top_table,
)
from benchmarks.results.objectives import first_to_try, objectives_table, records_of
from benchmarks.results.pretrained import pretrained_table
from benchmarks.results.report import html_report
from benchmarks.results.rows import (
    ORDER,
    RUNS,
    Row,
    as_csv,
    comparable_runs,
    merge_rows,
    read_rows,
    rows_of,
    setting_and_seed,
)
from benchmarks.results.studies import departures, progress, title_and_text
from distdf.exp.errors import UsageError
from distdf.exp.failures import explain
from distdf.exp.reports import baselines, markdown_table
from distdf.exp.reports.cells import grouped
from distdf.exp.store.storage import write_text

ROOT = Path(__file__).resolve().parents[2]
PAGE, README = ROOT / "docs/results.md", ROOT / "README.md"
PICTURE, REPORT = ROOT / "docs/images/leaderboard.png", ROOT / "reports/results.html"
STEP_COSTS = ROOT / "docs/step_costs.csv"  # from `python -m benchmarks.step_cost`
_SHIPPED = ("leaderboard", "rivals", "pretrained")
_GENERATED = re.compile(r"(?<=<!-- from docs/results.csv -->\n).*(?=<!-- end -->)", re.DOTALL)


def stored_rows() -> list[Row]:
    return read_rows(RUNS)


def study_rows(study: str, sources: Sequence[str], stored: Sequence[Row] = ()) -> list[Row]:
    """Those of the finished runs with the recipe's settings, but none that is `stored` already."""
    if study not in ORDER:
        raise UsageError(f"{study!r} is not a study. Name one of these first: {', '.join(ORDER)}.")
    runs = [run for run in comparable_runs(sources, study) if not departures(study, run.command)]
    if study == "ensemble":
        from benchmarks.results.fixed_ensemble import ensemble_rows  # it needs PyTorch

        return list(ensemble_rows(runs))
    return list(rows_of(runs, study, stored))


def add_runs(study: str, sources: Sequence[str]) -> None:
    """A run replaces the row of the same setting and seed."""
    merge_rows(RUNS, study_rows(study, sources, stored_rows()), setting_and_seed)


def study_section(study: str, cells: Sequence[Cell]) -> str:
    title, about = title_and_text(study)
    introduction = "## {}\n\n{}\n\n{} of {} results are stored.\n".format(
        title, about, *progress(study, cells)
    )
    own = [cell for cell in cells if cell.study == study]
    if not own:
        return introduction
    own += averages_of(own)
    own.sort(key=lambda cell: (cell.model.lower(), cell.dataset))
    header = ["Model", "Data", "T", "Objective", "γ", "Seeds", "AMP", "MSE", "MAE", "MSE minus DF's"]
    header += ["Paper's MSE", "Ours minus it"]
    rows = [
        [cell.model, _data(cell), cell.pred_len, cell.loss, cell.gamma, str(len(cell.mse))]
        + ["yes" if cell.used_amp else ""]
        + [_spread(cell.mse), _spread(cell.mae), spell_difference(cell.against(own))]
        + ([f"{cell.paper_mse:.3f}", f"{cell.above_paper:+.4f}"] if cell.paper_mse else ["", ""])
        for cell in own
    ]
    filled = [place for place in range(len(header)) if any(row[place] for row in rows)]
    table = markdown_table(
        [header[place] for place in filled], [[row[place] for place in filled] for row in rows], 4
    )
    return f"{introduction}\n{table}\n"


def findings(cells: Sequence[Cell]) -> str:
    """Those on the paper's own question and cells."""
    return _bullets(found.distdf_in_short(cells), found.distance_in_short(cells))


def page(rows: Sequence[Row]) -> str:
    cells, board, ensemble = cells_of(rows), standings(rows), standings(rows, "ensemble")
    records, fixed = records_of(cells), standings(rows, "fixed")
    template = Path(__file__).with_name("page.md").read_text(encoding="utf-8")
    return template.format(
        findings=_bullets(
            first_to_try(cells),
            found.against_the_paper(board),
            found.on_wider_sets(board),
            found.on_unused_rows(board),
            found.of_the_ensemble(ensemble),
            found.distdf_in_short(cells),
        ),
        leaderboard=leaderboard_table([*board, *fixed]),
        details=details_table(board),
        objectives=objectives_table(records, _step_costs()),
        seeds=min((len(one.by_seed()) for one in records), default=0),
        pretrained=pretrained_table(rows),
        lookback=lookback_table(standings(rows, "lookback"), ensemble, above=fixed),
        distdf=found.where_distdf_helps(cells),
        paper=found.distance_from_paper(cells),
        unfinished=_unfinished(cells),
    )


def readme(rows: Sequence[Row]) -> str:
    board, cells = standings(rows), cells_of(rows)
    texts = [first_to_try(cells), found.against_the_paper(board), found.on_wider_sets(board)]
    texts.append(found.distance_in_short(cells))
    figures = f"{top_table(board)}\n\n{_bullets(*texts)}\n"
    return _GENERATED.sub(lambda _: figures, README.read_text(encoding="utf-8"))


def shipped_baselines(rows: Sequence[Row]) -> str:
    return as_csv([row for row in rows if row["study"] in _SHIPPED], baselines.COLUMNS)


def _data(cell: Cell) -> str:
    return f"{cell.dataset}, 1 window in {cell.stride}" if cell.stride else cell.dataset


def _step_costs() -> dict[str, str]:
    """By objective, its step's time over DF's, with each model."""
    times = {(row["model"], row["loss"]): float(row["milliseconds"]) for row in read_rows(STEP_COSTS)}
    ratios = grouped(sorted(times), lambda key: key[1])
    return {
        loss: ", ".join(f"{times[model, loss] / times[model, 'DF']:.1f}×" for model, _ in own)
        for loss, own in ratios.items()
    }


def _unfinished(cells: Sequence[Cell]) -> str:
    counts = {study: progress(study, cells) for study in ORDER}
    lacking = [f"`{study}` has {done} of {due}" for study, (done, due) in counts.items() if done < due]
    return f"Results are still missing: {', '.join(lacking)}." if lacking else "Every study is complete."


def _bullets(*texts: str) -> str:
    return "\n".join(textwrap.fill(text, 140, initial_indent="- ", subsequent_indent="  ") for text in texts)


def _spread(errors: dict[int, float]) -> str:
    return f"{fmean(errors.values()):.4f}" + (f" ± {stdev(errors.values()):.4f}" if len(errors) > 1 else "")


@contextlib.contextmanager
def one_message() -> Iterator[None]:
    """End a user's mistake with its message, and no traceback."""
    try:
        yield
    except Exception as error:
        if (explained := explain(error)) is None:
            raise
        sys.exit(f"error: {explained[0]}")


def main(arguments: Sequence[str]) -> None:
    with one_message():
        if arguments:
            add_runs(arguments[0], arguments[1:])
        rows = stored_rows()
        write_text(PAGE, page(rows))
        write_text(README, readme(rows))
        write_text(baselines.BASELINES, shipped_baselines(rows))
        write_text(REPORT, html_report(rows))
        draw(standings(rows), PICTURE)
    if arguments:
        print(study_section(arguments[0], cells_of(rows)))
    print(PAGE, REPORT, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
