"""Cheap prediction intervals: quantiles of the validation errors' sizes, for each step and channel.

In a file of many series, errors are measured in each series' own typical error, so each gets its own widths.
"""

import functools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from distdf._devices import upload
from distdf.data_provider import Batch, Spans, Windows
from distdf.exp.evaluation.units import Units
from distdf.exp.store.storage import read_tensors, write_tensors
from distdf.exp.training.forward import ForwardStep, sample_of
from distdf.exp.training.metrics import Errors, summable

LEVELS = (50, 60, 68, 70, 75, 80, 85, 90, 95, 98, 99)
_MOST_WINDOWS, _FEWEST_WINDOWS, _MOST_VALUES = 512, 64, 1 << 24
_ERRORS_A_SERIES, _WINDOWS_A_SERIES = 512, 32  # the fewest that its typical error is measured on
_PRIOR_ERRORS, _PRIOR_DEGREES = 40, 6  # so many errors of Student's t join those that were seen


def multiple_of(ratios: np.ndarray, level: float) -> float:
    """The multiple of a mean absolute error that holds `level` percent of errors, given the `ratios` seen."""
    # A far quantile rests on the few errors beyond it, and so leans on the prior longer.
    evidence = len(ratios) * min(1, (100 - level) / 20)
    seen = np.percentile(ratios, level) if evidence else 0
    return float(evidence * seen + _PRIOR_ERRORS * _prior_multiple(level)) / (evidence + _PRIOR_ERRORS)


@functools.cache
def _prior_multiple(level: float) -> float:
    from scipy.special import beta, stdtrit

    mean_size = 2 * _PRIOR_DEGREES**0.5 / ((_PRIOR_DEGREES - 1) * beta(_PRIOR_DEGREES / 2, 0.5))
    return float(stdtrit(_PRIOR_DEGREES, 0.5 + level / 200) / mean_size)


def sample_size(step: ForwardStep) -> int:
    """How many windows calibrate the intervals, and how many measure their coverage."""
    fitting = _MOST_VALUES // (step.shape.pred_len * step.target_count)
    return max(_FEWEST_WINDOWS, min(_MOST_WINDOWS, fitting))


