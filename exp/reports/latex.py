"""Tables as LaTeX. They need the packages booktabs and graphicx."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence

from distdf.exp.reports.tables import Entry, Table

_ROWS_ON_A_PAGE = 25
_REPLACEMENTS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # \\ would take them for its own options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "–": "--",
}


def escape(text: str) -> str:
    return "".join(map(_character, text))


def floats(table: Table) -> str:
    """The table as one float, or as several if it is longer than a page."""
    pages = [
        table.rows[start : start + _ROWS_ON_A_PAGE] for start in range(0, len(table.rows), _ROWS_ON_A_PAGE)
    ]
    return "".join(
        _float(dataclasses.replace(table, rows=rows, caption="Continued." if page else table.caption))
        for page, rows in enumerate(pages)
    )


def document(tables: Sequence[Table], notes: Sequence[str]) -> str:
    lines = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
        *(floats(table) + r"\clearpage" for table in tables),
        *(rf"\noindent {escape(note)}\par\smallskip" for note in notes),
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def _float(table: Table) -> str:
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{escape(table.title)}. {escape(table.caption)}}}\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{'l' * len(table.headings)}{'c' * len(table.columns)}}}",
        r"\toprule",
        *_header(table),
        r"\midrule",
    ]
    for row, (labels, entries) in enumerate(table.rows):
        repeated = table.repeated_labels(row)
        lines += [r"\midrule"] * table.starts_block(row)
        lines.append(_row([*[""] * repeated, *map(escape, labels[repeated:]), *map(_entry, entries)]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\end{table}", ""])


def _header(table: Table) -> list[str]:
    lines = []
    for level in range(len(table.columns[0]) - 1):
        cells, rules, last = [""] * len(table.headings), "", len(table.headings)
        for heading, width in table.spans(level):
            cells.append(rf"\multicolumn{{{width}}}{{c}}{{{escape(heading)}}}")
            rules += rf"\cmidrule(lr){{{last + 1}-{last + width}}}" if heading else ""
            last += width
        lines += [_row(cells), rules]
    return [*lines, _row([*table.headings, *(escape(column[-1]) for column in table.columns)])]


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _entry(entry: Entry) -> str:
    text, remark = (re.sub(r"-(?=\d)", "$-$", escape(part)) for part in (entry.text, entry.remark))
    if command := {"best": "textbf", "second": "underline"}.get(entry.style):
        text = rf"\{command}{{{text}}}"
    text += rf"$_{{\pm {entry.deviation}}}$" if entry.deviation else ""
    if entry.remark.endswith("%"):
        return rf"{text} {{\scriptsize ({remark})}}"
    # Below the number, not beside it: a wide table is shrunk to fit the page.
    below = [rf"{{\scriptsize {part}}}" for part in (entry.paper and f"[{entry.paper}]", remark) if part]
    stack = r"\\[-2pt]".join([text, *below])
    return rf"\begin{{tabular}}[t]{{@{{}}c@{{}}}}{stack}\end{{tabular}}" if below else text


def _character(character: str) -> str:
    if character in _REPLACEMENTS:
        return _REPLACEMENTS[character]
    if not character.isprintable():
        return " "
    # pdfLaTeX stops at most characters beyond accented Latin letters, so those go by their code point.
    is_latin = ord(character) < 256 and unicodedata.normalize("NFD", character)[0].isascii()
    return character if is_latin else f"(U+{ord(character):04X})"
