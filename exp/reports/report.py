"""From sources to the files of a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from distdf._text import suggestion
from distdf.data_provider import write_table
from distdf.data_provider.errors import counted
from distdf.exp.errors import UsageError, import_extra
from distdf.exp.reports import latex, markdown, spreadsheets
from distdf.exp.reports.baselines import baselines_table
from distdf.exp.reports.cells import Cell, fold_means, gather, grouped
from distdf.exp.reports.comparisons import compare
from distdf.exp.reports.figures import Gallery
from distdf.exp.reports.layouts import LAYOUTS, TableSpec
from distdf.exp.reports.metrics import COSTS, choose_metrics
from distdf.exp.reports.notes import caveats
from distdf.exp.reports.page import page
from distdf.exp.reports.ranks import ranking
from distdf.exp.reports.runs import ERRORS, Run
from distdf.exp.reports.sources import read_runs
from distdf.exp.reports.studies import hardship_studies, sensitivity_studies
from distdf.exp.reports.style import HIDEABLE, Style
from distdf.exp.reports.tables import ResultTable, differences_tables, place_order, results_table
from distdf.exp.reports.versions import Versions
from distdf.exp.settings.config import path_safe
from distdf.exp.store.outputs import outputs
from distdf.exp.store.storage import write_text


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
    *,
    against: str | None = None,
    sensitivity: Sequence[str | Path] = (),
    order: Sequence[str] = (),
    names: Mapping[str, str] | None = None,
    digits: int = 3,
    hide: Sequence[str] = (),
    metrics: Sequence[str] = (),
) -> Report:
    """Write the tables, figures and page of the runs in `sources` into the folder `out`.

    The other arguments are the flags of `run.py report`.
    """
    wanted, style = _layout_names(table), Style(tuple(order), names or {}, digits, hide)
    if tensorboard:
        import_extra("tensorboard", "tensorboard")
    out, layout = Path(out).expanduser(), LAYOUTS[wanted[0]]
    if out.is_file():
        raise UsageError(f"--out {out} is a file. Give a folder.")

    versions, skipped = Versions(), list[str]()
    runs = versions.current(_read(sources, skipped))
    swept = versions.current(_read(sensitivity, skipped)) if sensitivity else []
    evaluations = list(versions.evaluations(runs))
    metrics, on_metrics = choose_metrics(metrics, runs)
    style = replace(style, metrics=metrics)
    if "crps" in metrics:
        runs, swept, evaluations = ([run.with_crps() for run in own] for own in (runs, swept, evaluations))
    plain = [run for run in runs if not run.hardships]
    main = plain or runs
    varies = plain or len({run.protocol.get("percent") for run in runs}) > 1
    few_shot = [run for run in runs if run.hardships and varies]
    cells, left_out = gather(main, layout.always_label)
    apart = [*hardship_studies(main, [*few_shot, *evaluations]), *sensitivity_studies(gather(swept)[0])]
    if swept and not any(study.is_sensitivity for study in apart):
        raise UsageError(
            "No two runs of --sensitivity differ in one flag alone. Give it a sweep of one flag."
        )
    within = list(sensitivity_studies(cells))  # their figures stand in the main table already
    with_means = [*cells, *fold_means(cells)]
    style.check([*with_means, *(cell for study in apart for cell in study.cells)])
    with_means = _for_print(with_means, style)
    cells = [cell for cell in with_means if cell.folds == 1]
    apart, within = (
        [replace(own, cells=_for_print(own.cells, style)) for own in group] for group in (apart, within)
    )

    comparisons = compare(layout.shown(with_means), against, ["mse", *metrics] if metrics else ERRORS)
    ranks = ranking(cells, layout.fitted(cells))
    tables = [_table(with_means, name, style) for name in wanted]
    tables += _coverage_table(cells, style)
    tables += differences_tables(comparisons, style)
    tables += [ranks.table()] if ranks else []
    tables += [study.table(layout, style) for study in apart]
    beside, without_baselines = baselines_table(plain) if baselines else ([], [])
    tables += beside

    listed = {run.folder for run in runs}
    runs += [run for run in swept if run.folder not in listed]
    sheets = {
        "runs": spreadsheets.runs_frame(runs),
        "table": spreadsheets.cells_frame(with_means, wanted[0], style),
        "differences": spreadsheets.differences_frame(comparisons, style),
        **({"evaluations": spreadsheets.runs_frame(evaluations)} if evaluations else {}),
    }
    with outputs(out, "report", whole_set=True) as scratch:
        gallery = Gallery(scratch, layout.figures)
        gallery.draw(cells, comparisons, [*apart, *within], ranks)
        subject = [out / own.path.name for own in gallery.pictures if own.kind in layout.figures]
        notes = [*versions.notes, *caveats(cells, comparisons), *without_baselines, *left_out, *gallery.notes]
        notes = list(dict.fromkeys([*on_metrics, *notes, *skipped]))
        text = markdown.document(tables, notes)
        write_text(scratch / "report.md", text)
        write_text(scratch / "report.tex", latex.document(tables, notes, gallery.pictures))
        write_text(scratch / "report.html", page(tables, gallery.pictures, notes, runs, comparisons))
        write_text(scratch / "table.tex", latex.floats(tables[0]))
        for name, own in grouped(tables[1:], lambda other: other.name.partition(":")[0]).items():
            write_text(scratch / f"table_{path_safe(name)}.tex", "".join(map(latex.floats, own)))
        for name, sheet in sheets.items():
            write_table(sheet, scratch / f"{name}.csv")
        if tensorboard:
            from distdf.exp.reports.board import write_board

            write_board(scratch / "tensorboard", text, gallery.pictures, runs)
    return Report(text, out / "report.html", subject, skipped)


def _layout_names(table: str | None) -> list[str | None]:
    known = [name for name in LAYOUTS if name]
    names = list(dict.fromkeys(table.split(","))) if table is not None else []
    for name in names:
        if name not in known:
            raise UsageError(f"--table is one of {', '.join(known)}, not {name!r}.{suggestion(name, known)}")
    return [*names] or [None]


def _read(sources: Sequence[str | Path], skipped: list[str]) -> list[Run]:
    """Each run at each horizon that it was scored at."""
    runs, damaged = read_runs(sources)
    if not runs:
        places = ", ".join(map(str, sources))
        fix = f"No readable run is in {places}. Give the folder that --results named when training."
        raise UsageError("\n".join([*damaged, fix]))
    skipped += damaged
    return [scored for run in runs for scored in (*run.shorter, run)]


def _for_print(cells: Sequence[Cell], style: Style) -> list[Cell]:
    fields = ("model", "dataset", "history", "loss", "horizon")
    return sorted(style.renamed(cells), key=lambda cell: place_order(cell.place, fields, style))


def _table(cells: Sequence[Cell], name: str | None, style: Style) -> ResultTable:
    if name != "efficiency":
        return results_table(cells, name, style)
    cells, style = [cell for cell in cells if not cell.is_average], replace(style, hide=HIDEABLE)
    table = results_table(cells, name, style, metrics=("mse", "mae", *COSTS))
    machines = sorted({_machine(**run.config["ran_on"]) for cell in cells for run in cell.runs if run.config})
    about = (
        "Multiply-adds and inference time are for one window. Multiply-adds count matrix products and "
        "convolutions only. Peak memory is that of training: the process's on a CPU, the tensors' on a GPU. "
        f"Measured on {'; '.join(machines) or 'nothing'}."
    )
    return replace(table, caption=f"{table.caption} {about}")


def _machine(device: str = "an unknown device", threads: int = 0, **_: object) -> str:
    return f"a CPU with {counted(threads, 'thread')}" if device == "cpu" else device


def _coverage_table(cells: Sequence[Cell], style: Style) -> list[ResultTable]:
    """For the methods that forecast quantiles or samples."""
    names = {
        name for cell in cells for run in cell.runs for name in run.metrics if name.startswith("coverage_")
    }
    if not (covered := [cell for cell in cells if any(cell.by_seed(name) for name in names)]):
        return []
    layout = TableSpec("Coverage", ("dataset", "model", "loss", "history", "horizon"), (), ())
    table = results_table(covered, None, style, layout, sorted(names))
    about = "The share of test labels inside each central interval, which should be the interval's own level."
    return [replace(table, caption=about, name="coverage")]
