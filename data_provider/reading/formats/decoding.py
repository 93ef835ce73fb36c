"""From the bytes of a text file, packed or not, to its characters."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from distdf.data_provider.errors import DataError, listed
from distdf.data_provider.reading.limits import check_shape, check_unpacked

BLOCK_BYTES = 1 << 20
MAX_LINE_BYTES = 16 << 20
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "big5", "cp932", "cp949"]


def _stray_bytes_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("distdf-western", _stray_bytes_as_western)


class _Characters(io.TextIOWrapper):
    """Drops the NULs that loggers leave after a power cut: the CSV parser would end a cell at one."""

    def read(self, size: int | None = -1) -> str:
        while (text := super().read(size)) and not (text := text.replace("\0", "")):
            pass
        return text


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    lines: int
    is_guessed: bool  # the file does not declare its encoding, and it is not UTF-8

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        """The text, with every kind of line end as a line feed."""
        encoding = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
        with _open_bytes(self.path) as stream:
            yield _Characters(stream, encoding, errors="distdf-western")


@contextmanager
def _open_bytes(path: Path) -> Iterator[Any]:
    with ExitStack() as stack:
        stream = stack.enter_context(path.open("rb"))
        magic = stream.peek(8)
        unpack = next((unpack for start, unpack in _UNPACKERS.items() if magic.startswith(start)), None)
        if magic.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            members = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
            if len(members) != 1:
                raise DataError(f"The archive holds {listed(members)}. Unpack it, and name one table.")
            yield stack.enter_context(archive.open(members[0]))
        else:
            yield stack.enter_context(unpack(stream)) if unpack else stream


def survey_text(path: Path, encoding: str | None, usual_encoding: str | None) -> TextFile:
    """One pass in constant memory, which enforces the limits and finds the encoding.

    `usual_encoding` is taken, rather than a guess, for a file that is not Unicode.
    """
    packed, size, line_bytes, feeds, returns = path.stat().st_size, 0, 0, 0, 0
    start = foreign = b""
    with _open_bytes(path) as stream:
        while block := stream.read(BLOCK_BYTES):
            start = start or block[:4096]
            size += len(block)
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            line_bytes = 0 if b"\n" in block or b"\r" in block else line_bytes + len(block)
            check_unpacked(size, packed)
            check_shape(max(feeds, returns), 0)
            if line_bytes > MAX_LINE_BYTES:
                raise DataError(f"It has a line of over {MAX_LINE_BYTES >> 20} MiB, so it is not a table.")
            if len(foreign) < 4096 and not block.isascii():
                fields = dict.fromkeys(
                    re.split(rb"[\n\r\t,;]", block)[: -1 if len(block) == BLOCK_BYTES else None]
                )
                foreign += b" ".join(field for field in fields if not field.isascii()) + b" "
    known = _declared_encoding(start) or encoding or ("utf-8" if _is_mostly_utf8(foreign) else None)
    chosen = codecs.lookup(known or usual_encoding or _guess_code_page(foreign[: 1 << 16])).name
    if len(re.findall("[\x01-\x08\x0e-\x1a]", start.decode(chosen, "replace"))) > 2 + len(start) / 100:
        raise DataError("It is not a table that can be read. Save it as CSV, Excel, Parquet or NumPy.")
    return TextFile(path, chosen, max(feeds, returns) + 1, is_guessed=known is None)


def _declared_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:  # UTF-16 without its mark: every other byte of ASCII text is 0
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(foreign: bytes) -> bool:
    text = foreign.decode("utf-8", "surrogateescape")
    invalid = len(re.findall("[\udc80-\udcff]", text))
    return 2 * invalid <= len(re.findall("[^\0-\x7f]", text))


def _guess_code_page(foreign: bytes) -> str:
    """A header has too few letters for statistics, so the two commonest cases are told by their shape."""
    runs = re.findall(rb"[\x80-\xff]+", foreign)
    if sum(map(len, runs)) < 1.6 * len(runs) and not re.search(rb"[\x81-\x83\x8d\x8f\x90\x9d]", foreign):
        return "cp1252"
    if "\ufffd" not in foreign.decode("gb2312", "replace"):
        return "gb18030"
    from charset_normalizer import from_bytes

    best = from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
