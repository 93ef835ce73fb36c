"""Telling a file's format by its content, and reading it."""

import zipfile
from pathlib import Path

from distdf.data_provider.errors import DataError
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.formats.binary import read_excel, read_numpy, read_parquet
from distdf.data_provider.reading.formats.delimited import read_delimited
from distdf.data_provider.reading.sheet import Sheet


def read_sheet(path: Path, options: DataOptions, trained_with: DataOptions) -> Sheet:
    """`options` are obeyed. `trained_with`, how a run's training file was spelled, settles doubts."""
    try:
        return _read_by_content(path, options, trained_with)
    except DataError:
        raise
    except MemoryError:
        raise DataError("It does not fit in memory. Use a part of the file.") from None
    except Exception as error:  # each format's library has errors of its own for a broken file
        raise DataError(f"It is damaged or incomplete ({error}). Save or fetch it again.") from error


def _read_by_content(path: Path, options: DataOptions, trained_with: DataOptions) -> Sheet:
    with path.open("rb") as file:
        magic = file.read(8)
    members = []
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    if magic.startswith(b"\xd0\xcf\x11\xe0") or "xl/workbook.xml" in members:
        return read_excel(path, options, trained_with)
    if magic.startswith(b"PAR1") and not magic[4:].decode("latin-1").isprintable():
        return read_parquet(path)
    if magic.startswith(b"\x93NUMPY") or any(name.endswith(".npy") for name in members):
        return read_numpy(path, options, trained_with)
    if magic[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05") or path.suffix in (".pkl", ".pt"):
        raise DataError(
            "It is a pickle, which is never loaded since it can run code. Save it as CSV or Parquet."
        )
    if "xl/workbook.bin" in members or "content.xml" in members:
        raise DataError("This kind of workbook is not read. Save it as .xlsx or CSV.")
    return read_delimited(path, options, trained_with)
