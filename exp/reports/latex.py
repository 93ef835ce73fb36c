"""Tables as LaTeX. They need the packages booktabs and graphicx."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence

from distdf.exp.reports.figures import Picture
from distdf.exp.reports.tables import ResultTable, TableCell

_LINES_ON_A_PAGE = 50
_ROOMY_COLUMNS = 8  # beyond these, a deviation stands under its mean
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
    "–": r"\textendash{}",
    "†": r"$^\dagger$",
    "→": r"$\rightarrow$",
    "·": r"$\cdot$",
    "²": r"$^2$",
    '"': "''",
    "`": r"\`{}",
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
}


def escape(text: str) -> str:
    return "".join(map(_character, text)).replace("--", "-{}-")  # two hyphens would become a dash


def floats(table: ResultTable) -> str:
    """The table as one float, or as several if it is longer than a page."""
    starts = _page_starts(table)
    return "".join(
        _float(
            dataclasses.replace(
                table,
                rows=table.rows[start:stop],
                caption="Continued." if start else table.caption,
                name=f"{table.name}_{start}" if start else table.name,
                first_places=() if stop else table.first_places,
            )
        )
        for start, stop in zip(starts, [*starts[1:], None], strict=True)
    )


def _page_starts(table: ResultTable) -> list[int]:
    """A page ends with a whole block of rows, where it has one."""
    is_wide, starts, block = len(table.columns) > _ROOMY_COLUMNS, [0], 0
    heights = [
        1 + 0.8 * max(len(_below(entry, is_wide)) for entry in entries) + 0.5 * table.starts_block(row)
        for row, (_, entries) in enumerate(table.rows)
    ]
    for row in range(len(heights)):
        block = row if table.starts_block(row) else block
        if sum(heights[starts[-1] : row + 1]) > _LINES_ON_A_PAGE:
            starts.append(block if block > starts[-1] else row)
    return starts


def document(tables: Sequence[ResultTable], notes: Sequence[str], pictures: Sequence[Picture] = ()) -> str:
    """It finds its figures if it is compiled in its own folder."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,float,graphicx}",
        r"\begin{document}",
        *([r"\section*{Notes}"] if notes else []),
        *(rf"\noindent {escape(note)}\par\smallskip" for note in notes),
        # Each stands in its place: LaTeX stops when too many floats wait for one.
        *(floats(table).replace("[!htbp]", "[H]") for table in tables),
        *map(_figure, pictures),
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def _figure(picture: Picture) -> str:
    file = picture.path.with_suffix(".pdf").name
    graphic = rf"\includegraphics[width=\linewidth,height=0.85\textheight,keepaspectratio]{{{file}}}"
    lines = [
        r"\begin{figure}[H]",
        r"\centering",
        rf"\IfFileExists{{{file}}}{{{graphic}}}{{\fbox{{{escape(file)} is not in the current folder}}}}",
        rf"\caption{{{escape(picture.title)}. {escape(picture.caption)}}}",
        _label("fig", picture.path.stem),
        r"\end{figure}",
    ]
    return "\n".join(lines) + "\n"


def _float(table: ResultTable) -> str:
    is_wide = len(table.columns) > _ROOMY_COLUMNS
    lines = [
        r"\begin{table}[!htbp]",
        r"\centering\small" + (r"\setlength{\tabcolsep}{3pt}" if is_wide else ""),
        rf"\caption{{{escape(table.title)}. {escape(table.caption)}}}\smallskip",
        _label("tab", table.name),
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{'l' * len(table.headings)}{'c' * len(table.columns)}}}",
        r"\toprule",
        *_header(table),
        r"\midrule",
    ]
    for row, (labels, entries) in enumerate(table.rows):
        repeated = table.repeated_labels(row)
        lines += [r"\midrule"] if table.starts_block(row) else []
        cells = (_entry(entry, is_wide) for entry in entries)
        lines.append(_row([*[""] * repeated, *map(escape, labels[repeated:]), *cells]))
    if table.first_places:
        heading = rf"\multicolumn{{{len(table.headings)}}}{{l}}{{1\textsuperscript{{st}} Count}}"
        lines += [r"\midrule", _row([heading, *map(_entry, table.first_places)])]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\end{table}", ""])


def _label(kind: str, name: str) -> str:
    return rf"\label{{{kind}:{re.sub('[^A-Za-z0-9]+', '-', name)}}}"


def _header(table: ResultTable) -> list[str]:
    lines = []
    for level in range(len(table.columns[0]) - 1):
        cells, rules, last = [""] * len(table.headings), "", len(table.headings)
        for heading, width in table.spans(level):
            cells.append(rf"\multicolumn{{{width}}}{{c}}{{{escape(heading)}}}")
            rules += rf"\cmidrule(lr){{{last + 1}-{last + width}}}" if heading else ""
            last += width
        lines += [_row(cells), rules]
    return [*lines, _row([*map(escape, table.headings), *(escape(column[-1]) for column in table.columns)])]


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _entry(entry: TableCell, is_wide: bool = False) -> str:
    text = _with_minus(entry.text)
    if command := {"best": "textbf", "second": "underline"}.get(entry.style):
        text = rf"\{command}{{{text}}}"
    text += rf"$_{{\pm {entry.deviation}}}$" if entry.deviation and not is_wide else ""
    if entry.remark.endswith("%"):
        return rf"{text} {{\scriptsize ({_with_minus(entry.remark)})}}"
    below = [rf"{{\scriptsize {escape(part)}}}" for part in _below(entry, is_wide)]
    stack = r"\\[-2pt]".join([text, *below])
    return rf"\begin{{tabular}}[t]{{@{{}}c@{{}}}}{stack}\end{{tabular}}" if below else text


def _below(entry: TableCell, is_wide: bool) -> list[str]:
    """What stands under the number, not beside it: a wide table is shrunk to fit the page."""
    remark = "" if entry.remark.endswith("%") else entry.remark
    deviation = f"±{entry.deviation}" if is_wide and entry.deviation else ""
    paper = f"[{entry.paper}]" if entry.paper else ""
    return [part for part in (deviation, paper, remark) if part]


def _with_minus(text: str) -> str:
    return re.sub(r"-(?=\d)", "$-$", escape(text))


def _character(character: str) -> str:
    if character in _REPLACEMENTS:
        return _REPLACEMENTS[character]
    if not character.isprintable():
        return " "
    # pdfLaTeX stops at most characters beyond accented Latin letters, so those go by their code point.
    is_latin = ord(character) < 256 and unicodedata.normalize("NFD", character)[0].isascii()
    return character if is_latin else f"(U+{ord(character):04X})"
