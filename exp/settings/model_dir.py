"""The user's own folders of models and losses, where a name that we lack is looked up. None is imported."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from distdf._aliases import HOME
from distdf._text import folded
from distdf.exp.errors import UsageError

VARIABLE = "DISTDF_MODEL_DIR"
NOWHERE = "none"  # as --model_dir: our own models and objectives alone
MODEL_FOLDERS = ("models", "model")


def model_folder(model_dir: str | None = None) -> Path | None:
    """The folder of model files that `--model_dir`, the variable or the current folder leads to."""
    named = model_dir or os.environ.get(VARIABLE)
    if named == NOWHERE:
        return None
    root = Path(named or ".").expanduser().resolve()
    if not root.is_dir():
        raise UsageError(
            f"{'--model_dir' if model_dir else '$' + VARIABLE} names {root}, which is not a folder. "
            "Give a checkout, or its models/."
        )
    folders = [root / name for name in MODEL_FOLDERS if (root / name).is_dir()]
    folder = next(filter(_files, folders), folders[0] if folders else root if named else None)
    return None if folder is None or _is_ours(folder) else folder


def loss_folders(model_dir: str | None = None, name: str = "losses") -> list[Path]:
    """`name/` in the current folder, and in the checkout that `--model_dir` or the variable names."""
    named = model_dir or os.environ.get(VARIABLE)
    root = Path(named or ".").expanduser().resolve()
    roots = [root.parent if named and root.name in MODEL_FOLDERS else root, Path.cwd()]
    folders = dict.fromkeys((one / name).resolve() for one in roots if named != NOWHERE)
    return [folder for folder in folders if folder.is_dir() and folder != HOME / "losses"]


def loss_files(folders: Iterable[Path]) -> list[Path]:
    """The files that appear to hold a loss, and not its parts."""
    pattern = r"^((class Loss|def loss)\b|[Ll]oss *=| +def (term|mix)\(|class \w+\(.*Objective\))"
    files = (file for folder in folders for file in _files(folder))
    return [file for file in files if re.search(pattern, _text(file), re.MULTILINE)]


def model_file(name: str, folder: Path | None) -> Path | None:
    """The file of that name, or else one that declares it. As in the zoo, case and hyphens are ignored."""
    files = _files(folder)
    matches = [file for file in files if folded(file.stem) == folded(name)]
    matches = matches or [file for file in files if folded(name) == folded(declared_name(file))]
    return min(matches, key=lambda file: file.stem != name, default=None)


def model_files(folder: Path | None) -> list[Path]:
    """The files that appear to hold a model, and not its parts."""
    return [file for file in _files(folder) if _names_a_model(file)]


def declared_name(file: Path) -> str:
    """What a class in it sets `name` to; else the file's own."""
    found = re.search(r"""^ {1,4}name(?: *:[^=\n]+)? *= *["']([^"'\n]+)["']""", _text(file), re.M)
    return found[1] if found else file.stem


def _files(folder: Path | None) -> list[Path]:
    files = (file for file in (folder.glob("[!_.]*.py") if folder else ()) if file.is_file())
    return sorted(files, key=lambda file: file.name.lower())


def _names_a_model(file: Path) -> bool:
    pattern = rf"^(class (Model|{re.escape(file.stem)})\b|Model *=|from .* import .*\bModel\b)"
    return bool(re.search(pattern, _text(file), re.MULTILINE))


def _text(file: Path) -> str:
    try:
        return file.read_text("utf-8-sig", errors="replace")
    except OSError:
        return ""


def _is_ours(folder: Path) -> bool:
    """The zoo, be it of this installation or of another copy."""
    return all((folder / name).is_file() for name in ("_registry.py", "_base.py", "SeasonalNaive.py"))
