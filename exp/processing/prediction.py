"""A forecast past the end of a file, as a table and as a plot."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider import Latest, Layout
from distdf.exp.processing.quantiles import Bands
from distdf.exp.processing.series_stats import SeriesStats, from_panel, to_panel
from distdf.exp.store.plots import plot_forecasts

MOST_PLOTS = 6  # series in one figure


@dataclasses.dataclass(frozen=True)
class Prediction:
    """Arrays are [ids, pred_len, targets], in original units."""

    latest: Latest
    forecast: np.ndarray
    bands: Bands
    median: np.ndarray | None
    notes: list[str]
    layout: Layout  # of the file that is continued, whose id columns may differ from the run's

    def clipped(
        self, stats: SeriesStats, floored: np.ndarray, most: float | None, readings: Sequence[np.ndarray] = ()
    ) -> "Prediction":
        """Within each series' range and at most `most`, with the forecast inside its intervals.

        Nothing is below 0 for the [ids, targets] that are `floored`. An interval also holds those of the
        `readings` (lowest, highest, chance) that are likelier than its tails, with its own margins.
        """

        def clip(values: np.ndarray, level: float = 0) -> np.ndarray:
            return from_panel(stats.clip(to_panel(values), level), values.shape[2])

        forecast, bands = clip(self.forecast), {}
        lowest, highest, chance = readings or (forecast, forecast, 0)
        for level, (lower, upper) in self.bands.items():
            is_held = chance > (100 - level) / 200
            below = np.minimum(clip(lower, level) - forecast, 0)
            above = np.maximum(clip(upper, level) - forecast, 0)
            bands[level] = (
                np.where(is_held, np.fmin(lowest, forecast), forecast) + below,
                np.where(is_held, np.fmax(highest, forecast), forecast) + above,
            )
        median, floor = None if self.median is None else clip(self.median), np.where(floored, 0, -np.inf)
        within = dataclasses.replace(self, forecast=forecast, bands=bands, median=median)
        return within.changed(lambda values: values.clip(floor[:, None], most))

    def first_steps(self, steps: int) -> "Prediction":
        times = [own[:steps] for own in self.latest.horizon_times]
        latest = dataclasses.replace(self.latest, horizon_times=times)
        return dataclasses.replace(self.changed(lambda values: values[:, :steps]), latest=latest)

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Prediction":
        bands = {level: (change(lower), change(upper)) for level, (lower, upper) in self.bands.items()}
        median = None if self.median is None else change(self.median)
        return dataclasses.replace(self, forecast=change(self.forecast), bands=bands, median=median)

    def frame(self) -> pd.DataFrame:
        """A row for each step of each series. A target's quantiles follow it as `<name>_q10` and so on."""
        layout = self.layout
        quantiles = {} if self.median is None else {50.0: self.median}
        for level, (lower, upper) in self.bands.items():
            quantiles |= {50 - level / 2: lower, 50 + level / 2: upper}
        layers = {"": self.forecast} | {f"_q{percent:g}": quantiles[percent] for percent in sorted(quantiles)}
        targets = [layout.columns[target] for target in layout.target_channels]
        names = [_unlike(targets, name, suffix) for name in targets for suffix in layers]
        frame = pd.DataFrame(np.stack(list(layers.values()), axis=-1).reshape(-1, len(names)), columns=names)
        first, *others = self.latest.horizon_times
        time_name = layout.time_col or ("date" if layout.is_dated else "step")
        frame.insert(0, time_name, first.append(others), allow_duplicates=True)
        if self.latest.ids is not None:
            cells = np.array([layout.id_parts(name) for name in self.latest.ids], dtype=object)
            for place, name in enumerate(layout.id_columns or [layout.id_col]):
                frame.insert(place, name, np.repeat(cells[:, place], len(first)), allow_duplicates=True)
        return frame

    def curves(self, place: int) -> dict[str, Any]:
        """What `plot_forecasts` draws of one series. Places count the targets of each id in turn."""
        latest, (series_id, target) = self.latest, divmod(place, self.forecast.shape[2])
        channel, times = self.layout.target_channels[target], latest.history_times[series_id]
        named = f", series {' '.join(self.layout.id_parts(latest.ids[series_id]))}" if latest.ids else ""
        return {
            "title": self.layout.columns[channel] + named,
            "times": times.append(latest.horizon_times[series_id]),
            "history": latest.history[series_id, -len(times) :, channel],
            "forecast": self.forecast[series_id, :, target],
            "bands": {
                f"{level:g}%": [edge[series_id, :, target] for edge in self.bands[level]]
                for level in sorted(self.bands, reverse=True)
            },
        }

    def plot(self, path: Path) -> None:
        ids, steps, targets = self.forecast.shape
        curves = [self.curves(place) for place in range(ids * targets)[-MOST_PLOTS:]]
        shown = f" (the last {len(curves)} of {ids * targets:,})" if len(curves) < ids * targets else ""
        plot_forecasts(path, f"Forecast of the next {steps} steps{shown}", curves)


def _unlike(targets: Sequence[str], name: str, suffix: str) -> str:
    """A quantile's column takes another underscore where a target has its name."""
    return _unlike(targets, name, f"_{suffix}") if suffix and name + suffix in targets else name + suffix
