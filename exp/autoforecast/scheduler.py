"""Candidates go through the lines together, a block at a time. The costliest leave when time grows short."""

import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from distdf.exp.autoforecast import tasks as _block_work
from distdf.exp.autoforecast.candidates import Candidate, Line
from distdf.exp.autoforecast.tasks import Block, Part
from distdf.exp.autoforecast.workers import Workers

_BLOCKS_BEFORE_PROJECTING = 3  # the first may pay for imports
_LATEST_BLOCKS = 15


@dataclasses.dataclass
class Work:
    """What one candidate has done so far. It can be stored, and carried on."""

    backtests: np.ndarray  # [origins, lines, horizon]
    outlook: np.ndarray  # [lines, horizon, ...]
    seconds: np.ndarray  # [lines], NaN until that line is done

    def add(self, block: range, part: Part) -> None:
        self.backtests[:, block], self.outlook[block] = part.backtests, part.outlook
        self.seconds[block] = part.seconds / len(block)


class Round:
    """`fits` holds those that are still in: for each, the fitted candidate by shift, 0 being the end."""

    def __init__(
        self, candidates: Sequence[Candidate], shifts: Sequence[int], workers: Workers, deadline: float
    ) -> None:
        # An accelerator is this process's alone. What was fitted on it forecasts on the workers' CPUs.
        self._fitters = workers if candidates[0].runtime.device.type == "cpu" else Workers()
        self.workers = self._fitters if candidates[0].is_pretrained else workers
        self.shifts, self.deadline = shifts, deadline
        self.fits = {one.name: dict.fromkeys([*one.origins_among(shifts), 0], one) for one in candidates}
        self.dropped: dict[str, str | None] = {}  # with the cause, or None for want of time
        self.fitting_seconds = dict.fromkeys(self.fits, 0.0)
        self._rates: dict[str, list[float]] = {name: [] for name in self.fits}

    def fit(self, pooled: Callable[[int], list[Line]]) -> None:
        """`pooled(shift)` are the lines to learn from, as they were then."""

        def tasks() -> Iterator[tuple[tuple[str, list[int]], tuple]]:
            for name, own in list(self.fits.items()):
                candidate, origins = own[0], [shift for shift in own if shift]
                served = [origins] if candidate.is_costly else [[shift] for shift in origins]
                for shifts in [*filter(None, served), [0]] if candidate.learns else ():
                    if time.monotonic() > self.deadline:
                        self._drop(name)
                    if name in self.fits:
                        yield (name, shifts), (candidate, pooled(shifts[0]))

        for (name, shifts), (fitted, seconds) in self._fitters.map(_block_work.fit, tasks()):
            if isinstance(fitted, str):
                self._drop(name, fitted)
            elif name in self.fits:
                self.fits[name] |= dict.fromkeys(shifts, fitted)
                self.fitting_seconds[name] += seconds

    def forecast(
        self,
        blocks: Sequence[range],
        block_of: Callable[[range], Block],
        works: Mapping[str, Work],
        done: Callable[[int], object],
    ) -> None:
        """Fill in what the `works` lack, and tell `done` of each so many lines."""
        for own in self.fits.values():
            own |= {shift: one if one.is_pretrained else one.on_cpu() for shift, one in own.items()}

        def tasks() -> Iterator[tuple[range, tuple]]:
            # In a mixed order, so that the first blocks show the cost of all.
            for block in (blocks[at] for at in np.random.default_rng(0).permutation(len(blocks))):
                self._keep_time(works)
                wanted = {
                    name: own for name, own in self.fits.items() if np.isnan(works[name].seconds[block[0]])
                }
                if wanted:
                    yield block, (block_of(block), self.shifts, wanted, self.deadline - time.monotonic())
                elif self.fits:
                    done(len(block))

        for block, parts in self.workers.map(_block_work.forecast, tasks()):
            for name, part in parts.items():
                if isinstance(part, Part):
                    works[name].add(block, part)
                    self._rates[name].append(part.seconds / len(block))
                else:
                    self._drop(name, part)
            done(len(block))
            if not self.fits:
                break

    def _keep_time(self, works: Mapping[str, Work]) -> None:
        left = (self.deadline - time.monotonic()) * self.workers.count
        rates = {
            name: float(np.median(own[-_LATEST_BLOCKS:])) if len(own) >= _BLOCKS_BEFORE_PROJECTING else 0.0
            for name, own in self._rates.items()
        }
        # The quick are served in their order: the first of them pays for work that the others share.
        for name in sorted(self.fits, key=lambda name: 0 if self.fits[name][0].is_quick else rates[name]):
            lines = int(np.count_nonzero(np.isnan(works[name].seconds)))
            needed = lines * rates[name]
            if lines and needed > left and not self.fits[name][0].is_baseline:
                self._drop(name)
            else:
                left -= needed

    def _drop(self, name: str, cause: str | None = None) -> None:
        if self.fits.pop(name, None):
            self.dropped[name] = cause
