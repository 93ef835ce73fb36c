"""The user's own folder of models, where a name that the zoo lacks is looked up. Nothing here imports one."""

import os
import re
from pathlib import Path

from distdf.exp.errors import UsageError

VARIABLE = "DISTDF_MODEL_DIR"


def model_folder(model_dir: str | None = None) -> Path | None:
    """The folder of model files that `--model_dir`, the variable or the current folder leads to."""
    named = model_dir or os.environ.get(VARIABLE)
    if not named:
        folder = Path("models").resolve()
        return folder if folder.is_dir() and not _is_ours(folder) else None
    root = Path(named).expanduser().resolve()
    if not root.is_dir():
        raise UsageError(
            f"{'--model_dir' if model_dir else '$' + VARIABLE} names {root}, which is not a folder. "
            "Give a checkout, or its models/."
        )
    folder = root / "models" if (root / "models").is_dir() else root
    return None if _is_ours(folder) else folder


def model_file(name: str, folder: Path | None) -> Path | None:
    """The file of that name. As in the zoo, case and hyphens are ignored."""
    matches = [file for file in _files(folder) if folded(file.stem) == folded(name)]
    return min(matches, key=lambda file: file.stem != name, default=None)


def model_files(folder: Path | None) -> list[Path]:
    """The files that appear to hold a model, and not its parts."""
    return [file for file in _files(folder) if _names_a_model(file)]


def folded(name: str) -> str:
    return name.lower().replace("-", "").replace("_", "")


def _files(folder: Path | None) -> list[Path]:
    files = (file for file in (folder.glob("[!_.]*.py") if folder else ()) if file.is_file())
    return sorted(files, key=lambda file: file.name.lower())


def _names_a_model(file: Path) -> bool:
    pattern = rf"^(class (Model|{re.escape(file.stem)})\b|Model *=|from .* import .*\bModel\b)"
    try:
        return bool(re.search(pattern, file.read_text("utf-8-sig", errors="replace"), re.MULTILINE))
    except OSError:
        return False


def _is_ours(folder: Path) -> bool:
    """The zoo, be it of this installation or of another copy."""
    return all((folder / name).is_file() for name in ("_registry.py", "_base.py", "SeasonalNaive.py"))
