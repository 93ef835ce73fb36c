"""Excel, Parquet and NumPy files. Each is measured before it is unpacked, and none may hold a pickle."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from distdf._text import suggestion
from distdf.data_provider.errors import DataError, import_extra, listed, quoted
from distdf.data_provider.options import DataOptions
from distdf.data_provider.reading.dates.spellings import is_date
from distdf.data_provider.reading.formats.headers import HEAD_ROWS, find_header
from distdf.data_provider.reading.formats.outline import without_footer
from distdf.data_provider.reading.limits import TEXT_BYTES, check_memory, check_shape, check_unpacked
from distdf.data_provider.reading.names import Names
from distdf.data_provider.reading.numbers.numerals import is_number
from distdf.data_provider.reading.sheet import Sheet, name_columns, sheet_of_frame


def _check_archive(archive: zipfile.ZipFile, path: Path) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    check_unpacked(unpacked, path.stat().st_size)
    check_memory(unpacked)


def _pick(names: list[str], given: str | None, usual: str | None, noun: str) -> str | None:
    if given is None:
        return Names(names).find(usual) if usual else None
    if (found := Names(names).find(given)) is None:
        hint = suggestion(given, names, spell=quoted)
        raise DataError(f"--sheet: there is no {noun} {quoted(given)}.{hint} It has {listed(names)}.")
    return found


def read_excel(path: Path, options: DataOptions, trained_with: DataOptions) -> Sheet:
    calamine = import_extra("python_calamine", "Reading Excel files")
    if zipfile.is_zipfile(path):
        _check_workbook(path)
    with path.open("rb") as file:
        workbook = calamine.CalamineWorkbook.from_filelike(file)
    names = [
        sheet.name for sheet in workbook.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    name = _pick(names, options.sheet, trained_with.sheet, "sheet")
    chosen = [name] if name else _main_tables(workbook, names, options.header)
    sheet, *others = (_read_worksheet(workbook, name, options.header) for name in chosen)
    if others:
        cells = [own.cells for own in (sheet, *others)]
        dates = [column for column in sheet.cells if any(map(is_date, sheet.cells[column].iloc[:3]))][:1]
        are_alike = dates and all(own.columns.equals(sheet.cells.columns) for own in cells)
        times = (own[dates].dropna().drop_duplicates() for own in cells)
        if not are_alike or pd.concat(times).duplicated().any():
            raise DataError(f"The sheets {listed(chosen)} do not continue each other. Name one with --sheet.")
        sheet.cells = pd.concat(cells)
    if not name and len(names) > 1:
        sheet.notes.append(f"Read sheet {listed(chosen)} of {len(names)} (see --sheet).")
    return sheet


def _read_worksheet(workbook: Any, name: str, header_line: int | None) -> Sheet:
    rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    header = find_header(rows[:HEAD_ROWS], header_line)
    cells = pd.DataFrame(rows[header.first_data_row :], dtype=object)
    cells = cells.mask(cells == "").infer_objects()
    cells.index += header.first_data_row + 1
    return name_columns(without_footer(cells, header.notes), header.names, header.notes)


def _main_tables(workbook: Any, names: list[str], header_line: int | None) -> list[str]:
    """The first sheet that is more than notes or a summary, and those with its names, or its shape."""
    if len(names) == 1:
        return names
    heads = {name: workbook.get_sheet_by_name(name).to_python(False, HEAD_ROWS) for name in names}
    sizes = {name: sum(any(map(is_number, row[:50])) for row in head) for name, head in heads.items()}
    large = [name for name in names if 2 * sizes[name] >= max(sizes.values())]
    first = heads[large[0]]
    columns = find_header(first, header_line).names
    large = [name for name in large if np.shape(heads[name][:1]) == np.shape(first[:1])]
    return [name for name in names if name in large or (sizes[name] and columns in heads[name])]


def _check_workbook(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a tiny file could take all memory."""
    with zipfile.ZipFile(path) as archive:
        _check_archive(archive, path)
        for member in archive.namelist():
            rows = columns = 0
            with archive.open(member) as stream:
                carried = b""
                while block := stream.read(1 << 22):
                    cells = re.findall(
                        rb"""\br=["']([A-Za-z]{1,7})(\d{1,12})["'][^>/]{0,200}>""", carried + block
                    )
                    carried = block[-256:]
                    rows = max(rows, *map(int, {row for _, row in cells}), 0)
                    columns = max(columns, *map(_column_number, {letters for letters, _ in cells}), 0)
            check_shape(rows, columns, TEXT_BYTES)
        check_unpacked(_shared_text_bytes(archive), path.stat().st_size)


