"""Tables in which each row is a series, and time runs across the columns."""

import re
from collections.abc import Sequence
from itertools import compress, dropwhile, takewhile

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, listed, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.dates.days import read_month
from distdf.data_provider.reading.dates.respelling import longer_periods, plain_times, start_of
from distdf.data_provider.reading.dates.spellings import is_date, is_time_of_day
from distdf.data_provider.reading.dates.time_parts import are_steps, role_of, step_number
from distdf.data_provider.reading.limits import check_shape
from distdf.data_provider.reading.names import Names, tidy_name
from distdf.data_provider.reading.numbers.cells import is_absent
from distdf.data_provider.reading.numbers.numerals import holds_numbers, is_missing, is_number
from distdf.data_provider.reading.sheet import Sheet, narrowed, spread_sample

LEAST_TIMES = 4
_YEAR = re.compile(r"(?:[A-Za-z]{1,4}[ _]?)?((?:1[7-9]|2[01])\d\d)(?: ?\[.*\]|\.0|[ *(]{0,2}[a-zA-Z*]?\)?)?")
_DIGITS = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)?")
_NUMBERED = re.compile(r"(\D*?)(\d+)")


def time_label(cell: object) -> str | None:
    """A column's name as a date that `read_dates` knows, or None if it names no time."""
    text = tidy_name(cell)
    if match := _YEAR.fullmatch(text):
        return f"{match[1]}-01-01" if not read_month(text.rstrip("0123456789 _")) else text
    text = re.sub(r"^X(?=\d)", "", text)  # R's guard of names that begin with a digit
    if match := _DIGITS.fullmatch(text):
        return f"{match[1]}-{match[2]}-{match[3] or '01'}"
    if match := re.fullmatch(r"(\d{4})\.(\d\d)", text):
        text = f"{match[1]}-{match[2]}"
    return start_of(text) or (text if is_date(text) else None)


def names_times(row: Sequence[object]) -> bool:
    """Whether a row, after its labels, holds different times."""
    cells = [cell for cell in row[:60] if not is_missing(cell)]
    if len(cells) < LEAST_TIMES or not any(map(time_label, cells[-3:])):
        return False
    labels = list(dropwhile(lambda label: not label, map(time_label, cells)))
    times = list(filter(None, labels))
    if len(set(times)) < max(LEAST_TIMES, 0.6 * len(labels), len(times) - 1):
        return False
    if all(re.fullmatch(r"\d{4}-01-01", label) for label in times):  # years, or just numbers near 2000?
        steps = np.diff([int(label[:4]) for label in times])
        return bool(
            (steps * steps[0] > 0).all()
            and np.abs(steps).max() <= 10
            and (steps == np.median(steps)).mean() > 0.6
        )
    return True


def row_of_times(rows: Sequence[Sequence[object]]) -> int | None:
    """The row, among the first, that names times above rows that do not."""
    filled = [number for number, row in enumerate(rows[:60]) if not all(map(is_missing, row[1:]))]
    for place, number in enumerate(filled[:12]):
        if names_times(rows[number]):
            below = filled[place + 1 : place + 4]
            above = [rows[other] for other in filled[:place] if len(rows[other]) >= len(rows[number])]
            is_full = [
                row
                for row in above
                if sum(not is_missing(cell) for cell in row[:40]) > min(len(row), 40) * 0.8
            ]
            return (
                None if not below or is_full or any(names_times(rows[other]) for other in below) else number
            )
    return None


def turn_down(sheet: Sheet, options: DataOptions, trained_with: DataOptions) -> None:
    """If time runs across the sheet, give it one row for each series and time, in place."""
    names = [str(name) for name in sheet.cells.columns]
    if sheet.id_columns or options.time_across is False or (options.time_col and not options.time_across):
        return
    given = Names(names).require_all([options.id_col], "--id_col") if options.id_col else []
    given = given or Names(names).find_all(trained_with.id_col or "")
    free = [name for name in names if name not in given]
    if months := _months_across(sheet, free):
        if options.time_across or not (options.columns or set(options.target) & set(months)):
            _months_down(sheet, months, free)
        return
    spelled, longer = dict(zip(free, free, strict=True)), []
    if any(map(time_label, plain_times(free[:60])[-3:])):
        spelled = dict(zip(free, map(str, plain_times(free)), strict=True))
        longer = list(compress(free, longer_periods(list(spelled.values()))))
        spelled = {name: text for name, text in spelled.items() if name not in longer}
    if names_times(list(spelled.values())) and (options.time_across or not _has_clock(sheet, free)):
        times: dict[str, object] = {name: label for name in spelled if (label := time_label(spelled[name]))}
        if longer:
            sheet.cells = sheet.cells.drop(columns=longer)
            sheet.notes.append(f"Left out, as they are of other frequencies: {listed(longer, 4)}.")
    elif (
        options.time_across
        or (trained_with.time_across and not Names(names).find("value"))
        or (not options.columns and _steps_across(sheet, names))
    ):
        steps = _step_columns(sheet, free)
        times = dict(zip(steps, range(len(steps)), strict=True))
    else:
        return
    _melt(sheet, times, given, keeps_holes=(options.absent or trained_with.absent) != "zero")


def _has_clock(sheet: Sheet, names: list[str]) -> bool:
    """Whether names such as 2001 and 2002 are rather sensors, beside a column of times."""
    if not all(_YEAR.fullmatch(name) or not time_label(name) for name in names[:40]):
        return False
    return any(
        sheet.cells[name].notna().all() and all(map(is_date, spread_sample(sheet.cells[name], 5)))
        for name in names[:2]
    )


