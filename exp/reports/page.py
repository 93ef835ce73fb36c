"""The report as one HTML page, with its style and figures inside and no script."""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path

from distdf.exp.reports.cells import grouped
from distdf.exp.reports.comparisons import Comparison
from distdf.exp.reports.figures import Picture
from distdf.exp.reports.runs import Run
from distdf.exp.reports.tables import Entry, Table

_ROOMY_COLUMNS = 7  # beyond these, a cell stacks its parts
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(
    tables: Sequence[Table],
    pictures: Sequence[Picture],
    notes: Sequence[str],
    runs: Sequence[Run],
    comparisons: Sequence[Comparison],
) -> str:
    figures = {
        title: "".join(map(_figure, alike))
        for title, alike in grouped(pictures, lambda picture: picture.title).items()
    }
    sections = {"Test errors": _table(tables[0])} | {table.title: _table(table) for table in tables[1:]}
    for name, content in (figures | {"Commands": _commands(runs)}).items():
        sections[name] = sections.get(name, "") + content  # a curve stands under its table
    title = escape(tables[0].title)
    links = "".join(f'<a href="#s{number}">{escape(name)}</a>' for number, name in enumerate(sections))
    listed = "".join(f"<li>{escape(note)}</li>" for note in notes)
    lines = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title>",
        f"<style>\n{Path(__file__).with_name('page.css').read_text()}</style>",
        f'<header><h1>{title}</h1><p class="caption">{escape(_scope(runs))}</p><nav>{links}</nav></header>',
        _summary(comparisons),
        f'<ul class="notes">{listed}</ul>' if notes else "",
        *(
            f'<section id="s{number}"><h2>{escape(name, quote=False)}</h2>\n{content}</section>'
            for number, (name, content) in enumerate(sections.items())
        ),
        "</html>\n",
    ]
    return "\n".join(lines)


def _scope(runs: Sequence[Run]) -> str:
    statuses = ", ".join(
        f"{count} {status}" for status, count in Counter(run.status for run in runs).most_common()
    )
    models, datasets = (
        ", ".join(sorted({getattr(run, name) for run in runs})) for name in ("model", "dataset")
    )
    return f"{models} on {datasets}. Runs: {statuses}."


def _summary(comparisons: Sequence[Comparison]) -> str:
    """For each method, how its single horizons fared against the baseline."""
    cards = []
    singles = [each for each in comparisons if not each.cell.is_average]
    for method, found in grouped(singles, lambda each: each.method.split(" (")[0]).items():
        verdicts = Counter(each.verdict("mse") for each in found)
        counts = {name: verdicts.pop(name, 0) for name in ("better", "within noise", "worse")}
        counts["undecided"] = verdicts.total()
        parts = "".join(
            f'<span class="{name.split()[0]}"><b>{count}</b> {name}</span>'
            for name, count in counts.items()
            if count
        )
        about = f"<small>against {escape(found[0].against)} in MSE, by cell</small>"
        cards.append(f"<div><h3>{escape(method)} {about}</h3>{parts}</div>")
    return f'<div class="cards">{"".join(cards)}</div>'


def _table(table: Table) -> str:
    if table.is_split:
        return "".join(map(_table, table.parts()))
    levels, lines = len(table.columns[0]), []
    for level in range(levels):
        is_last = level == levels - 1
        labels = "".join(f"<th>{escape(heading) if is_last else ''}</th>" for heading in table.headings)
        spans = "".join(
            f'<th colspan="{width}" class="{"group" * bool(heading and not is_last)}">{escape(heading)}</th>'
            for heading, width in table.spans(level)
        )
        lines.append(f"<tr>{labels}{spans}</tr>")
    lines.append("</thead><tbody>")
    for row, (names, entries) in enumerate(table.rows):
        repeated = table.repeated_labels(row)
        labels = "".join(f"<th>{escape(name) if n >= repeated else ''}</th>" for n, name in enumerate(names))
        is_average = table.headings[-1] == "Horizon" and names[-1].startswith("Avg")
        classes = " ".join(["block"] * table.starts_block(row) + ["average"] * is_average)
        lines.append(f'<tr class="{classes}">{labels}{"".join(map(_entry, entries))}</tr>')
    if table.first_places:
        heading = f'<th colspan="{len(table.headings)}">1st Count</th>'
        lines.append(f'<tr class="count">{heading}{"".join(map(_entry, table.first_places))}</tr>')
    body = "\n".join(lines)
    return (
        f'<p class="caption">{escape(table.caption)}</p>'
        f'<div class="scroll"><table class="{"wide" * (len(table.columns) > _ROOMY_COLUMNS)}">'
        f"<thead>{body}</tbody></table></div>"
    )


def _entry(entry: Entry) -> str:
    text, remark = (re.sub(r"-(?=\d)", "−", escape(part)) for part in (entry.text, entry.remark))
    extras = (
        (" <small>±{}</small>", entry.deviation),
        (' <small class="paper">[{}]</small>', entry.paper),
        (" <small>{}</small>" if remark.endswith("%") else '<small class="remark">{}</small>', remark),
    )
    beside = "".join(form.format(value) for form, value in extras if value)
    return f'<td><span class="{entry.style}">{text}</span>{beside}</td>'


def _figure(picture: Picture) -> str:
    encoded, caption = base64.b64encode(picture.path.read_bytes()).decode(), escape(picture.caption)
    return (
        f'<figure><figcaption class="caption">{caption}</figcaption>'
        f'<img alt="{caption}" src="data:image/png;base64,{encoded}"></figure>\n'
    )


def _commands(runs: Sequence[Run]) -> str:
    commands = "\n".join(escape(run.command) for run in runs if run.command)
    return f"<details><summary>The command of every run</summary><pre>{commands}</pre></details>"
