"""Files in a user's folders. A command replaces or removes only what it wrote and nobody has edited since.

Each output has a receipt in `.distdf/` beside it, named by its kind and a digest of its name and content.
`kind` is a word that commands share if they may replace each other's files, such as "forecast".
"""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from distdf._files import replace_file
from distdf.exp.errors import UsageError

RECEIPTS = ".distdf"


def is_free(path: Path, kind: str) -> bool:
    """Whether nothing is at `path`, or an unedited output of this kind."""
    return _is_free(path.parent, path.name, kind)


def require_free(path: Path, kind: str, flag: str = "--out") -> None:
    """Refuse a user's file now, before the work that would fill it."""
    if not is_free(path, kind):
        raise _refusal([path], flag)


@contextlib.contextmanager
def outputs(folder: Path, kind: str, flag: str = "--out", whole_set: bool = False) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` on leaving. If one is a user's there, none moves.

    With `whole_set`, the earlier outputs of this kind go too, since they would pass for current ones.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f"{RECEIPTS}-", dir=folder) as temporary:
        scratch = Path(temporary)
        yield scratch
        names = sorted(file.relative_to(scratch).as_posix() for file in scratch.rglob("*") if file.is_file())
        if taken := [folder / name for name in names if not _is_free(folder, name, kind)]:
            raise _refusal(taken, flag)
        earlier = _earlier(folder, kind)
        for name in names:
            receipt = _receipt(folder, name, kind, scratch / name)
            receipt.parent.mkdir(exist_ok=True)
            receipt.write_bytes(os.fsencode(name))  # first, so that a crash leaves no output without one
            earlier.pop(receipt, None)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            replace_file(scratch / name, folder / name)
    for receipt, name in earlier.items():
        if whole_set and name not in names and _is_free(folder, name, kind):
            (folder / name).unlink(missing_ok=True)
        if whole_set or name in names:
            receipt.unlink(missing_ok=True)


def _receipt(folder: Path, name: str, kind: str, content: Path) -> Path:
    with content.open("rb") as file:
        digest = hashlib.file_digest(file, lambda: hashlib.sha256(os.fsencode(name))).hexdigest()
    return folder / RECEIPTS / f"{kind}-{digest[:24]}"


def _is_free(folder: Path, name: str, kind: str) -> bool:
    path = folder / name
    if not os.path.lexists(path):
        return True
    return path.is_file() and not path.is_symlink() and _receipt(folder, name, kind, path).exists()


def _earlier(folder: Path, kind: str) -> dict[Path, str]:
    """The receipts of this kind, each with the name of its file in `folder`."""
    names = {}
    for receipt in (folder / RECEIPTS).glob(f"{kind}-*"):
        with contextlib.suppress(FileNotFoundError):  # another command has just replaced that output
            names[receipt] = os.fsdecode(receipt.read_bytes())
    inside = folder.resolve()
    return {receipt: name for receipt, name in names.items() if inside in (folder / name).resolve().parents}


def _refusal(paths: list[Path], flag: str) -> UsageError:
    return UsageError(
        f"This would replace what the command did not write, or what was edited since: "
        f"{', '.join(map(str, paths))}. Give another {flag}, or move or delete that first."
    )