def _shared_text_bytes(archive: zipfile.ZipFile) -> int:
    """A workbook stores each text once, and is loaded with a copy for every cell that shows it."""
    members = archive.namelist()
    if "xl/sharedStrings.xml" not in members:
        return 0
    sizes = [len(text) for text in re.split(rb"<(?:\w+:)?si\b", archive.read("xl/sharedStrings.xml"))[1:]]
    sheets = (archive.read(member) for member in members if member.startswith("xl/worksheets/"))
    uses = (use for sheet in sheets for use in re.finditer(rb't="s"[^>]{0,99}>\s*<(?:\w+:)?v>(\d+)', sheet))
    return sum(sizes[int(use[1])] for use in uses)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters.upper()[::-1]))


def read_parquet(path: Path) -> Sheet:
    parquet = import_extra("pyarrow.parquet", "Reading Parquet files")
    with path.open("rb") as file:
        stored = parquet.ParquetFile(file)
        metadata = stored.metadata
        check_shape(metadata.num_rows, metadata.num_columns)
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        check_unpacked(unpacked, path.stat().st_size)
        check_memory(unpacked)
        flat = [field for field in stored.schema_arrow if not field.type.num_fields]
        # As a dictionary, a long text that repeats in every row is held once.
        texts = [field.name for field in flat if re.search("string|binary", str(field.type))]
        table = parquet.ParquetFile(file, read_dictionary=texts).read([field.name for field in flat])
    sheet = sheet_of_frame(table.to_pandas())
    if nested := [field.name for field in stored.schema_arrow if field.type.num_fields]:
        sheet.notes.append(f"Left out, as they hold lists or records: {listed(nested)}.")
    return sheet


def read_numpy(path: Path, options: DataOptions, trained_with: DataOptions) -> Sheet:
    notes = []
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                _check_archive(archive, path)
                sizes = {
                    member.filename.removesuffix(".npy"): member.file_size for member in archive.infolist()
                }
            name = _pick(list(sizes), options.sheet, trained_with.sheet or "data", "array") or max(
                sizes, key=sizes.__getitem__
            )
            with path.open("rb") as file:
                array = np.asarray(np.load(file, allow_pickle=False)[name])
            if len(sizes) > 1:
                notes.append(f"Read array {quoted(name)} of {listed(sizes)} (see --sheet).")
        else:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if re.search("pickle|Python objects", str(error)):
            raise DataError(
                "It holds pickled objects, which are never loaded. Save an array of numbers."
            ) from None
        raise
    if array.ndim == 3:
        if array.shape[2] > 1:
            notes.append(f"Of the array's {array.shape[2]} features, the first is used.")
        array = array[:, :, 0]
    if array.ndim not in (1, 2) or not (array.dtype.kind in "biuf" or array.dtype.names):
        raise DataError(f"It holds {array.dtype} of shape {array.shape}, not numbers as [rows, channels].")
    check_shape(len(array), array.shape[1] if array.ndim == 2 else 1)
    sheet = sheet_of_frame(pd.DataFrame(array.astype(array.dtype.newbyteorder("="))))
    sheet.notes += notes
    return sheet
