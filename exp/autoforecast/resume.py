"""The back-tests of an interrupted `forecast`, kept so that the same command carries on."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import torch

from distdf.exp.autoforecast.tasks import Work
from distdf.exp.store.storage import read_tensors, write_tensors


@contextlib.contextmanager
def kept_in(path: Path, works: dict[str, Work], digests: Mapping[str, str]) -> Iterator[None]:
    """Fill `works` with what a run of the same `digests` left in `path`. Store them on Ctrl-C."""
    if path.exists():
        tensors, facts = read_tensors(path)
        for name in facts["candidates"] if facts["code"] == digests else ():
            works[name] = Work(*(tensors[f"{name}/{field}"].numpy() for field in Work._fields))
    try:
        yield
    except KeyboardInterrupt:
        tensors = {}
        for name, work in works.items():
            tensors |= {f"{name}/{field}": torch.from_numpy(own) for field, own in work._asdict().items()}
        write_tensors(path, tensors, candidates=list(works), code=digests)
        raise
