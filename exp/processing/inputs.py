"""Where each series of a file ends and what follows it, with a fallback for those that no model can take."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import pandas as pd

from distdf.data_provider import DataOptions, Latest, Spans, Table, future_of
from distdf.data_provider.errors import listed
from distdf.exp.processing.options import ProcessingOptions
from distdf.exp.processing.prediction import Prediction
from distdf.exp.processing.quantiles import Quantiles, bands_of, conformal
from distdf.exp.processing.repair import repair_anomalies
from distdf.layers.seasons import last_season

_MOST_NAMED = 20


class ForecastInputs:
    """A file's rows, `as_read` and as the repaired `table`, and the `future` that follows them.

    Arrays have one entry for each id. One that has `ended` gets empty cells, on the others' dates.
    """

    def __init__(
        self,
        table: Table,
        horizon: int,
        options: DataOptions,
        processing: ProcessingOptions,
        plan: pd.DataFrame | None = None,
    ) -> None:
        self.as_read, self.horizon, self.processing = table, horizon, processing
        self.future = future_of(table, horizon, options, plan, notes_ends=False)
        self.spans, future = Spans.of(table), self.future
        self.stops = self.spans.stops
        self.lengths = self.stops - np.array([series.start for series in future.series])
        self.table, self._notes = repair_anomalies(table, self.stops - self.lengths, self.stops, processing)
        leader = int(np.argsort(future.position, kind="stable")[-1 - len(future.position) // 10])
        behind = future.position[leader] - future.position
        self._lags = (behind > 0) & table.layout.is_dated
        # Where most series end on days of their own, as in a competition's file, none has ended early.
        self.ended = future.ended & (behind >= horizon) & (np.mean(behind < horizon) >= 0.5)
        self._dated_like = np.where(self.ended, leader, np.arange(len(behind)))

    @property
    def never_negative(self) -> np.ndarray:
        """[ids, targets]"""
        return np.minimum.reduceat(self.as_read.values, self.spans.starts)[:, self.table.targets] >= 0

    def rows(self, count: int) -> np.ndarray:
        """Each series' last `count` table rows. Before its start, its first row stands in."""
        return self.stops[:, None] - np.minimum(np.arange(count, 0, -1), self.lengths[:, None])

    def latest(self, seq_len: int) -> Latest:
        """Each id's last `seq_len` rows as they were read, with the dates and marks that follow."""
        table, future, rows, steps = self.as_read, self.future, self.rows(seq_len), self.horizon
        return Latest(
            ids=[str(name) for name in self.spans.ids] if table.layout.id_col else None,
            history=table.values[rows],
            history_marks=table.marks[rows],
            horizon_marks=future.marks,
            position=future.position,
            history_times=[table.index[first : last + 1] for first, last in rows[:, [0, -1]]],
            horizon_times=[future.times[at * steps : (at + 1) * steps] for at in self._dated_like],
            notes=[*table.notes, *future.notes, *self._notes],
        )

    def fall_back(self, prediction: Prediction, chosen: np.ndarray) -> None:
        """Put the fallback in place of the forecasts of the `chosen` [ids, targets]."""
        for series_id in np.flatnonzero(chosen.any(axis=1)).tolist():
            forecast, quantiles = self._fallback(series_id)
            places = [(prediction.forecast, forecast), (prediction.median, forecast)]
            for level, band in bands_of(quantiles, list(prediction.bands)).items():
                places += zip(prediction.bands[level], band, strict=True)
            for place, own in places:
                if place is not None:
                    np.copyto(place[series_id], own, where=chosen[series_id])

    def _fallback(self, series_id: int) -> tuple[np.ndarray, Quantiles]:
        """The seasonal naive forecast [horizon, targets], and normal quantiles from the id's own changes."""
        stop, length = self.stops[series_id], self.lengths[series_id]
        values = self.table.values[stop - length : stop][:, self.table.targets]
        repeated = last_season(self.table.season, length, self.horizon)
        forecast, season = values[repeated], -repeated[0]
        lag = season if length >= season + 3 else 1
        # With too few rows to show a change, only the size is known.
        changes = values[lag:] - values[:-lag] if length > 2 else values / 2
        seasons = np.arange(self.horizon)[:, None] // season + 1
        spread = np.sqrt(np.square(changes).mean(axis=0) * seasons)
        return forecast, conformal(forecast, lambda level: NormalDist().inv_cdf(0.5 + level / 200) * spread)

    def fallback_notes(self, needed_rows: int = 1) -> Iterator[str]:
        """On the ids that have fewer than `needed_rows`, have ended, or lag behind."""
        is_short, is_lagging = (self.lengths < needed_rows) & ~self.ended, self._lags & ~self.ended
        if is_short.any():
            yield (
                f"Too short for the model's {needed_rows:,} rows of history, so forecast by the last "
                f"season or value{self.named(is_short)}."
            )
        if self.ended.any():
            yield f"Ended before the rest of the file, so left empty{self.named(self.ended)}."
        if is_lagging.any():
            yield f"Behind the others, and forecast from their own last value{self.named(is_lagging)}."

    def named(self, is_chosen: np.ndarray | np.bool_, lead: str = ": ") -> str:
        """The chosen ids as the end of a sentence, such as ": series 'a', 'b'". Empty without ids."""
        ids, layout = self.spans.ids, self.table.layout
        names = (" ".join(layout.id_parts(ids[at] or "")) for at in np.flatnonzero(is_chosen))
        return f"{lead}series {listed(names, _MOST_NAMED)}" if layout.id_col else ""