def _steps_across(sheet: Sheet, names: list[str]) -> bool:
    """Whether the columns are named steps, after labels that are text and tell no time."""
    labels = list(takewhile(lambda name: np.isnan(step_number(name)), names))
    if not labels or not are_steps(np.array(list(map(step_number, names[len(labels) :])))):
        return False
    cells = [cell for name in labels for cell in spread_sample(sheet.cells[name], 5)]
    return not any(is_number(cell) or is_time_of_day(cell) or time_label(cell) for cell in cells)


def _step_columns(sheet: Sheet, names: list[str]) -> list[str]:
    """The columns of numbers that are numbered alike (V2, V3…), else all that follow the last of text."""
    is_text = {
        name: sheet.cells[name].notna().any() and not holds_numbers(sheet.cells[name]) for name in names
    }
    stems = {name: match[1] for name in names if not is_text[name] and (match := _NUMBERED.fullmatch(name))}
    if len(stems) > len(names) / 2:
        usual = pd.Series(list(stems.values())).mode()[0]
        return [name for name, stem in stems.items() if stem == usual]
    texts = [place for place, name in enumerate(names[: len(names) // 2 + 1]) if is_text[name]]
    steps = [name for name in names[max(texts, default=-1) + 1 :] if not is_text[name]]
    if len(steps) < 2:
        raise DataError("--time_across: it has no columns of numbers to take for time steps.")
    return steps


def _label_columns(sheet: Sheet, labels: list[str], is_series: np.ndarray) -> list[str]:
    """The first column that tells the rows apart, else the fewest leading ones that do; text first."""
    cells = sheet.cells.loc[is_series, labels]
    labels = [name for name in labels if cells[name].notna().any() and name.lower() not in ("total", "sum")]
    texts = [name for name in labels if not holds_numbers(cells[name])]
    for group in (texts, labels):
        singles = [[name] for name in group if cells[name].notna().all()]
        for columns in (*singles, *(group[:count] for count in range(2, len(group) + 1))):
            if not cells[columns].duplicated().any():
                return columns
    return []


def _melt(sheet: Sheet, times: dict[str, object], ids: list[str], keeps_holes: bool) -> None:
    """Stack the columns that `times` maps to dates or steps, in place. Without `ids`, some are chosen."""
    check_shape(len(sheet.cells) * len(times), 1)
    block = sheet.cells[list(times)]
    is_numeric = all(dtype.kind in "biuf" for dtype in block.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind == "i" for dtype in block.dtypes):
        values = block.to_numpy()
    else:
        values = block.to_numpy(float, na_value=np.nan) if is_numeric else block.to_numpy(object)
    is_given = ~pd.isna(values)
    if not is_numeric:
        blanks = [cell for cell in pd.unique(values[is_given]) if is_absent(cell)]
        is_given &= ~block.isin(blanks).to_numpy()
    # Empty cells before a series' first value and after its last only pad the row.
    is_kept = (
        np.maximum.accumulate(is_given, axis=1) & np.maximum.accumulate(is_given[:, ::-1], axis=1)[:, ::-1]
    )
    is_kept = is_kept if keeps_holes else is_given
    lengths = is_kept.sum(axis=1)
    places = np.broadcast_to(np.arange(len(times), dtype=np.int32), is_kept.shape)[is_kept]
    labels = [str(name) for name in sheet.cells.columns if name not in times]
    ids = ids or _label_columns(sheet, labels, lengths > 0)
    named = {
        ("series" if name in sheet.unnamed and len(ids) == 1 else name): sheet.cells[name] for name in ids
    }
    named = named or {"series": pd.Series(sheet.cells.index)}
    cells = {name: pd.Categorical(column.astype(object)).repeat(lengths) for name, column in named.items()}
    stamps = list(times.values())
    is_dated = isinstance(stamps[0], str)
    time_name, value_name = (
        f"{name} (2)" if name in cells else name for name in ("date" if is_dated else "step", "value")
    )
    frame = pd.DataFrame(
        {
            **cells,
            time_name: pd.Categorical(stamps)[places] if is_dated else places,
            value_name: narrowed(values[is_kept]),
        },
        sheet.cells.index.to_numpy(np.int32).repeat(lengths),
        copy=False,
    )
    notes = [
        f"Time runs across, from column {quoted(block.columns[0])} to {quoted(block.columns[-1])}: "
        f"each row is a series, named by {listed(ids) or 'its row number'} (see --time_across and --id_col)."
    ]
    if unused := [name for name in labels if name not in ids and name not in sheet.unnamed]:
        notes.append(f"Left out, as they name no time: {listed(unused)}.")
    sheet.cells, sheet.unnamed, sheet.id_columns = frame, set(), tuple(cells)
    sheet.step_column = "" if is_dated else time_name
    sheet.notes += notes


def _months_across(sheet: Sheet, names: list[str]) -> list[str]:
    """The twelve columns of a table with a row for each year."""
    months = [name for name in names[:30] if name.rstrip(".").isalpha() and read_month(name)]
    has_years = any(role_of(name) == "year" for name in names[:30])
    return months if has_years and list(map(read_month, months)) == list(range(1, 13)) else []


def _months_down(sheet: Sheet, months: list[str], free: list[str]) -> None:
    year = next(name for name in free if role_of(name) == "year")
    first = list(sheet.cells.columns).index(months[0])
    kept = [
        name for at, name in enumerate(sheet.cells.columns) if at < first or name == year or name not in free
    ]
    sheet.cells = sheet.cells.melt(kept, months, "month", "value", ignore_index=False).sort_index(
        kind="stable"
    )
    sheet.notes.append("The months run across: they are read as one column, 'value' (see --time_across).")
