"""The .tsf files of the Monash forecasting archive: attributes, then one line for each series."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from distdf.data_provider.errors import DataError, listed, quoted
from distdf.data_provider.frequency.steps import Step, parse_step
from distdf.data_provider.reading.dates.spellings import read_dates
from distdf.data_provider.reading.formats.decoding import TextFile
from distdf.data_provider.reading.limits import check_shape
from distdf.data_provider.reading.names import distinct_names
from distdf.data_provider.reading.sheet import Sheet


def is_tsf(lines: list[str]) -> bool:
    """ARFF files have attributes too, but no colons in their rows."""
    content = [line.strip().lower() for line in lines if line.strip() and not line.lstrip().startswith("#")]
    return (
        any(line.startswith("@attribute") for line in content[:3])
        and "@data" in content
        and ":" in content[-1]
    )


def read_tsf(file: TextFile) -> Sheet:
    with file.open() as text:
        lines = ((number, line.strip()) for number, line in enumerate(text, 1))
        filled = ((number, line) for number, line in lines if line and not line.startswith("#"))
        attributes, step = _read_head(filled)
        numbers, labels, values, rows = [], [], [], 0
        for number, line in filled:
            *cells, series = line.split(":")
            if len(cells) != len(attributes):
                raise DataError(
                    f"Row {number:,} must hold {listed(attributes)} and then the values, parted by colons."
                )
            numbers.append(number)
            labels.append([cell.strip() for cell in cells])
            values.append(_read_values(series, number))
            check_shape(rows := rows + len(values[-1]), 1)
    table = pd.DataFrame(labels, columns=list(attributes))
    lengths = np.array([len(series) for series in values])
    owners = np.arange(len(values)).repeat(lengths)
    ahead = np.arange(rows) - (lengths.cumsum() - lengths)[owners]

    ids = _id_columns(table, attributes)
    named = {name: table[name] for name in ids} or {"series": pd.Series(np.arange(1, len(table) + 1))}
    starts = next((name for name, kind in attributes.items() if kind == "date"), None)
    columns = [pd.Categorical(column)[owners] for column in named.values()]
    if starts and step:
        firsts = _read_starts(table[starts], numbers)
        step = Step(step.size, "ME") if step.is_monthly and firsts.is_month_end.all() else step
        times = step.after(firsts, owners, ahead, owners)
    else:
        times = pd.Index(ahead)
    names = distinct_names([*named, "date" if starts and step else "step", "value"])
    frame = pd.DataFrame(dict(zip(names, [*columns, times, np.concatenate(values)], strict=True)))
    frame.index = pd.Index(np.array(numbers)[owners])
    season = step.season if step and not starts else None
    sheet = Sheet(frame, set(), decimal="point", is_typed_in=False, id_columns=tuple(named), season=season)
    sheet.step = step if starts else None
    return sheet


def _read_head(lines: Iterator[tuple[int, str]]) -> tuple[dict[str, str], Step | None]:
    attributes, step = {}, None
    for number, line in lines:
        keyword, *words = line.split()
        if keyword.lower() == "@data":
            break
        if keyword.lower() == "@attribute":
            if len(words) != 2:
                raise DataError(f"Row {number:,}: @attribute takes a name and a type.")
            attributes[words[0]] = words[1].lower()
        elif keyword.lower() == "@frequency" and words:
            step = parse_step(words[0].replace("half_hourly", "30min").replace("_", " "), "@frequency")
    return attributes, step


def _read_values(text: str, row: int) -> np.ndarray:
    try:
        return np.array(text.rstrip(",").replace("?", "nan").split(","), float)
    except ValueError as error:
        raise DataError(
            f"Row {row:,} has a value that is neither a number nor ?: {str(error)[-60:]}."
        ) from None


def _read_starts(cells: pd.Series, rows: list[int]) -> pd.DatetimeIndex:
    starts = pd.DatetimeIndex(read_dates(cells, "ymd", "ymd").values)
    if starts.hasnans:
        at = starts.isna().argmax()
        raise DataError(f"Row {rows[at]:,} starts at {quoted(cells[at])}, not at a time such as 2024-01-31.")
    return starts


def _id_columns(table: pd.DataFrame, attributes: dict[str, str]) -> list[str]:
    """The fewest leading attributes that tell the series apart."""
    names = [name for name, kind in attributes.items() if kind != "date"]
    leading = (names[:count] for count in range(1, len(names) + 1))
    return next((ids for ids in leading if not table[ids].duplicated().any()), [])
