"""From sources to the files of a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from distdf.data_provider import write_table
from distdf.exp.errors import UsageError, import_extra, suggestion
from distdf.exp.reports import latex, markdown, spreadsheets
from distdf.exp.reports.baselines import baselines_table
from distdf.exp.reports.cells import gather
from distdf.exp.reports.comparisons import compare
from distdf.exp.reports.figures import Gallery
from distdf.exp.reports.layouts import LAYOUTS
from distdf.exp.reports.notes import caveats
from distdf.exp.reports.page import page
from distdf.exp.reports.sources import read_runs
from distdf.exp.reports.tables import differences_table, place_order, results_table
from distdf.exp.store.storage import write_text

_FIGURE_NEEDS = {
    "gains": "DF and another objective with the same seed",
    "forecasts": "DF and DistDF with the same seed",
    "gamma": "runs with two or more values of --gamma",
    "convergence": "a finished run that trained",
}


@dataclass(frozen=True)
class Report:
    markdown: str  # the tables and the notes
    page: Path
    figures: list[Path]  # those that are the subject of the chosen table
    skipped: list[str]  # a message for each damaged run folder


def write_report(
    sources: Sequence[str | Path],
    out: str | Path,
    table: str | None = None,
    tensorboard: bool = False,
    baselines: bool = False,
) -> Report:
    """Write the tables, figures and page of the runs in `sources` into the folder `out`."""
    if table not in LAYOUTS:
        names = [name for name in LAYOUTS if name]
        raise UsageError(
            f"--table is one of {', '.join(names)}, not {table!r}.{suggestion(str(table), names)}"
        )
    if tensorboard:
        import_extra("tensorboard", "tensorboard")
    out, layout = Path(out).expanduser(), LAYOUTS[table]
    if out.is_file():
        raise UsageError(f"--out {out} is a file. Give a folder.")
    runs, skipped = read_runs(sources)
    if not runs:
        places = ", ".join(map(str, sources))
        mend = f"No readable run is in {places}. Give the folder that --results named when training."
        raise UsageError("\n".join([*skipped, mend]))

    runs = [scored for run in runs for scored in (*run.shorter, run)]
    cells, left_out = gather(runs, layout.always_label)
    cells.sort(key=lambda cell: place_order(cell.place, ("model", "dataset", "history", "loss", "horizon")))
    order = {cell.place: number for number, cell in enumerate(cells)}
    comparisons = sorted(compare(cells), key=lambda each: order[each.cell.place])
    tables = [results_table(cells, table), *([differences_table(comparisons)] if comparisons else [])]
    beside, without_baselines = baselines_table(runs) if baselines else ([], [])
    tables += beside
    gallery = Gallery(out, layout.figure)
    gallery.draw(cells, comparisons)
    subject = [picture.path for picture in gallery.pictures if picture.kind == layout.figure]
    if layout.figure and not subject:
        gallery.notes.append(
            f"The {layout.figure} figure is not drawn: it needs {_FIGURE_NEEDS[layout.figure]}."
        )
    notes = [*caveats(cells, comparisons), *without_baselines, *left_out, *gallery.notes, *skipped]
    notes = list(dict.fromkeys(notes))

    text = markdown.document(tables, notes)
    write_text(out / "report.md", text)
    write_text(out / "table.tex", latex.floats(tables[0]))
    write_text(out / "report.tex", latex.document(tables, notes))
    write_text(out / "report.html", page(tables, gallery.pictures, notes, runs, comparisons))
    write_table(spreadsheets.runs_frame(runs), out / "runs.csv")
    write_table(spreadsheets.cells_frame(cells, table), out / "table.csv")
    write_table(spreadsheets.differences_frame(comparisons), out / "differences.csv")
    if tensorboard:
        from distdf.exp.reports.board import write_board

        write_board(out / "tensorboard", text, gallery.pictures, runs)
    return Report(text, out / "report.html", subject, skipped)
