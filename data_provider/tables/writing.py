"""Writing a table so that a spreadsheet shows its text as text, and a crash leaves the old file."""

import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

import pandas as pd

from distdf._files import atomic_file
from distdf.data_provider.errors import DataError, import_extra

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
# Depending on its locale, a spreadsheet also starts a new cell at a semicolon or a tab.
_FORMULA_START = re.compile(r"(?<![^;\t\r\n])(?=\s*[=+\-@])")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write `frame`, without its index, in the format of the path's suffix."""
    path = Path(path).expanduser()
    write = writer_for(path)
    try:
        with atomic_file(path) as file:
            write(frame, cast(BinaryIO, file))
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error


def writer_for(path: Path) -> Callable[[pd.DataFrame, BinaryIO], None]:
    if path.suffix.lower() not in _WRITERS:
        raise DataError(f"Cannot write {path}: its name must end in one of {', '.join(_WRITERS)}.")
    return _WRITERS[path.suffix.lower()]


def _map_text(frame: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """The frame with `change` applied to its column names and text cells."""

    def change_text(cell: object) -> object:
        return change(cell) if isinstance(cell, str) else cell

    frame = frame.set_axis([change(str(name)) for name in frame.columns], axis=1)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            column = frame.iloc[:, position].astype(object)
            frame.isetitem(position, column.map(change_text).array)
    return frame


def as_plain_text(text: str) -> str:
    """`text` as a CSV cell that a spreadsheet will not run as a formula."""
    return text if _PLAIN_NUMBER.fullmatch(text) else _FORMULA_START.sub("'", text)


def _write_delimited(frame: pd.DataFrame, file: BinaryIO, delimiter: str) -> None:
    _map_text(frame, as_plain_text).to_csv(file, sep=delimiter, index=False, lineterminator="\n")


def _fits_excel(column: pd.Series) -> bool:
    """Its times have no zone, count milliseconds and are right from March 1900. Numbers have 15 digits."""
    if column.dtype.kind == "M":
        return not (column.dt.tz or (column < "1900-03-01").any() or (column.dt.microsecond % 1_000).any())
    return column.dtype.kind not in "iu" or not (column.abs() >= 10**15).any()


def _write_excel(frame: pd.DataFrame, file: BinaryIO) -> None:
    import_extra("openpyxl", "Writing Excel files")
    if len(frame) >= EXCEL_ROWS or frame.shape[1] > EXCEL_COLUMNS:
        raise DataError(
            f"{len(frame):,} × {frame.shape[1]:,} cells do not fit a sheet: use .csv or .parquet."
        )
    frame = _map_text(frame, lambda text: _NOT_IN_XML.sub(" ", text))
    for position, (_, column) in enumerate(frame.items()):
        if not _fits_excel(column):
            frame.isetitem(position, column.astype(str).where(column.notna()).array)
    # In memory first: on a full disk, an archive that is left open prints a traceback as it is collected.
    with pd.ExcelWriter(whole := io.BytesIO(), engine="openpyxl") as writer:
        frame.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):  # text that openpyxl took for a formula or an error code
                    cell.data_type, cell.quotePrefix = "s", True
    file.write(whole.getvalue())


def _write_parquet(frame: pd.DataFrame, file: BinaryIO) -> None:
    import_extra("pyarrow", "Writing Parquet files")
    frame.rename(columns=str).to_parquet(file, index=False)


_WRITERS: dict[str, Callable[[pd.DataFrame, BinaryIO], None]] = {
    ".csv": partial(_write_delimited, delimiter=","),
    ".tsv": partial(_write_delimited, delimiter="\t"),
    ".xlsx": _write_excel,
    ".parquet": _write_parquet,
}
