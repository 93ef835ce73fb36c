"""Where each series of a file ends and what follows it, and what is done to any forecast of them."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from distdf.data_provider import DAY, DataOptions, Latest, Spans, Table, future_of, wall_clock
from distdf.data_provider.errors import listed
from distdf.exp.errors import UsageError
from distdf.exp.processing.anomalies import Anomaly, Kind
from distdf.exp.processing.covariates import note_on_plan
from distdf.exp.processing.history import CIRCLE, History, Prepared
from distdf.exp.processing.options import ProcessingOptions
from distdf.exp.processing.prediction import Prediction
from distdf.exp.processing.repair import note_on, without_ignored
from distdf.exp.processing.series_stats import SeriesStats, from_panel

_MOST_NAMED = 20
_MOST_VALUES = 50_000_000  # of one forecast: ids × targets × steps
_MOST_ROWS = 10_000  # of a series, unless its seasons and horizon ask for more
_SILENT_SEASONS, _SILENT_ROWS = 4, 12  # behind by the more of these, an id has ended whatever the horizon
_CURRENT = 1 / 3  # of the ids: if so many go on to the end, the file has one
_SHOW_UNFINISHED = 1 / 3  # of the series that end together: if so many look unfinished, the row is


class ForecastInputs:
    """A file's rows, `as_read` and as the `table` without ignored periods, and the `future` that follows.

    Arrays have one entry for each id, and places count the targets of each id in turn. What has `ended`
    [ids, targets] gets empty cells. Each place is `prepared`; `for_model` repairs the `table` itself.
    """

    def __init__(
        self,
        table: Table,
        horizon: int,
        options: DataOptions,
        processing: ProcessingOptions,
        plan: pd.DataFrame | None = None,
        for_model: bool = False,
    ) -> None:
        self.as_read, self.horizon, self.processing = table, horizon, processing
        self.spans, self._for_model = Spans.of(table), for_model
        count = len(self.spans.ids) * len(table.targets)
        if count * horizon > _MOST_VALUES:
            raise UsageError(
                f"{horizon:,} steps of {count:,} series are more than the limit of {_MOST_VALUES:,} values. "
                f"Lower --pred_len to {_MOST_VALUES // count:,}, or split the file by series."
            )
        self.future = future = future_of(table, horizon, options, plan)
        self.table = without_ignored(table, processing.ignore)
        self.stops, self.lengths = future.stops, future.lengths
        behind, has_ended = _ends(future.position * table.layout.is_dated, horizon, table.season)
        self.ended, self._lags = future.ended_targets | has_ended[:, None], (behind > 0) & ~has_ended
        self._dated_like = np.where(has_ended, np.argmax(behind == 0), np.arange(len(behind)))
        self.times = None  # on the wall clock: of the rows, and [ids, horizon]
        if table.times is not None:
            self.times = wall_clock(table.times), wall_clock(future.times).reshape(-1, horizon)
        self._unfinished = set[int]()
        self.prepared = [self._prepared(place) for place in range(count)]
        current = np.flatnonzero((behind == 0)[:, None] & ~self.ended).tolist()
        seen = {at for at in current for one in self.prepared[at].anomalies if one.kind is Kind.UNFINISHED}
        if len(seen) >= _SHOW_UNFINISHED * len(current):
            self._unfinished = {at for at in set(current) - seen if _is_lowest_of_late(self.prepared[at])}
            for place in self._unfinished:
                self.prepared[place] = self._prepared(place)
        if for_model:
            self.table = dataclasses.replace(self.table, values=self.table.values.copy())
            places = itertools.product(self.stops, table.targets)
            for (stop, channel), own in zip(places, self.prepared, strict=True):
                self.table.values[stop - len(own.values) : stop, channel] = own.values

    def history(self, place: int, longest_season: int = 1) -> History:
        """Of one target of one id, from its own first value. One without any has a single 0."""
        table, (series_id, target) = self.table, divmod(place, len(self.table.targets))
        stop, channel = self.stops[series_id], table.targets[target]
        most = max(_MOST_ROWS, 10 * (max(longest_season, table.season) + self.horizon))
        values = table.values[stop - min(self.lengths[series_id], most) : stop, channel]
        if np.isnan(values[0]):
            values = np.zeros(1) if np.isnan(values[-1]) else values[~np.isnan(values)]
        rows = slice(stop - len(values), stop)
        return History(
            values,
            np.ones(len(values), bool) if table.observed is None else table.observed[rows, channel],
            np.concatenate([table.known[rows], self.future.known[series_id]], dtype=float),
            table.season,
            self.times and np.concatenate([self.times[0][rows], self.times[1][series_id]]),
            table.layout.step.length / DAY if self.times else 0,
            len(table.layout.holiday_names),
            self.processing,
            place in self._unfinished,
        )

    def _prepared(self, place: int) -> Prepared:
        """Without its covariates, which are large."""
        return self.history(place).prepared(not self._for_model)._replace(known=np.empty(0))

    def finish(self, prediction: Prediction, stats: SeriesStats, floored: np.ndarray) -> Prediction:
        """The `prediction` clipped, holding the other readings, 0 where closed and empty where ended."""
        targets = len(self.table.targets)
        each = [self.history(at).readings(own) for at, own in enumerate(self.prepared) if prediction.bands]
        readings = [from_panel(np.array(own), targets) for own in zip(*each, strict=True)]
        closed = from_panel(np.array([one.closed for one in self.prepared]), targets)
        is_angle = np.reshape([one.bearing is not None for one in self.prepared], (-1, targets))
        prediction = prediction.clipped(stats, floored & ~is_angle, self.processing.max_value, readings)
        # The bounds turn with the forecast, so that they stay on either side of it.
        turns = np.where(is_angle[:, None], prediction.forecast // CIRCLE * CIRCLE, 0)
        return prediction.changed(
            lambda values: np.where(self.ended[:, None], np.nan, np.where(closed, 0, values - turns))
        )

    @property
    def never_negative(self) -> np.ndarray:
        """[ids, targets]"""
        return ~(np.fmin.reduceat(self.as_read.values, self.spans.starts)[:, self.table.targets] < 0)

    def latest(self, seq_len: int) -> Latest:
        """Each id's last `seq_len` rows as they were read, with the dates and marks that follow."""
        latest = Latest.of(self.as_read, self.future, seq_len, np.arange(len(self.stops)))
        notes = [*self.table.notes, *self.future.notes, *self._notes()]
        times = [latest.horizon_times[at] for at in self._dated_like]
        return dataclasses.replace(latest, horizon_times=times, notes=notes)

    def _notes(self) -> Iterator[str]:
        live = {at: own for at, own in enumerate(self.prepared) if not self.ended.flat[at]}
        found = defaultdict[tuple[int, bool], list[tuple[str, int, Anomaly]]](list)
        for place, own in live.items():
            start = self.stops[place // len(self.table.targets)] - len(own.values)
            for one in own.anomalies:
                found[one.kind.value, one in own.repairs].append((self._name(place), start, one))
        for (_, is_repaired), alike in sorted(found.items()):
            yield note_on(self.table, alike, is_repaired)
        for said, places in {
            "A running total, so forecast by its increments": [at for at in live if live[at].total],
            "An angle, so forecast on the circle": [at for at in live if live[at].bearing is not None],
            "Ended before the rest of the file, so left empty": np.flatnonzero(self.ended).tolist(),
        }.items():
            if places:
                yield f"{said}: {listed(map(self._name, places), _MOST_NAMED)}."
        if self._lags.any():
            yield f"Behind the others, and forecast from their own last value{self.named(self._lags)}."
        is_far = np.any([own.is_far_plan for own in live.values()], axis=0)
        if is_far.any() and not self._for_model:
            yield note_on_plan(self.table.layout.known_names, is_far)

    def _name(self, place: int) -> str:
        series_id, target = divmod(place, len(self.table.targets))
        name = self.table.columns[self.table.targets[target]]
        return f"{name} of series {self._id(series_id)}" if self.table.layout.id_col else name

    def _id(self, series_id: int) -> str:
        return " ".join(self.table.layout.id_parts(self.spans.ids[series_id] or ""))

    def named(self, is_chosen: np.ndarray | np.bool_, lead: str = ": ") -> str:
        """The chosen ids as the end of a sentence, such as ": series 'a', 'b'". Empty without ids."""
        names = map(self._id, np.flatnonzero(is_chosen).tolist())
        return f"{lead}series {listed(names, _MOST_NAMED)}" if self.table.layout.id_col else ""


def _ends(positions: np.ndarray, horizon: int, season: int) -> tuple[np.ndarray, np.ndarray]:
    """By how many steps each id is behind the file's end, and whether it has ended."""
    ends, counts = np.unique(positions, return_counts=True)
    commonest, late = ends[counts == counts.max()][-1], np.quantile(positions, 0.9, method="higher")
    is_shared = counts.max() > 1 and commonest >= late
    behind = (commonest if is_shared else late) - positions
    # Where series end on days of their own, as in a competition's file, none has ended early.
    is_shared |= np.mean(behind < horizon) >= _CURRENT
    return behind, is_shared & (behind >= np.clip(horizon, 3, max(_SILENT_SEASONS * season, _SILENT_ROWS)))


def _is_lowest_of_late(own: Prepared) -> bool:
    """Whether its last value is lower than any of late, as an unfinished sum would be."""
    values = own.values
    return bool(len(values) > 1 and own.observed[-1] and 0 <= values[-1] < values[-6:-1].min())
