"""The Soft-DTW and DILATE recursions, compiled for the CPU.

A table's row interleaves LANES windows, so that the loop along it runs on vector registers although each
cell depends on its left neighbour. In place of the soft minimum R, a cell holds exp(-R / temperature) as a
mantissa and an exponent of its own. That cannot underflow, and turns the soft minimum into a sum: one
exponential a cell and no logarithm, where the usual form needs three and one.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from distdf._jit import compiled

LANES = 4
_NEGLIGIBLE = 1e-100  # flushed to 0, because subnormal numbers are slow
_POWER_SERIES = tuple(math.log(2) ** n / math.factorial(n) for n in range(12, -1, -1))
_INTEGER_SHIFT = 2.0**52 + 1023  # adding it leaves a small whole number's biased value in the low bits
_EXPONENT_ONE = 1023 << 52
_MANTISSA_BITS = (1 << 52) - 1


def align(costs: Tensor, temperature: float, shape_weight: float | None) -> tuple[Tensor, Tensor]:
    """See `_alignment_sweep.align`, which does the same on any device."""
    matrices = costs.numpy()
    terms = np.zeros((len(matrices), 2))
    groups = math.ceil(len(matrices) / LANES)
    workers = min(torch.get_num_threads(), groups)
    edges = [LANES * (groups * worker // workers) for worker in range(workers + 1)]

    def work(worker: int) -> None:
        share, steps = slice(edges[worker], edges[worker + 1]), matrices.shape[1]
        tables = np.empty((2 if shape_weight is None else 3, steps + 1, (steps + 1) * LANES))
        weight = 1.0 if shape_weight is None else float(shape_weight)
        _align_groups(matrices[share], terms[share], tables, float(temperature), weight)

    # Plain threads: Numba's own pool ignores torch.set_num_threads and does not survive a fork.
    with ThreadPoolExecutor(workers) as pool:
        others = pool.map(work, range(1, workers))
        work(0)
        list(others)
    return torch.from_numpy(terms[:, 0]), torch.from_numpy(terms[:, 1])


def _compiled(function: Callable[..., Any]) -> Any:
    # A cache entry works only under the package name that made it: `losses` or `distdf.losses`.
    function.__qualname__ = f"{__package__}.{function.__qualname__}"
    return compiled(function, nogil=True, error_model="numpy", fastmath={"contract"})


@_compiled
def _larger(first: float, second: float) -> float:
    return first if first > second else second


@_compiled
def _whole_power_of_two(exponent: float) -> float:
    """For a whole exponent that is at most 0. Calls to libm would keep the loop from being vectorised."""
    bits = np.float64(_larger(exponent, -200.0) + _INTEGER_SHIFT).view(np.int64)
    return np.int64(bits << 52).view(np.float64)


@_compiled
def _small_power_of_two(exponent: float) -> float:
    """Exact to rounding for an exponent between -1/2 and 1/2."""
    power = 0.0
    for coefficient in _POWER_SERIES:
        power = power * exponent + coefficient
    return power


@_compiled
def _split(number: float) -> tuple[float, float]:
    """A positive number's mantissa, in [1, 2), and its exponent."""
    bits = np.float64(number).view(np.int64)
    mantissa = np.int64(bits & _MANTISSA_BITS | _EXPONENT_ONE).view(np.float64)
    return mantissa, np.int64(bits >> 52 & 2047 | 1075 << 52).view(np.float64) - _INTEGER_SHIFT


@_compiled
def _flushed(number: float) -> float:
    return number if abs(number) > _NEGLIGIBLE else 0.0


@_compiled
def _align_groups(
    costs: np.ndarray, terms: np.ndarray, tables: np.ndarray, temperature: float, shape_weight: float
) -> None:
    """`tables` is room for each cell's shares of its upper and left neighbours, and for DILATE its delay."""
    for first in range(0, len(costs), LANES):
        group, group_terms = costs[first : first + LANES], terms[first : first + LANES]
        _forward(group, group_terms, tables, temperature)
        _backward(group, tables, temperature, shape_weight)


@_compiled
def _forward(costs: np.ndarray, terms: np.ndarray, tables: np.ndarray, temperature: float) -> None:
    windows, steps, _ = costs.shape
    width = (steps + 1) * LANES
    rate = -1 / (temperature * math.log(2))
    logits = np.zeros(width)
    mantissas, exponents = np.zeros((2, width)), np.full((2, width), -np.inf)
    mantissas[0, :LANES], exponents[0, :LANES] = 1.0, 0.0
    with_delay = len(tables) == 3
    if with_delay:
        tables[2, 0] = 0.0
    for row in range(1, steps + 1):
        for lane in range(windows):
            for column in range(steps):
                logits[(column + 1) * LANES + lane] = rate * costs[lane, row - 1, column]
        now, before = row % 2, 1 - row % 2
        mantissas[now, :LANES], exponents[now, :LANES] = 0.0, -np.inf
        up, left = tables[0, row], tables[1, row]
        _forward_row(logits, mantissas[before], exponents[before], mantissas[now], exponents[now], up, left)
        if with_delay:
            _delay_row(row, up, left, tables[2, row - 1], tables[2, row])
    for lane in range(windows):
        last = steps * LANES + lane
        terms[lane, 0] = (exponents[steps % 2, last] + math.log2(mantissas[steps % 2, last])) / rate
        if with_delay:
            terms[lane, 1] = tables[2, steps, last]


