"""The back-tests of an interrupted `forecast`, kept so that the same command carries on."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path

import torch

from distdf.exp.autoforecast.scheduler import Work
from distdf.exp.store.storage import read_tensors, write_tensors


@contextlib.contextmanager
def kept_in(path: Path, works: dict[str, Work], code: Mapping[str, str]) -> Iterator[bool]:
    """Fill `works` with what the same `code` left in `path`, and say whether it did. Store them on Ctrl-C."""
    if path.exists():
        tensors, facts = read_tensors(path)
        for name in facts["candidates"] if facts["code"] == code else ():
            works[name] = Work(
                *(tensors[f"{name}/{field.name}"].numpy() for field in dataclasses.fields(Work))
            )
    try:
        yield bool(works)
    except KeyboardInterrupt:
        arrays = {f"{name}/{part}": own for name, work in works.items() for part, own in vars(work).items()}
        tensors = {name: torch.from_numpy(own) for name, own in arrays.items()}
        write_tensors(path, tensors, candidates=list(works), code=code)
        raise