@dataclass(frozen=True)
class Intervals:
    levels: tuple[int, ...]
    half_widths: Tensor  # [level, channel, step], standardised, on the CPU
    sizes: Tensor | None = None  # [series, channel]: each series' factor on them, on the CPU

    @classmethod
    def calibrate(cls, step: ForwardStep, validation: Windows, batch_size: int, units: Units) -> "Intervals":
        order = sample_of(validation, sample_size(step))
        sizes = torch.empty(step.target_count, step.shape.pred_len, len(order), device=step.runtime.device)
        done = 0
        for batch, forecast in step.over(validation, batch_size, order):
            sizes[..., done : done + len(forecast)] = _error_sizes(batch, forecast).permute(1, 2, 0)
            done += len(forecast)
        sizes = sizes.cpu()
        typical = None
        if units.is_users_file and len(units.spans.ids) > 1:
            before_test = torch.cat([units.splits.train.starts, units.splits.val.starts])
            typical = typical_errors(step, validation, before_test.numpy(), units.spans, batch_size)
            sizes /= typical[units.series(validation.starts[order])].T[:, None]
        ranked = sizes.numpy()
        ranked.sort()  # filled labels are NaN, and sort last
        counts = np.count_nonzero(~np.isnan(ranked), axis=-1, keepdims=True)
        # The split-conformal rank: the ⌈(n + 1)·level⌉-th smallest of n.
        ranks = (np.minimum(-(-(counts + 1) * level // 100), counts) - 1 for level in LEVELS)
        widths = [np.take_along_axis(ranked, rank, axis=-1)[..., 0] for rank in ranks]
        has_too_few = counts[..., 0] < LEVELS[-1] / (100 - LEVELS[-1])  # for the highest level's rank
        if has_too_few.any():
            widths = list(np.where(has_too_few, _pooled_widths(sizes), widths))
        return cls(LEVELS, torch.from_numpy(np.stack(widths)), typical)

    @classmethod
    def load(cls, path: Path) -> "Intervals":
        tensors, facts = read_tensors(path)
        return cls(tuple(facts["levels"]), tensors["half_widths"], tensors.get("sizes"))

    def save(self, path: Path) -> None:
        sizes = {} if self.sizes is None else {"sizes": self.sizes}
        write_tensors(path, {"half_widths": self.half_widths, **sizes}, levels=self.levels)


def _pooled_widths(sizes: Tensor) -> np.ndarray:
    """[level, channel, step] from few `sizes` [channel, step, window]: their shape is that of all."""
    by_channel = sizes.nanmean((1, 2), keepdim=True)
    by_step = (sizes / by_channel).nanmean((0, 2), keepdim=True).nan_to_num(1)
    typical = by_channel * (1 + by_step) / 2  # half-way, as few windows show a step's own only roughly
    ratios = (sizes / typical).numpy()
    ratios = ratios[np.isfinite(ratios)]
    # Overlapping windows have few labels of their own, and a size from few is often too small.
    margin = 1 + 1 / (sizes.shape[1] + sizes.shape[2] - 1)
    return np.stack([margin * multiple_of(ratios, level) * typical[..., 0].numpy() for level in LEVELS])


def typical_errors(
    step: ForwardStep,
    like: Windows,
    starts: np.ndarray,
    spans: Spans,
    batch_size: int,
    usual: Tensor | None = None,
) -> Tensor:
    """Each series' mean absolute error [series, channel] on evenly spaced windows among `starts`.

    One more window counts at `usual`, by default the median series' error, for those with few or none.
    """
    starts, steps = np.sort(starts), step.shape.pred_len
    firsts, stops = np.searchsorted(starts, spans.starts), np.searchsorted(starts, spans.stops)
    counts = np.minimum(stops - firsts, max(_WINDOWS_A_SERIES, _ERRORS_A_SERIES // steps))
    series = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(series)) - (counts.cumsum() - counts)[series] + 0.5) / counts[series]
    chosen = starts[firsts[series] + (shares * (stops - firsts)[series]).astype(int)]
    errors, done = Errors(steps, step.target_count, max(len(counts), 2)), 0
    for batch, forecast in step.over(like.moved(torch.from_numpy(chosen), steps), batch_size):
        errors.add(
            forecast, batch.label, batch.observed, torch.from_numpy(series[done : done + len(forecast)])
        )
        done += len(forecast)
    _, absolute, labels = torch.from_numpy(errors.by_series()[:, : len(counts)])
    if usual is None:
        usual = (absolute / labels).nanmedian(dim=0).values.nan_to_num(1)
    return ((absolute + steps * usual) / (labels + steps)).clamp_min(1e-6).float()


class Coverage:
    """The share of test labels inside each interval, over a random sample of the test windows."""

    def __init__(self, intervals: Intervals, windows: Windows, count: int, units: Units) -> None:
        self.intervals, self.starts, self.units = intervals, windows.starts, units
        self.chosen = torch.zeros(len(windows), dtype=torch.bool).index_fill_(
            0, sample_of(windows, count), True
        )
        self._half_widths = intervals.half_widths
        self._counts: Tensor | float = 0.0  # of the labels, then of those inside each interval

    def add(self, first: int, batch: Batch, forecast: Tensor) -> None:
        picked, device = self.chosen[first : first + len(forecast)].nonzero()[:, 0], forecast.device
        if not len(picked):
            return
        sizes = _error_sizes(batch, forecast).index_select(0, upload(picked, device))
        if self.intervals.sizes is not None:
            typical = self.intervals.sizes[self.units.series(self.starts[first + picked])]
            sizes /= upload(typical, device)[..., None]
        self._half_widths = upload(self._half_widths, device)
        counts = [(sizes <= bound).count_nonzero() for bound in (math.inf, *self._half_widths)]
        self._counts += summable(torch.stack(counts))

    def finish(self) -> dict[str, object]:
        labels, *inside = torch.as_tensor(self._counts).tolist()
        shares = [count / (labels or math.nan) for count in inside]
        coverage = dict(zip(map(str, self.intervals.levels), shares, strict=True))
        return {"intervals": {"coverage": coverage, "windows": int(self.chosen.sum())}}


def _error_sizes(batch: Batch, forecast: Tensor) -> Tensor:
    """[batch, channel, step], NaN where the label was filled in."""
    sizes = (batch.label.mT - forecast.mT).abs_()
    return sizes if batch.observed is None else sizes.masked_fill_(~batch.observed.mT, math.nan)
