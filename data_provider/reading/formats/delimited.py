"""CSV, TSV and their kin."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

from distdf.data_provider.errors import DataError
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.dates.respelling import plain_times
from distdf.data_provider.reading.dates.spellings import is_date, is_time_of_day
from distdf.data_provider.reading.formats.decoding import TextFile, survey_text
from distdf.data_provider.reading.formats.headers import HEAD_ROWS, Header, filled_width, find_header
from distdf.data_provider.reading.formats.outline import later_rows, usual_width, without_footer
from distdf.data_provider.reading.formats.parsing import Parser, realigned, without_remarks
from distdf.data_provider.reading.formats.tsf import is_tsf, read_tsf
from distdf.data_provider.reading.formats.wide import names_times, time_label
from distdf.data_provider.reading.limits import DATE_BYTES, NUMBER_BYTES, TEXT_BYTES, check_shape
from distdf.data_provider.reading.names import Names, tidy_name
from distdf.data_provider.reading.numbers.cells import is_number_or_absent
from distdf.data_provider.reading.numbers.numerals import is_missing, is_number
from distdf.data_provider.reading.sheet import Sheet, name_columns

HEAD_CHARACTERS = 1 << 20
LONG_FILE_LINES = 100_000
DELIMITERS = ("\t", ";", "|", ",", " ")


def read_delimited(path: Path, options: DataOptions, trained_with: DataOptions) -> Sheet:
    file = survey_text(path, options.encoding, trained_with.encoding)
    lines = _head_lines(file)
    if is_tsf(lines):
        return read_tsf(file)
    delimiter = _choose_delimiter(lines)
    rows, line_counts = _split_rows(lines, delimiter)
    check_shape(0, max(map(len, rows), default=0))
    header = find_header(rows, options.header)
    body = [row for row in rows[header.first_data_row :] if filled_width(row)]
    if not body:
        raise DataError("It has no rows of data.")
    if header.names and all(filled_width(row) == len(header.names) + 1 for row in body[:20]):
        header = _name_row_labels(header, body, delimiter, lines[line_counts[header.first_data_row]])
    width = max(len(header.names), *map(len, body))
    if (options.time_across or trained_with.time_across) and not header.names:
        # A later series may be longer than any of the first.
        width = max(width, file.widest_line(delimiter))
        header = header._replace(names=[""] * width)
    names = [tidy_name(name) for name in [*header.names, *[""] * width][:width]]
    id_names = Names(names).find_all(options.id_col or trained_with.id_col or "")
    is_across = options.time_across or names_times(plain_times(names[:60]))
    if not id_names and is_across:
        id_names = _leading_labels(names)
    middle = {at: cell for at, cell in enumerate(body[len(body) // 2]) if names[at] not in id_names}
    # In a long file of many series the dates and labels repeat, and each is held once.
    is_long = id_names and file.lines > LONG_FILE_LINES
    repeating = [
        at for at, cell in middle.items() if is_long and cell and not is_number(cell) and not is_missing(cell)
    ]
    texts = sum(at not in repeating and not re.fullmatch(r"[-+\d.,eE]*", cell) for at, cell in middle.items())
    numbers = width - len(repeating) - len(id_names)
    row_bytes = NUMBER_BYTES * numbers + TEXT_BYTES * texts + (len(repeating) or DATE_BYTES)
    check_shape(file.lines, width, row_bytes / width)
    skipped_lines = line_counts[header.first_data_row]
    parser = Parser(file, delimiter, skipped_lines, header.first_data_row, width, names, id_names, repeating)
    cells, decimal = parser.read(body, options.decimal, trained_with.decimal)
    notes = header.notes
    cells, columns = without_footer(cells, notes), len(header.names) or usual_width(body)
    if delimiter == " ":
        cells = realigned(cells, columns, file)
    cells = without_remarks(cells, columns, notes)
    if (surplus := cells.iloc[:, columns:].notna().any(axis=1)).any():  # its values are in the wrong columns
        is_ragged = len(set(map(filled_width, body))) > 3
        raise DataError(
            f"Row {surplus.idxmax():,} has more cells than the table's {columns:,} columns. Put quotes "
            f"around a cell that holds {delimiter!r}, remove a second table, or give --header the row that "
            "names every column." + (" If each row is a series, add --time_across 1." if is_ragged else "")
        )

    sheet = name_columns(cells.iloc[:, :columns], header.names, notes)
    sheet.decimal = decimal
    if file.is_guessed:
        sheet.notes.insert(0, f"Read as {file.encoding}: if names look wrong, give --encoding.")
        sheet.encoding = file.encoding
    return sheet


def _head_lines(file: TextFile) -> list[str]:
    lines, size, counted = [], 0, 0
    with file.open() as text:
        for line in islice(text, 10 * HEAD_ROWS):
            lines.append(line.replace("\0", ""))
            size += len(line)
            is_preamble = line.startswith("#") or not re.search(r"\d", line)
            counted += not is_preamble
            if counted == HEAD_ROWS or (size > HEAD_CHARACTERS and len(lines) > 20):
                break
    start = "".join(lines[:3]).lstrip()[:100].lower()
    if re.match(r'<(!doctype|html|\?xml)|\[?\s*\{\s*"|version https://git-lfs', start):
        raise DataError("It is a web page, JSON or a Git LFS pointer, not a table. Save the data as CSV.")
    return lines


def _split_rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines precede each: a quoted cell may span several."""
    if delimiter == " ":
        lines = [" ".join(line.split()) + "\n" for line in lines]
    reader = csv.reader(io.StringIO("".join(lines)), delimiter=delimiter, skipinitialspace=True)
    rows, line_counts = [], [0]
    for row in reader:
        rows.append([] if re.fullmatch(r"sep=.?|```\w*", delimiter.join(row)) else row)
        line_counts.append(reader.line_num)
    return rows, line_counts


