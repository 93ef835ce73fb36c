"""Files that are either whole or absent: text, JSON and tensors, none of them pickled."""

import contextlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distdf._files import atomic_file
from distdf.exp.errors import UsageError

if TYPE_CHECKING:
    from torch import Tensor

_FILLER = "(nothing)"  # without a tensor, safetensors 0.4 writes a header that it cannot read
_COMPLEX = "(complex)"  # the tensors that are stored as pairs of real numbers
FORMAT_VERSION = 4


class Damaged(UsageError):
    """A stored file that cannot be read, or that should be there and is not."""


def relative_path(folder: Path, start: Path) -> str:
    """How a file in `start` refers to `folder`: relatively where possible, so the two can move together."""
    try:
        return Path(os.path.relpath(folder.resolve(), start.resolve())).as_posix()
    except ValueError:  # different drives on Windows
        return str(folder.resolve())


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode())


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write strict JSON, under the format version. NaN and infinities become null."""
    write_text(path, json.dumps({"format": FORMAT_VERSION, **_finite(content)}, indent=1) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        return _versioned(json.loads(path.read_bytes()), path)
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise _damaged(path, error) from error


def write_tensors(path: Path, tensors: Mapping[str, "Tensor"], **facts: Any) -> None:
    """Write a safetensors file whose header also holds `facts` as JSON."""
    import torch
    from safetensors.torch import save

    # Tied weights share memory, which the format does not allow.
    copies = {name: tensor.detach().to("cpu", copy=True).contiguous() for name, tensor in tensors.items()}
    # The format lacks complex numbers before safetensors 0.7.
    if pairs := [name for name, tensor in copies.items() if tensor.is_complex()]:
        copies |= {name: torch.view_as_real(copies[name].resolve_conj()) for name in pairs}
        facts[_COMPLEX] = pairs
    copies = copies or {_FILLER: torch.zeros(1)}
    with atomic_file(path) as file:
        file.write(save(copies, {"distdf": json.dumps({"format": FORMAT_VERSION, **facts})}))


def read_tensors(path: Path) -> tuple[dict[str, "Tensor"], dict[str, Any]]:
    """The tensors and facts of `write_tensors`, on the CPU."""
    import torch

    with _opened(path, "pt") as (file, facts):
        tensors = {name: file.get_tensor(name).clone() for name in list(file.keys()) if name != _FILLER}
    return tensors | {name: torch.view_as_complex(tensors[name]) for name in facts.pop(_COMPLEX, ())}, facts


def read_facts(path: Path) -> dict[str, Any]:
    """The facts alone, without importing torch."""
    with _opened(path, "numpy") as (_, facts):
        return {name: fact for name, fact in facts.items() if name != _COMPLEX}


@contextlib.contextmanager
def _opened(path: Path, framework: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    from safetensors import SafetensorError, safe_open

    if not path.exists():
        raise Damaged(f"{path} is missing. Restore it, or train again with --rerun 1.")
    path.open("rb").close()  # safetensors names neither the file nor a refused permission
    try:
        with safe_open(path, framework) as file:
            yield file, _versioned(json.loads((file.metadata() or {}).get("distdf", "null")), path)
    except (SafetensorError, json.JSONDecodeError) as error:
        raise _damaged(path, error) from error


def _versioned(content: Any, path: Path) -> dict[str, Any]:
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise _damaged(path, "it has no format version")
    if content["format"] > FORMAT_VERSION:
        raise UsageError(f"{path} has format {content['format']}, from a newer release. Upgrade to open it.")
    return {key: value for key, value in content.items() if key != "format"}


def _damaged(path: Path, cause: object) -> UsageError:
    return Damaged(f"{path} is damaged ({cause}). Restore it, or train again with --rerun 1.")


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
