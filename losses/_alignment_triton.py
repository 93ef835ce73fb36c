"""The Soft-DTW and DILATE recursions as one GPU kernel. `_alignment_sweep.align` is their plain form.

A block of threads takes one window, and a thread one row. The cells of an anti-diagonal depend only on the
two before it, so the block computes them at once, and waits for all its threads before the next.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor


def align(costs: Tensor, temperature: float, shape_weight: float | None) -> Tensor:
    """Shape and temporal, [windows, 2]. `costs` is contiguous and in float64, and becomes the derivative."""
    windows, steps, _ = costs.shape
    with_delay = shape_weight is not None
    weight = 1.0 if shape_weight is None else float(shape_weight)
    totals, ups, lefts = (torch.empty_like(costs) for _ in range(3))
    delays = torch.empty_like(costs) if with_delay else totals
    terms = costs.new_empty(windows, 2)
    lanes = triton.next_power_of_2(steps)
    with torch.cuda.device_of(costs):
        recursions[(windows,)](
            *(costs, totals, ups, lefts, delays, terms),
            *(1 / temperature, weight, (1 - weight) / temperature / steps**2),
            STEPS=steps,
            LANES=lanes,
            WITH_DELAY=with_delay,
            num_warps=min(max(lanes // 32, 1), 16),
            num_stages=1,  # a load that was moved ahead of the barrier would read a stale cell
        )
    return terms


@triton.jit
def recursions(
    costs: tl.tensor,
    totals: tl.tensor,
    ups: tl.tensor,
    lefts: tl.tensor,
    delays: tl.tensor,
    terms: tl.tensor,
    rate: tl.tensor,
    shape_weight: tl.tensor,
    gain: tl.tensor,
    STEPS: tl.constexpr,
    LANES: tl.constexpr,
    WITH_DELAY: tl.constexpr,
) -> None:
    """`ups` and `lefts` get each cell's shares of those neighbours; the corner has the rest."""
    window = tl.program_id(0).to(tl.int64)
    first = window * STEPS * STEPS
    costs, totals, delays = costs + first, totals + first, delays + first
    ups, lefts = ups + first, lefts + first
    _forward(costs, totals, ups, lefts, delays, rate, STEPS, LANES, WITH_DELAY)
    last = STEPS * STEPS - 1
    tl.store(terms + 2 * window, tl.load(totals + last) / rate)
    if WITH_DELAY:
        tl.store(terms + 2 * window + 1, tl.load(delays + last) / (STEPS * STEPS))
    else:
        tl.store(terms + 2 * window + 1, 0.0)
    tl.debug_barrier()  # the totals are about to be overwritten
    if WITH_DELAY:
        _backward(totals, costs, ups, lefts, delays, shape_weight, gain, STEPS, LANES, WITH_DELAY)
    else:  # the visits are the derivative
        _backward(costs, costs, ups, lefts, delays, shape_weight, gain, STEPS, LANES, WITH_DELAY)


@triton.jit
def _forward(
    costs: tl.tensor,
    totals: tl.tensor,
    ups: tl.tensor,
    lefts: tl.tensor,
    delays: tl.tensor,
    rate: tl.tensor,
    STEPS: tl.constexpr,
    LANES: tl.constexpr,
    WITH_DELAY: tl.constexpr,
) -> None:
    """The soft minimum of the paths that end in each cell, times `rate`, and their expected Σ (i - j)²."""
    row = tl.arange(0, LANES)
    for diagonal in range(2 * STEPS - 1):
        column = diagonal - row
        cell = row * STEPS + column
        inside = (row < STEPS) & (column >= 0) & (column < STEPS)
        has_up, has_left = inside & (row > 0), inside & (column > 0)
        up = tl.load(totals + cell - STEPS, has_up, float("inf"))
        left = tl.load(totals + cell - 1, has_left, float("inf"))
        corner = tl.load(totals + cell - STEPS - 1, has_up & has_left, 0.0)
        corner = tl.where(has_up ^ has_left, float("inf"), corner)
        least = tl.minimum(tl.minimum(up, left), corner)
        up, left = _decay(up - least), _decay(left - least)
        total = up + left + _decay(corner - least)
        soft_minimum = least - tl.log(total.to(tl.float32))
        tl.store(totals + cell, tl.load(costs + cell, inside, 0.0) * rate + soft_minimum, inside)
        up, left = up / total, left / total
        tl.store(ups + cell, up, inside)
        tl.store(lefts + cell, left, inside)
        if WITH_DELAY:
            delay = up * tl.load(delays + cell - STEPS, has_up, 0.0)
            delay += left * tl.load(delays + cell - 1, has_left, 0.0)
            delay += (1 - up - left) * tl.load(delays + cell - STEPS - 1, has_up & has_left, 0.0)
            tl.store(delays + cell, delay + (row - column) * (row - column), inside)
        tl.debug_barrier()


@triton.jit
def _decay(excess: tl.tensor) -> tl.tensor:
    """Sums along a path need float64. Their differences do not, and most GPUs are far slower in it."""
    return tl.exp(-excess.to(tl.float32)).to(tl.float64)


@triton.jit
def _backward(
    visits: tl.tensor,
    slopes: tl.tensor,
    ups: tl.tensor,
    lefts: tl.tensor,
    delays: tl.tensor,
    shape_weight: tl.tensor,
    gain: tl.tensor,
    STEPS: tl.constexpr,
    LANES: tl.constexpr,
    WITH_DELAY: tl.constexpr,
) -> None:
    """Each cell collects from its three successors, so that no two threads write to one place."""
    row = tl.arange(0, LANES)
    for done in range(2 * STEPS - 1):
        column = 2 * STEPS - 2 - done - row
        cell = row * STEPS + column
        inside = (row < STEPS) & (column >= 0) & (column < STEPS)
        visit = (cell == STEPS * STEPS - 1).to(tl.float64)
        if WITH_DELAY:
            slope, delay = visit * shape_weight, tl.load(delays + cell, inside, 0.0)
        for move in tl.static_range(1, 4):  # in binary: 01 is to the right, 10 down, and 11 both
            next_row, next_column = row + move // 2, column + move % 2
            successor = next_row * STEPS + next_column
            exists = inside & (next_row < STEPS) & (next_column < STEPS)
            if move == 1:
                share = tl.load(lefts + successor, exists, 0.0)
            elif move == 2:
                share = tl.load(ups + successor, exists, 0.0)
            else:
                share = 1 - tl.load(ups + successor, exists, 0.0) - tl.load(lefts + successor, exists, 0.0)
            its_visit = tl.load(visits + successor, exists, 0.0)
            visit += share * its_visit
            if WITH_DELAY:
                lag = next_row - next_column
                saving = tl.load(delays + successor, exists, 0.0) - lag * lag - delay
                slope += share * (tl.load(slopes + successor, exists, 0.0) + gain * its_visit * saving)
        tl.store(visits + cell, visit, inside)
        if WITH_DELAY:
            tl.store(slopes + cell, slope, inside)
        tl.debug_barrier()
