"""Whether a device computes what the CPU's plain path does, in values and in gradients."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from distdf._devices import PLAIN, forced

TOLERANCE = 1e-3
# Rounding can tip a ReLU or a top-k the other way on one input. A fault shows on all of them.
MOST_INPUTS = 3

Computation = Callable[[], Sequence[Tensor]]


class Case(NamedTuple):
    """`prepare(device)` draws its weights and inputs on the CPU, so a seed gives every device the same."""

    name: str
    prepare: Callable[[torch.device], Computation]


class Agreement(NamedTuple):
    error: float  # the largest among the results, relative to their norms
    seconds: float  # of a second call on the device

    @property
    def holds(self) -> bool:
        return self.error <= TOLERANCE


def compare(case: Case, device: torch.device) -> Agreement:
    for seed in range(MOST_INPUTS):
        with forced(PLAIN):
            expected = seeded(case, torch.device("cpu"), seed)()
        with _without_tensor_float():
            compute = seeded(case, device, seed)
            found = [result.cpu() for result in compute()]
            agreement = Agreement(largest_error(found, expected), _seconds(compute))
        if agreement.holds:
            break
    return agreement


def seeded(case: Case, device: torch.device, seed: int = 0) -> Computation:
    torch.default_generator.manual_seed(seed)
    return case.prepare(device)


def largest_error(found: Sequence[Tensor], expected: Sequence[Tensor]) -> float:
    """The first result is the value. Among the others, a gradient that is all but 0 is mere rounding."""
    if [one.shape for one in found] != [one.shape for one in expected]:
        return math.inf
    norms = [one.double().norm().item() for one in expected]
    floors = [0.0, *[0.01 * max(norms[1:], default=0.0)] * len(norms[1:])]
    errors = [
        (ours.double() - right.double()).norm().item() / max(norm, floor, 1e-30)
        for ours, right, norm, floor in zip(found, expected, norms, floors, strict=True)
    ]
    return max(errors) if all(map(math.isfinite, errors)) else math.inf


def _seconds(compute: Computation) -> float:
    started = time.perf_counter()
    compute()[-1].cpu()  # which waits for the device
    return time.perf_counter() - started


@contextlib.contextmanager
def _without_tensor_float() -> Iterator[None]:
    """Recent NVIDIA cards round a convolution's inputs to 10 bits, and in many containers a product's too."""
    with contextlib.ExitStack() as undo:
        for library in (torch.backends.cudnn, torch.backends.cuda.matmul):
            undo.callback(setattr, library, "allow_tf32", library.allow_tf32)
            setattr(library, "allow_tf32", False)  # noqa: B010
        yield
