"""Tables as Markdown."""

import re
from collections.abc import Iterable, Sequence

from tabulate import tabulate

from distdf.exp.reports.tables import ResultTable, TableCell

# An underscore inside a word starts no emphasis, so flags' names stay readable in a terminal.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|@")


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> str:
    """A padded table of cells that are Markdown already. Columns after the first `labels` align right."""
    lines = list(rows)
    sides = ["left" if place < labels else "right" for place in range(len(header))] if lines else None
    return tabulate(lines, header, "pipe", disable_numparse=True, colalign=sides)


def escape(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return _MARKUP.sub(lambda match: "\\" + match[0], printable)


def section(table: ResultTable) -> str:
    header = [*map(escape, table.headings), *(escape(" ".join(column).strip()) for column in table.columns)]
    rows = [[*map(escape, labels), *map(_entry, entries)] for labels, entries in table.rows]
    if table.first_places:
        rows.append(["1st Count", *[""] * (len(table.headings) - 1), *map(_entry, table.first_places)])
    body = markdown_table(header, rows, len(table.headings))
    return f"## {escape(table.title)}\n\n{body}\n\n{escape(table.caption)}"


def document(tables: Sequence[ResultTable], notes: Sequence[str]) -> str:
    listed = ["## Notes\n\n" + "\n".join(f"- {escape(note)}" for note in notes)] if notes else []
    return "\n\n".join([*map(section, tables), *listed]) + "\n"


def _entry(entry: TableCell) -> str:
    text = {"best": "**{}**", "second": "<u>{}</u>"}.get(entry.style, "{}").format(entry.text)
    extras = (("± {}", entry.deviation), ("[{}]", entry.paper), ("({})", entry.remark))
    return " ".join([text, *(form.format(value) for form, value in extras if value)])
