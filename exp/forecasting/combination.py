"""What `forecast` stores: several candidates, each line's weights on them, and the sizes of its errors."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from distdf.data_provider import DataOptions, Layout, places_in, reread_table
from distdf.exp.errors import UsageError
from distdf.exp.forecasting._quantiles import bands_of, conformal
from distdf.exp.forecasting.candidates import CANDIDATES, Candidate, Line
from distdf.exp.forecasting.continuation import Continuation
from distdf.exp.forecasting.outlook import Prediction
from distdf.exp.store.run_folder import COMBINATION, CONFIG, RunFolder
from distdf.exp.store.storage import read_json, read_tensors, write_tensors

_MOST_ROWS = 10_000  # of a line, unless its seasons and horizon ask for more
_SHOWN_ROWS = 96
_PRIOR_ERRORS, _PRIOR_DEGREES = 40, 6  # so many errors of Student's t join those of the back-tests


@dataclasses.dataclass(frozen=True)
class Blend:
    """Arrays with a row for each line have one more at the end, for a line that was not back-tested."""

    weights: np.ndarray  # [lines + 1, candidates]
    sizes: np.ndarray  # [lines + 1]: the typical error, in the line's `error_unit`
    growth: np.ndarray  # [horizon]: each step's factor on it
    ratios: np.ndarray  # the sizes of the back-tests' errors, divided by both
    never_negative: np.ndarray  # [lines + 1]

    def multiple(self, level: float) -> float:
        """Of the typical error, to hold `level` percent of the errors."""
        from scipy.stats import t

        prior = t.ppf(0.5 + level / 200, _PRIOR_DEGREES) / t.expect(abs, (_PRIOR_DEGREES,))
        # A far quantile rests on the few errors beyond it, and so leans on the prior longer.
        evidence = len(self.ratios) * min(1, (100 - level) / 20)
        seen = np.percentile(self.ratios, level) if evidence else 0
        return float(evidence * seen + _PRIOR_ERRORS * prior) / (evidence + _PRIOR_ERRORS)


def lines_of(ends: Continuation, seasons: Sequence[int]) -> list[Line]:
    """Each target of each series, the targets changing fastest."""
    table, future, lines = ends.table, ends.future, []
    most = max(_MOST_ROWS, 10 * (max(seasons, default=1) + ends.horizon))
    for series, (stop, length) in enumerate(zip(ends.stops, ends.lengths, strict=True)):
        rows = slice(stop - min(length, most), stop)
        known = np.concatenate([table.known[rows], future.known[series]], dtype=float)
        marks = np.concatenate([table.marks[rows], future.marks[series]])
        for target in table.targets:
            observed = None if table.observed is None else table.observed[rows, target]
            position, season = int(future.position[series]), min(seasons, default=1)
            lines.append(Line(table.values[rows, target], known, marks, position, season, observed))
    return lines


@dataclasses.dataclass(frozen=True)
class CombinedRun:
    folder: RunFolder
    layout: Layout
    ids: list[str | None]
    candidates: list[Candidate]
    blend: Blend
    backtests: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))  # its own, for the page

    @property
    def targets(self) -> list[int]:
        return [place for place, name in enumerate(self.layout.columns) if name in self.layout.targets]

    @classmethod
    def open(cls, folder: RunFolder, device: str = "cpu") -> "CombinedRun":
        layout = Layout.from_dict(read_json(folder.results / CONFIG)["data"]["layout"])
        tensors, facts = read_tensors(folder.weights(COMBINATION))

        def arrays(owner: str) -> dict[str, Any]:
            names = (name for name in tensors if name.startswith(f"{owner}/"))
            return {name.partition("/")[2]: tensors[name].numpy() for name in names}

        candidates = [
            CANDIDATES[name](facts["horizon"], facts["seasons"], device=device)
            for name in facts["candidates"]
        ]
        for candidate in candidates:
            candidate.state = arrays(candidate.name)
        return cls(folder, layout, facts["ids"], candidates, Blend(**arrays("blend")), **arrays("run"))

    def save(self) -> None:
        owners = {"blend": vars(self.blend), **{one.name: one.state for one in self.candidates}}
        owners["run"] = {"backtests": self.backtests}
        write_tensors(
            self.folder.weights(COMBINATION),
            {
                f"{owner}/{name}": torch.tensor(array)
                for owner, own in owners.items()
                for name, array in own.items()
            },
            ids=self.ids,
            candidates=[one.name for one in self.candidates],
            horizon=self.candidates[0].horizon,
            seasons=self.candidates[0].seasons,
        )

    def predict(
        self,
        data: str | Path | pd.DataFrame,
        reading: DataOptions,
        levels: Sequence[float],
        pred_len: int | None = None,
        allow_negative: bool = False,
    ) -> Prediction:
        horizon = self.candidates[0].horizon
        if pred_len and pred_len > horizon:
            raise UsageError(
                f"{self.folder.name} was back-tested to step {horizon}. For {pred_len} steps, run "
                f"`run.py forecast --pred_len {pred_len}`."
            )
        ends = Continuation(reread_table(data, self.layout, reading), horizon, reading)
        return self.continued(ends, levels, allow_negative).first_steps(pred_len or horizon)

    def continued(
        self,
        ends: Continuation,
        levels: Sequence[float],
        allow_negative: bool,
        made: np.ndarray | None = None,
    ) -> Prediction:
        """`made` [candidates, lines, horizon] are the candidates' forecasts, if they are at hand."""
        seasons, targets = self.candidates[0].seasons, len(self.targets)
        lines, notes = lines_of(ends, seasons), list[str]()
        series = places_in(self.ids, ends.spans.ids)
        places = np.where(series[:, None] < 0, -1, series[:, None] * targets + np.arange(targets)).ravel()
        if made is None:
            made = np.array([self._forecast_of(one, lines, notes) for one in self.candidates])
        forecast = blended(made, self.blend.weights[places]).reshape(-1, targets, ends.horizon).swapaxes(1, 2)
        sizes = self.blend.sizes[places] * [line.error_unit for line in lines]
        typical = sizes.reshape(-1, 1, targets) * self.blend.growth[:, None]
        bands = bands_of(conformal(forecast, lambda level: self.blend.multiple(level) * typical), levels)
        latest = ends.latest(min(max(_SHOWN_ROWS, 4 * ends.horizon), int(ends.lengths.max())))
        if (series < 0).any():
            notes.append(
                f"New, so given the common weights: series {ends.named(np.flatnonzero(series < 0))}."
            )
        if (short := np.flatnonzero(ends.lengths < 2 * min(seasons, default=2))).size:
            whose = f": series {ends.named(short)}" if latest.ids else ""
            notes.append(f"With under two seasons of rows, the forecast and its interval are rough{whose}.")
        notes = [*latest.notes, *notes, *ends.fallback_notes()]
        prediction = Prediction(self, latest, forecast, bands, None, notes, ends.table.layout)
        ends.fall_back(prediction, np.flatnonzero(ends.ended))
        never_negative = ends.never_negative & self.blend.never_negative[places].reshape(-1, targets)
        return prediction if allow_negative else prediction.floored(never_negative)

    def _forecast_of(self, candidate: Candidate, lines: Sequence[Line], notes: list[str]) -> np.ndarray:
        with contextlib.suppress(ArithmeticError, ValueError):
            return candidate.forecast(lines)
        notes.append(f"{candidate.name} failed on these rows, and is left out.")
        return np.full((len(lines), candidate.horizon), np.nan)


def blended(forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[candidates, lines, steps] by [lines, candidates]. A forecast that is not finite has no weight."""
    counts = weights.T[..., None] * np.isfinite(forecasts)
    with np.errstate(invalid="ignore"):
        return (counts * np.nan_to_num(forecasts, posinf=0, neginf=0)).sum(axis=0) / counts.sum(axis=0)
