"""Days unlike their neighbours that no season finds: each holiday, and the turn of the month."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from distdf.data_provider import DAY, Layout
from distdf.data_provider.cleaning.public_holidays import holidays_by_name

# An effect counts by how far its square passes so many of its variances. Most series have no month's end.
_COMMON, _OWN, _OF_MONTHS = 0.0, 1.0, 12.0
_FEWEST_MONTHS, _FEWEST_USUAL_ROWS = 3, 10


class Calendar(NamedTuple):
    first: np.datetime64  # its first day
    events: np.ndarray  # [days, events]: how many fall in the step that is dated by each day
    thresholds: np.ndarray  # [events]: one of the three above
    is_weekly: bool

    @classmethod
    def of(cls, layout: Layout, first: np.datetime64, last: np.datetime64) -> "Calendar | None":
        """For times `first` to `last`. None for steps of over a week, of which nearly each has a holiday."""
        is_weekly = layout.step.length > DAY and not (layout.grid and layout.grid.cycle == "week")
        if not layout.is_dated or layout.step.length > 7 * DAY or (is_weekly and not layout.holidays):
            return None
        days = np.arange(first.astype("M8[D]") - 7, last.astype("M8[D]") + 8)
        columns = [] if is_weekly else [(column, _OF_MONTHS) for column in _turn_of_month(days)]
        if layout.holidays:
            years = days[[0, -1]].astype("M8[Y]").astype(int) + 1970
            by_name = holidays_by_name(layout.holidays, range(years[0], years[1] + 1))
            own = [np.isin(days, one) for one in by_name.values()]
            common = np.isin(days, days[np.any(own, axis=0)] if own else [])
            for is_day, threshold in [(common, _COMMON), *((one, _OWN) for one in own)]:
                if is_weekly:  # a week may be dated by its first day or by its last
                    steps = round(layout.step.length / DAY)
                    for span in range(steps), range(-steps, 0):
                        columns.append((np.sum([np.roll(is_day, -day) for day in span], axis=0), threshold))
                else:
                    neighbours = [np.roll(is_day, day) & ~common for day in (-1, 1)]
                    columns += [(column, threshold) for column in (is_day, *neighbours)]
        events, thresholds = zip(*columns, strict=True)
        return cls(days[0], np.column_stack(events).astype(np.int8), np.array(thresholds), is_weekly)

    def effects(self, values: np.ndarray, times: np.ndarray, season: int) -> tuple[np.ndarray, ...]:
        """What events added to `values` [rows], and their factor and offset for the rest of `times`."""
        days = (times.astype("M8[D]") - self.first).view(np.int64)
        rows, ahead, events = len(values), len(days) - len(values), self.events[days]
        is_event, nothing = events[:rows].any(axis=1), (np.zeros(rows), np.ones(ahead), np.zeros(ahead))
        if not is_event.any() or np.count_nonzero(~is_event) < _FEWEST_USUAL_ROWS:
            return nothing
        rows_a_day = rows / (days[rows - 1] - days[0] + 1)
        width = 9 if self.is_weekly else max(round(21 * rows_a_day), 9)
        is_share = values.min() >= 0
        usual = _usual(values, ~is_event, 1 if self.is_weekly else season, width, is_share)
        size = usual if is_share else np.ones(rows)
        scale = np.abs(size).mean()
        if not scale:
            return nothing
        # Rows count alike at every level, unless they are so low that their shares are mere noise.
        unit = np.maximum(size, scale / 2)
        inputs, labels = events[:rows][is_event] * (size / unit)[is_event, None], (values - usual) / unit
        has_few_rows = np.count_nonzero(inputs, axis=0) < _FEWEST_MONTHS * rows_a_day
        is_rare = (self.thresholds == _OF_MONTHS) & has_few_rows
        noise = np.square(labels[~is_event]).mean()
        effects = _shrunk(inputs * ~is_rare, labels[is_event], self.thresholds, noise, max(rows_a_day, 1))
        past, coming = np.split(events @ effects, [rows])
        if is_share:
            return values - np.maximum(values - past * size, 0), np.maximum(1 + coming, 0), np.zeros(ahead)
        return past, np.ones(ahead), coming


def _turn_of_month(days: np.ndarray) -> list[np.ndarray]:
    """The month's last three days, its last weekday and its first day."""
    months = days.astype("M8[M]")
    last = (months + 1).astype("M8[D]") - 1
    last_weekday = np.busday_offset(last, 0, roll="backward")
    return [*(days == last - back for back in range(3)), days == last_weekday, days == months.astype("M8[D]")]


def _usual(values: np.ndarray, counts: np.ndarray, season: int, width: int, is_share: bool) -> np.ndarray:
    """A moving level and a pattern for the season, from the rows that count."""
    places = np.arange(len(values)) % (season if len(values) >= 3 * season else 1)
    mean, seen = values[counts].mean(), np.bincount(places, counts)
    pattern = np.where(seen > 0, np.bincount(places, values * counts) / np.maximum(seen, 1), mean)[places]
    top = uniform_filter1d((values if is_share else values - pattern) * counts, width)
    bottom = uniform_filter1d((pattern if is_share else 1.0) * counts, width)
    neutral = np.full(len(values), float(is_share))
    level = np.divide(top, bottom, out=neutral, where=bottom > 1e-9 * bottom.max())
    return np.maximum(level, 0) * pattern if is_share else level + pattern


def _shrunk(
    inputs: np.ndarray, labels: np.ndarray, thresholds: np.ndarray, noise: float, alike: float
) -> np.ndarray:
    """Ridge regression, then again with each effect's penalty from its evidence. `alike` rows count once."""
    gram, cross = inputs.T @ inputs / alike, inputs.T @ labels / alike
    inverse = np.linalg.inv(gram + np.diag(np.where(thresholds == _COMMON, 0.05, 0.5)))
    rough = inverse @ cross
    noise = max(noise, np.square(labels - inputs @ rough).mean(), 1e-12)
    variances = np.einsum("ij,jk,ki->i", inverse, gram, inverse, optimize=len(gram) > 8)
    evidence = np.square(rough) - thresholds * noise * variances
    effects, kept = np.zeros(len(rough)), evidence > 0
    effects[kept] = np.linalg.solve(gram[kept][:, kept] + np.diag(noise / evidence[kept] + 1e-6), cross[kept])
    return effects
