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

import chardet

from distdf.data_provider.errors import DataError, listed
from distdf.data_provider.reading.limits import check_shape, check_unpacked

BLOCK_BYTES = 1 << 20
MAX_LINE_BYTES = 16 << 20
SAMPLE_BYTES = 4096
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_CONTROL = re.compile("[\x01-\x08\x0e-\x1a]")
_UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "big5", "cp932", "cp949"]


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
    is_guessed: bool  # the encoding is a code page that no flag named

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        """The text, with line feeds as line ends. A byte that the encoding lacks shows as an escape."""
        encoding = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
        with open_bytes(self.path) as stream:
            yield _Characters(stream, encoding, errors="backslashreplace")

    def widest_line(self, delimiter: str) -> int:
        with self.open() as text:
            return max(len(line.split(delimiter.strip(" ") or None)) for line in text)


@contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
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


def survey_text(path: Path, encoding: str | None, trained_encoding: str | None) -> TextFile:
    """One pass in constant memory, which enforces the limits and finds the encoding.

    `encoding` is obeyed. `trained_encoding` is taken, rather than a guess, for a file that is not Unicode.
    """
    packed, size, line_bytes, feeds, returns = path.stat().st_size, 0, 0, 0, 0
    start, words = b"", dict[bytes, None]()
    with open_bytes(path) as stream:
        while block := stream.read(BLOCK_BYTES):
            block += stream.readline(BLOCK_BYTES)  # so that no character is cut in two
            start = start or block[:SAMPLE_BYTES]
            size += len(block)
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            line_bytes = 0 if b"\n" in block or b"\r" in block else line_bytes + len(block)
            check_unpacked(size, packed)
            check_shape(max(feeds, returns), 0)
            if line_bytes > MAX_LINE_BYTES:
                raise DataError(f"It has a line of over {MAX_LINE_BYTES >> 20} MiB, so it is not a table.")
            if sum(map(len, words)) < SAMPLE_BYTES and not block.isascii():
                words |= dict.fromkeys(_foreign_words(block))
    # Digits would drown the few letters that tell code pages apart. UTF-16 and UTF-32 show in their NULs.
    is_wide = len(re.findall(rb"[^\0]\0", start)) > len(start) / 8
    sample = start if is_wide else b" ".join(words)
    found = chardet.detect(sample, include_encodings=_UNICODE + _CODE_PAGES, compat_names=False)["encoding"]
    is_unicode = found in _UNICODE
    chosen = encoding or (found if is_unicode else trained_encoding or found)
    if not chosen or len(_CONTROL.findall(start.decode(chosen, "replace"))) > 2 + len(start) / 100:
        raise DataError("It is not a table that can be read. Save it as CSV, Excel, Parquet or NumPy.")
    return TextFile(path, codecs.lookup(chosen).name, max(feeds, returns) + 1, not (encoding or is_unicode))


def _foreign_words(block: bytes) -> list[bytes]:
    """The text between digits and separators that is not ASCII."""
    words = re.split(rb"[\d\n\r\t,;\0]+", block)
    return [word.strip() for word in words if not word.isascii()]
