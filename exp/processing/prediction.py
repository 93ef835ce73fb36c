"""A forecast past the end of a file, as a table and as a plot."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider import Latest, Layout
from distdf.exp.errors import UsageError
from distdf.exp.processing.quantiles import Bands
from distdf.exp.processing.series_stats import Survey, by_line, from_lines
from distdf.exp.store.plots import plot_forecasts

_MOST_PANELS = 6


def require_levels(levels: Sequence[float]) -> None:
    if any(not 0 < level < 100 for level in levels):
        raise UsageError("--level takes percentages between 0 and 100, such as 80,95.")
    if shares := [level for level in levels if level < 1]:
        raise UsageError(f"--level takes percentages: give {100 * shares[0]:g}, not {shares[0]:g}.")


@dataclasses.dataclass(frozen=True)
class Prediction:
    """Arrays are [series, pred_len, targets], in original units."""

    run: Any  # what made it: it has a `layout` and `targets`
    latest: Latest
    forecast: np.ndarray
    bands: Bands
    median: np.ndarray | None
    notes: list[str]
    layout: Layout | None = None  # of the file that is continued, whose id columns may differ from the run's

    def floored(self, never_negative: np.ndarray) -> "Prediction":
        """Nothing below 0 for the [series, targets] that are marked."""
        floor = np.where(never_negative, 0.0, -np.inf)[:, None]
        return self._changed(lambda values: np.maximum(values, floor))

    def confined(self, survey: Survey, most: float | None) -> "Prediction":
        """In proportion to each series' past and at most `most`, with the forecast inside its intervals."""

        def confined(values: np.ndarray, level: float = 0) -> np.ndarray:
            return from_lines(survey.confined(by_line(values), level), values.shape[2])

        forecast = confined(self.forecast)
        bands = {
            level: (
                np.minimum(confined(lower, level), forecast),
                np.maximum(confined(upper, level), forecast),
            )
            for level, (lower, upper) in self.bands.items()
        }
        median = None if self.median is None else confined(self.median)
        within = dataclasses.replace(self, forecast=forecast, bands=bands, median=median)
        return within if most is None else within._changed(lambda values: np.minimum(values, most))

    def first_steps(self, steps: int) -> "Prediction":
        if steps == self.forecast.shape[1]:
            return self
        latest = dataclasses.replace(
            self.latest, horizon_times=[own[:steps] for own in self.latest.horizon_times]
        )
        return dataclasses.replace(self._changed(lambda values: values[:, :steps]), latest=latest)

    def _changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Prediction":
        return dataclasses.replace(
            self,
            forecast=change(self.forecast),
            bands={level: (change(lower), change(upper)) for level, (lower, upper) in self.bands.items()},
            median=None if self.median is None else change(self.median),
        )

    def frame(self) -> pd.DataFrame:
        """A row for each step of each series. A target's quantiles follow it as `<name>_q10` and so on."""
        layout = self.layout or self.run.layout
        quantiles = {} if self.median is None else {50.0: self.median}
        for level, (lower, upper) in self.bands.items():
            quantiles |= {50 - level / 2: lower, 50 + level / 2: upper}
        layers = {
            "": self.forecast,
            **{f"_q{percent:g}": quantiles[percent] for percent in sorted(quantiles)},
        }
        targets = [layout.columns[target] for target in self.run.targets]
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

    def title(self, series: int, target: int) -> str:
        layout, ids = self.layout or self.run.layout, self.latest.ids
        named = f", series {' '.join(layout.id_parts(ids[series]))}" if ids else ""
        return layout.columns[self.run.targets[target]] + named

    def plot(self, path: Path) -> None:
        latest, (count, steps, targets) = self.latest, self.forecast.shape
        cells = [divmod(cell, targets) for cell in range(count * targets)[-_MOST_PANELS:]]
        panels = [
            {
                "title": self.title(series, target),
                "times": latest.history_times[series].append(latest.horizon_times[series]),
                "history": latest.history[
                    series, -len(latest.history_times[series]) :, self.run.targets[target]
                ],
                "forecast": self.forecast[series, :, target],
                "bands": {
                    f"{level:g}%": [edge[series, :, target] for edge in self.bands[level]]
                    for level in sorted(self.bands, reverse=True)
                },
            }
            for series, target in cells
        ]
        shown = f" (the last {len(cells)} of {count * targets:,})" if len(cells) < count * targets else ""
        plot_forecasts(path, f"Forecast of the next {steps} steps{shown}", panels)


def _unlike(targets: Sequence[str], name: str, suffix: str) -> str:
    """A quantile's column takes another underscore where a target has its name."""
    return _unlike(targets, name, f"_{suffix}") if suffix and name + suffix in targets else name + suffix