@_compiled
def _forward_row(
    logits: np.ndarray,
    mantissas_above: np.ndarray,
    exponents_above: np.ndarray,
    mantissas: np.ndarray,
    exponents: np.ndarray,
    up_shares: np.ndarray,
    left_shares: np.ndarray,
) -> None:
    for behind in range(len(logits) - LANES):
        cell = behind + LANES
        largest = _larger(_larger(exponents_above[cell], exponents_above[behind]), exponents[behind])
        up = mantissas_above[cell] * _whole_power_of_two(exponents_above[cell] - largest)
        corner = mantissas_above[behind] * _whole_power_of_two(exponents_above[behind] - largest)
        left = mantissas[behind] * _whole_power_of_two(exponents[behind] - largest)
        total = up + corner + left
        whole = np.rint(logits[cell])
        mantissas[cell], carry = _split(total * _small_power_of_two(logits[cell] - whole))
        exponents[cell] = largest + whole + carry
        up_shares[cell], left_shares[cell] = up / total, left / total


@_compiled
def _delay_row(row: int, up: np.ndarray, left: np.ndarray, above: np.ndarray, delays: np.ndarray) -> None:
    """The expected delay penalty of the paths that end in each cell."""
    steps = len(delays) // LANES - 1
    for cell in range(len(delays)):
        delays[cell] = np.float64(np.int32(row - cell // LANES)) ** 2 * steps**-2.0
    delays[:LANES] = 0.0
    for behind in range(len(delays) - LANES):
        cell = behind + LANES
        inherited = up[cell] * above[cell] + (1 - up[cell] - left[cell]) * above[behind]
        delays[cell] = delays[cell] + inherited + left[cell] * delays[behind]


@_compiled
def _backward(costs: np.ndarray, tables: np.ndarray, temperature: float, shape_weight: float) -> None:
    """Overwrite the costs with the derivative in them. A row first receives, then passes on."""
    windows, steps, _ = costs.shape
    width = (steps + 1) * LANES
    visits, slopes, pushes = np.zeros((2, width)), np.zeros((2, width)), np.zeros((3, width))
    visits[steps % 2, -LANES:], slopes[steps % 2, -LANES:] = 1.0, shape_weight
    with_delay = len(tables) == 3
    for row in range(steps, 0, -1):
        now, before = row % 2, 1 - row % 2
        up, left = tables[0, row], tables[1, row]
        _pass_on(up, left, visits[now], visits[before])
        if with_delay:
            gain = (1 - shape_weight) / temperature
            _share_tangents(up, left, tables[2, row - 1], tables[2, row], visits[now], gain, pushes)
            _add_shifted(slopes[now], pushes[0])
            _pass_on(up, left, slopes[now], slopes[before])
            _add_shifted(slopes[before], pushes[1])
            for cell in range(LANES, width):
                slopes[before, cell] += pushes[2, cell]
        derivative = slopes[now] if with_delay else visits[now]
        for lane in range(windows):
            for column in range(steps):
                costs[lane, row - 1, column] = derivative[(column + 1) * LANES + lane]


@_compiled
def _pass_on(up: np.ndarray, left: np.ndarray, mass: np.ndarray, above: np.ndarray) -> None:
    """Hand each cell's mass to its three predecessors, by their shares: leftwards, then to the row above."""
    width = len(mass)
    for offset in range(width - LANES):
        taker = np.uint64(width - LANES - 1 - offset)  # unsigned, or Numba tests it for a negative index
        giver = taker + np.uint64(LANES)
        mass[taker] = _flushed(mass[taker] + left[giver] * mass[giver])
    for cell in range(LANES, width):
        above[cell] = up[cell] * mass[cell]
    for behind in range(width - LANES):
        cell = behind + LANES
        above[behind] += (1 - up[cell] - left[cell]) * mass[cell]


@_compiled
def _share_tangents(
    up: np.ndarray,
    left: np.ndarray,
    above: np.ndarray,
    delays: np.ndarray,
    visits: np.ndarray,
    gain: float,
    pushes: np.ndarray,
) -> None:
    """The delay penalty's push on the costs of each cell's left, corner and upper predecessor."""
    to_left, to_corner, to_up = pushes[0], pushes[1], pushes[2]
    for behind in range(len(visits) - LANES):
        cell = behind + LANES
        up_excess, left_excess = above[cell] - above[behind], delays[behind] - above[behind]
        mean_excess = up[cell] * up_excess + left[cell] * left_excess
        to_left[cell] = gain * visits[cell] * left[cell] * (mean_excess - left_excess)
        to_up[cell] = gain * visits[cell] * up[cell] * (mean_excess - up_excess)
        to_corner[cell] = -to_left[cell] - to_up[cell]


@_compiled
def _add_shifted(target: np.ndarray, source: np.ndarray) -> None:
    for behind in range(len(target) - LANES):
        target[behind] += source[behind + LANES]
