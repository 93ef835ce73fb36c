"""Candidates go through the series together, a block at a time. The costliest leave when time grows short."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import torch

from distdf.exp.autoforecast import tasks
from distdf.exp.autoforecast.candidates import Candidate, TargetSeries
from distdf.exp.autoforecast.panel import Source
from distdf.exp.autoforecast.tasks import Work
from distdf.exp.autoforecast.workers import Workers

_BLOCKS_BEFORE_PROJECTING = 3  # the first may pay for imports
_LATEST_BLOCKS = 15


class Round:
    """`fits` holds those that are still in: for each, the fitted candidate by shift, 0 being the end."""

    def __init__(
        self, candidates: Sequence[Candidate], shifts: Sequence[int], workers: Workers, deadline: float
    ) -> None:
        # A GPU is this process's alone: only training by gradients and pretrained models gain from it.
        candidates = [one if one.calls_backward or one.is_pretrained else one.on_cpu() for one in candidates]
        stays_here = any(one.is_pretrained and one.runtime.device.type != "cpu" for one in candidates)
        self.workers = Workers() if stays_here else workers
        self.shifts, self.deadline = shifts, deadline
        self.fits = {one.name: dict.fromkeys([*one.origins_among(shifts), 0], one) for one in candidates}
        self.dropped: dict[str, str | None] = {}  # with the cause, or None for want of time
        self.fitting_seconds = dict.fromkeys(self.fits, 0.0)
        self._rates: dict[str, list[float]] = {name: [] for name in self.fits}

    def fit(self, pooled: Callable[[int], list[TargetSeries]]) -> None:
        """Fit those that learn. `pooled(shift)` are the series to learn from, as they were then."""

        def arguments(names: list[str]) -> Iterator[tuple[tuple[str, list[int]], tuple]]:
            for name in names:
                *origins, _ = self.fits[name]
                candidate = self.fits[name][0]
                served = [origins] if candidate.is_costly and origins else [[shift] for shift in origins]
                for shifts in [*served, [0]]:
                    if time.monotonic() > self.deadline:
                        self.drop(name)
                    if name in self.fits:
                        yield (name, shifts), (candidate, pooled(shifts[0]))

        # Where a GPU is visible, even unused, one `backward` starts threads, and later forks cannot call it.
        learners = {name: own[0] for name, own in self.fits.items() if own[0].learns}
        here = [name for name, one in learners.items() if one.calls_backward and _sees_accelerator(one)]
        anywhere = [name for name in learners if name not in here]
        for workers, names in (self.workers, anywhere), (Workers(), here):
            for (name, shifts), (fitted, seconds) in workers.map(tasks.fit, arguments(names)):
                if isinstance(fitted, str):
                    self.drop(name, fitted)
                elif name in self.fits:
                    self.fits[name] |= dict.fromkeys(shifts, fitted)
                    self.fitting_seconds[name] += seconds

    def forecast(
        self,
        blocks: Sequence[range],
        panel: Sequence[Source],
        works: Mapping[str, Work],
        done: Callable[[int], object],
    ) -> None:
        """Fill in what the `works` lack, and tell `done` of each so many series."""
        for own in self.fits.values():
            own |= {shift: one if one.is_pretrained else one.on_cpu() for shift, one in own.items()}

        def arguments() -> Iterator[tuple[range, tuple]]:
            # In a mixed order, so that the first blocks show the cost of all.
            for block in (blocks[at] for at in np.random.default_rng(0).permutation(len(blocks))):
                self._keep_time(works)
                lacking = [name for name in self.fits if np.isnan(works[name].seconds[block[0]])]
                wanted = {name: self.fits[name] for name in lacking}
                if wanted:
                    seconds = self.deadline - time.monotonic()
                    yield block, (panel[block.start : block.stop], self.shifts, wanted, seconds)
                elif self.fits:
                    done(len(block))

        for block, parts in self.workers.map(tasks.forecast, arguments()):
            for name, part in parts.items():
                if isinstance(part, Work):
                    work = works[name]
                    work.backtests[:, block], work.forecast[block], work.seconds[block] = part
                    self._rates[name].append(part.seconds[0])
                else:
                    self.drop(name, part)
            done(len(block))
            if not self.fits:
                break

    def _keep_time(self, works: Mapping[str, Work]) -> None:
        """Drop the costliest candidates, until the others are projected to end by the deadline."""
        left = (self.deadline - time.monotonic()) * self.workers.count
        rates = {
            name: float(np.median(own[-_LATEST_BLOCKS:])) if len(own) >= _BLOCKS_BEFORE_PROJECTING else 0.0
            for name, own in self._rates.items()
        }
        # The quick are served in their order: the first of them pays for work that the others share.
        for name in sorted(self.fits, key=lambda name: 0 if self.fits[name][0].is_quick else rates[name]):
            missing = int(np.count_nonzero(np.isnan(works[name].seconds)))
            needed = missing * rates[name]
            if missing and needed > left and not self.fits[name][0].is_baseline:
                self.drop(name)
            else:
                left -= needed

    def drop(self, name: str, cause: str | None = None) -> None:
        if self.fits.pop(name, None):
            self.dropped[name] = cause


def _sees_accelerator(candidate: Candidate) -> bool:
    accelerator = getattr(torch, "accelerator", torch.cuda)  # which came with torch 2.6
    return candidate.runtime.device.type != "cpu" or accelerator.device_count() > 0
