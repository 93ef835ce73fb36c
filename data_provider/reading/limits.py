"""Refusing early what is not there, or is too large to read."""

from pathlib import Path

from distdf._text import suggestion
from distdf.data_provider.errors import DataError, quoted

MAX_ROWS = 250_000_000
MAX_COLUMNS = 50_000
MAX_BYTES = 16 << 30
# Real tables pack 3 to 50 times. Up to FREE_UNPACKING bytes, any ratio is harmless.
MAX_PACKING_RATIO = 200
FREE_UNPACKING = 128 << 20
# Peak memory while a cell is parsed, cleaned and scaled, and while a row gets its time and marks.
NUMBER_BYTES, TEXT_BYTES, ROW_BYTES = 32, 120, 60
# More for each row where dates are text that does not repeat.
DATE_BYTES = 90


def free_memory() -> int:
    import psutil

    free = int(psutil.virtual_memory().available)
    try:  # a container may be allowed less than its host has free
        group = Path("/sys/fs/cgroup")
        usage = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return min(free, int((group / "memory.max").read_text()) - int(usage["anon"]))
    except (OSError, ValueError, KeyError):
        return free


def check_memory(needed: float) -> None:
    if needed > FREE_UNPACKING and needed > (free := free_memory()):
        raise DataError(
            f"Reading it needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are free. "
            "Use a part of the file, or free some memory."
        )


def check_shape(rows: int, columns: int, cell_bytes: float = NUMBER_BYTES) -> None:
    if rows > MAX_ROWS:
        raise DataError(f"It has more rows than the limit of {MAX_ROWS:,}. Use a part of the file.")
    if columns > MAX_COLUMNS:
        raise DataError(
            f"It has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Time must run down the rows."
        )
    check_memory(rows * (columns * cell_bytes + ROW_BYTES))


def check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > MAX_BYTES:
        raise DataError(f"It holds more than the limit of {MAX_BYTES >> 30} GiB. Use a part of the file.")
    if unpacked > max(FREE_UNPACKING, MAX_PACKING_RATIO * packed):
        raise DataError(
            f"It unpacks to over {MAX_PACKING_RATIO} times its size, which is past the limit. "
            "If you trust it, save it uncompressed."
        )


def require_file(path: Path) -> None:
    try:
        if path.is_dir():
            raise DataError(f"{path} is a folder. --data_path takes a file.")
        if not path.exists():
            neighbours = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise DataError(f"There is no file {path}.{suggestion(path.name, neighbours, spell=quoted)}")
        if not path.is_file():
            raise DataError(f"{path} is a pipe or a device. Save its content to a file.")
        with path.open("rb"):
            size = path.stat().st_size
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from error
    check_unpacked(size, size)