def _choose_delimiter(lines: list[str]) -> str:
    """The delimiter that cuts the later lines into the largest share of numbers and dates."""
    if declared := lines and re.fullmatch(r'"?sep=([\t -~])"?\n', lines[0]):
        return declared[1]
    filled = [line for line in lines if line.strip()]
    sample = [_start_of(filled[number]) for number in later_rows(filled)[:20]]

    def score(delimiter: str) -> tuple[bool, float]:
        rows = _split_rows(sample, delimiter)[0]
        cells = [cell for row in rows for cell in row[:30] if cell.strip()]
        readable = sum(is_number_or_absent(cell) or is_date(cell) or is_time_of_day(cell) for cell in cells)
        splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        return splits and readable > 0, readable / max(len(cells), 1)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    working = [delimiter for delimiter in DELIMITERS if scores[delimiter][0]]
    # Commas and spaces also occur inside numbers and dates, so a rarer delimiter in every line wins.
    for delimiter in working:
        if delimiter in "\t;|" and all(delimiter in line for line in sample[:-2]):
            return delimiter
    if "," in working and _is_one_column_of_fractions(filled, sample):
        return ";"
    if scores[" "] > scores[","] and _are_commas_in_numbers(filled, sample):
        return " "
    return "," if "," in working else next(iter(working), ",")


def _start_of(line: str) -> str:
    """As much of a line as tells its delimiter, without a quote that the cut left open."""
    if len(line) <= 2_000:
        return line
    start = line[:2_000]
    return (start[: start.rindex('"')] if start.count('"') % 2 else start).rstrip("\n") + "\n"


def _are_commas_in_numbers(lines: list[str], sample: list[str]) -> bool:
    """As in 1,200 between spaces. Prose has a space after each comma, and names have none."""
    words = [word for line in sample for word in line.split()[:30] if "," in word]
    parts_names = any(re.search(r"[^\d\s],\S|,[^\d\s]", line[:2_000]) for line in lines)
    return bool(words) and not parts_names and all(map(is_number_or_absent, words))


def _is_one_column_of_fractions(lines: list[str], sample: list[str]) -> bool:
    has_one_name = "," not in lines[0] and not is_number(lines[0]) and is_number(lines[1])
    return has_one_name and all(is_number(line) for line in sample)


def _name_row_labels(header: Header, body: list[list[str]], delimiter: str, line: str) -> Header:
    """R writes no name above its row labels. They differ, and do not look like the half of a cell."""
    labels = [row[0] for row in body[:20]]
    counts_rows = labels == [str(number + 1) for number in range(len(labels))]
    all_values = all(is_number(cell) for cell in body[0][1:])
    if is_date(labels[0]):
        is_whole = delimiter != "," and all_values and not is_time_of_day(body[0][1])
    else:
        is_whole = (
            line.startswith('"') or is_date(body[0][1]) or (delimiter in "\t;|" and labels[0].isdecimal())
        )
    if counts_rows or (is_whole and (len(set(labels)) == len(labels) or is_date(labels[0]))):
        return header._replace(names=["", *header.names])
    return header


def _leading_labels(names: list[str]) -> list[str]:
    """With time across, the columns before the first time. They name series, and so are text."""
    first = next((column for column, name in enumerate(names) if time_label(name) or name[-1:].isdigit()), 0)
    return names[:first]
