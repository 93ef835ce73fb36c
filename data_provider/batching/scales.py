"""The units of each series: a shop that sells 5 and one that sells 5,000 reach the model alike."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distdf.data_provider.errors import DataError
from distdf.data_provider.tables.table import Table

_SWITCH_STD = 0.5
_CONSTANT = 1e-13  # rounding gives a constant a deviation near 1e-16 of its size, which is not a scale


@dataclass(frozen=True, eq=False)
class Scaler:
    """Each channel's mean and deviation, float64. Arrays have channels last: all, or those in `channels`.

    In a file of many series they are [series, channels], and `of` picks the series of some windows.
    """

    mean: np.ndarray
    std: np.ndarray

    def of(self, series: np.ndarray) -> "Scaler":
        """For values [windows, steps, channels], whose series have these numbers."""
        return self if self.mean.ndim == 1 else Scaler(self.mean[series, None], self.std[series, None])

    def transform(self, values: np.ndarray, channels: list[int] | slice = slice(None)) -> np.ndarray:
        self._require_series()
        return (values - self.mean[..., channels]) / self.std[..., channels]

    def inverse(self, values: np.ndarray, channels: list[int] | slice = slice(None)) -> np.ndarray:
        self._require_series()
        mean, std = self.mean[..., channels], self.std[..., channels]
        # Rounding would bring a 0 back as 3e-06, and a percentage error divides by it.
        return np.where(values == (-mean / std).astype(values.dtype), 0, values * std + mean)

    def _require_series(self) -> None:
        if self.mean.ndim == 2:
            raise DataError("Each series has its own scale. Say whose values these are: `scaler.of(series)`.")


class Spans(NamedTuple):
    """The rows of each id. A series that was split at a long gap is one span."""

    ids: list[str | None]
    starts: np.ndarray
    stops: np.ndarray

    @classmethod
    def of(cls, table: Table) -> "Spans":
        stops = {series.id: series.stop for series in table.series}
        return cls(list(stops), np.array([0, *stops.values()][:-1]), np.array([*stops.values()]))

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        """Which series each row belongs to."""
        return np.searchsorted(self.stops, rows, side="right")

    def rows_in(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """How many rows each series has in the ranges `first` to `stop`."""
        return np.bincount(
            self.numbers(np.minimum(first, self.stops[-1] - 1)), stop - first, len(self.ids)
        ).astype(int)

    def leading(self, rows: np.ndarray) -> np.ndarray:
        """A mask of the first `rows` rows of each series."""
        lengths = np.column_stack([rows, self.stops - self.starts - rows]).ravel()
        return np.repeat(np.tile([True, False], len(rows)), lengths)

    def spread(self, per_series: np.ndarray) -> np.ndarray:
        """A value of each series, for each of its rows."""
        return np.repeat(per_series, self.stops - self.starts, axis=0)

    def mean(self, values: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Of each series; 0 where nothing counts."""
        sums = np.add.reduceat(np.where(where, values, 0), self.starts, dtype=float)
        return sums / np.maximum(np.add.reduceat(where, self.starts, dtype=np.int64), 1)


@dataclass(frozen=True, eq=False)
class Scales:
    """What a run remembers of each series. Columns are the channels, then the covariates."""

    ids: list[str | None]
    mean: np.ndarray  # [series, columns]
    std: np.ndarray
    never_negative: np.ndarray  # [series, channels]
    first: np.ndarray  # [series]: the position of its first row
    rows: np.ndarray  # [series]: how many rows from there were measured

    @classmethod
    def measure(cls, table: Table, rows: np.ndarray, before_test: np.ndarray | None = None) -> "Scales":
        """On the observed cells in the first `rows` rows of each series.

        What those leave open is decided by its `before_test` first rows: by default, all.
        """
        spans, channels = Spans.of(table), table.values.shape[1]
        measured, moments = spans.leading(rows), []
        early = spans.leading(spans.stops - spans.starts if before_test is None else before_test)
        for channel, values in enumerate(table.values.T):
            seen = np.ones(len(values), bool) if table.observed is None else table.observed[:, channel]
            moments.append(_moments(spans, values, measured & seen, early & seen))
        for values in table.known.T:
            if np.isin(values[early], (0, 1)).all():  # a switch is the same in every series, and may be rare
                moments.append((np.zeros(len(rows)), np.full(len(rows), _SWITCH_STD)))
            else:
                moments.append(_moments(spans, values, measured, early))
        mean, std = np.moveaxis(np.array(moments), 0, 2)
        lowest = np.minimum.reduceat(table.values[:, :channels], spans.starts)
        return cls(spans.ids, mean, std, lowest >= 0, table.position[spans.starts], rows)

    @property
    def scaler(self) -> Scaler:
        """Of the channels."""
        channels = self.never_negative.shape[1]
        return Scaler(self.mean[:, :channels], self.std[:, :channels])

    @property
    def known_scaler(self) -> Scaler:
        channels = self.never_negative.shape[1]
        return Scaler(self.mean[:, channels:], self.std[:, channels:])

    def carried_to(self, table: Table) -> "Scales":
        """For a later file. An unseen series is measured on all of its own rows.

        A series that comes with the rows that were measured is measured on them again. That changes nothing,
        unless its unit has changed.
        """
        spans = Spans.of(table)
        places, lengths = places_in(self.ids, spans.ids), spans.stops - spans.starts
        is_whole = (table.position[spans.starts] == self.first[places]) & (lengths >= self.rows[places])
        is_whole &= (places >= 0) & (len(self.ids) > 1)
        own = Scales.measure(table, np.where(is_whole, self.rows[places], lengths))
        is_switch = ((self.mean == 0) & (self.std == _SWITCH_STD)).all(axis=0)
        is_kept = ~is_whole[:, None] | np.isclose(own.mean, self.mean[places], rtol=_CONSTANT, atol=0)
        for new, stored in ((own.mean, self.mean), (own.std, self.std)):
            np.copyto(new, stored[places], where=is_switch | (is_kept & (places >= 0)[:, None]))
        own.never_negative[places >= 0] &= self.never_negative[places[places >= 0]]
        return own

    def to_dict(self) -> dict[str, Any]:
        return {name: value if name == "ids" else value.tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Scales":
        return cls(
            stored["ids"], **{name: np.array(value) for name, value in stored.items() if name != "ids"}
        )


def places_in(stored: list[str | None], ids: list[str | None]) -> np.ndarray:
    """Where each of `ids` stands among the `stored` ones, or -1. A run's only series needs no name."""
    if len(stored) == len(ids) == 1 and None in (*stored, *ids):
        return np.zeros(1, int)
    places = {name: place for place, name in enumerate(stored)}
    return np.array([places.get(name, -1) for name in ids])


def _moments(
    spans: Spans, values: np.ndarray, measured: np.ndarray, early: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A series that is constant in the `measured` rows has no scale there.

    It takes that of its `early` rows, else its own size, else the other series' usual scale in theirs.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        mean = spans.mean(values, measured)
        squares = np.square(values - spans.spread(mean))
        std = np.sqrt(spans.mean(squares, measured))
        if (std <= _CONSTANT * np.abs(mean)).any():
            own = np.sqrt(spans.mean(np.square(values - spans.spread(spans.mean(values, early))), early))
            usual = np.median(own[own > 0]) if (own > 0).any() else 1.0
            for fallback in (np.sqrt(spans.mean(squares, early)), np.abs(mean), usual):
                std = np.where(std <= _CONSTANT * np.abs(mean), fallback, std)
    return mean, std
