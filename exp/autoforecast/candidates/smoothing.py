"""Exponential smoothing and Theta, fitted to one line at a time."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distdf.exp.autoforecast.candidates.base import Candidate
from distdf.exp.autoforecast.candidates.series import Line, typical_length

_FEWEST_ROWS = 10  # below this, statsmodels cannot estimate a starting state
_LONGEST_SMOOTHED_SEASON = 24
_TREND_COST = 2  # in parameters
_LEVEL = 10  # added to the standardised values, since the optimiser's tolerances are relative


class Smoothed(NamedTuple):
    forecast: np.ndarray
    aicc: float
    parameters: np.ndarray


def smooth(
    values: np.ndarray, horizon: int, trend: bool, season: int = 1, parameters: np.ndarray | None = None
) -> Smoothed:
    """Additive ETS by statsmodels, with a damped trend or none. `parameters` are fitted unless given."""
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    model = ETSModel(
        values + _LEVEL,
        trend="add" if trend else None,
        damped_trend=trend,
        seasonal="add" if season > 1 else None,
        seasonal_periods=season,
        initialization_method="heuristic",
    )
    # Parameters and raw states only: the full result computes a Hessian, which takes longer than the fit.
    if parameters is None:
        with warnings.catch_warnings(action="ignore"):
            parameters = np.asarray(model.fit(disp=False, return_params=True, maxiter=50))
    fitted, states = (np.asarray(part) for part in model.smooth(parameters, return_raw=True))
    forecast = np.full(horizon, states[-1, 0] - _LEVEL)
    if trend:
        forecast += states[-1, 1] * (parameters[-1] ** np.arange(1, horizon + 1)).cumsum()
    if season > 1:
        forecast += states[np.arange(horizon) % season - season, -1]
    squares, count = np.square(values + _LEVEL - fitted).sum(), len(parameters) + 2 + trend + season
    return Smoothed(forecast, _aicc(squares, len(values), count), parameters)


def _smooth_quickly(
    values: np.ndarray, horizon: int, trend: bool, season: int = 1, parameters: np.ndarray | None = None
) -> Smoothed:
    """As `smooth`, with parameters from a grid, and a trend that need not be damped."""
    from distdf.exp.autoforecast.candidates import ets

    states = ets.first_states(values, trend, season)
    parameters = ets.fit(values, states, trend) if parameters is None else parameters
    state, steps = states[int(parameters[4])], np.arange(horizon)
    squares = ets.run(values, parameters, state)
    slopes = state[1] * (parameters[3] ** (steps + 1)).cumsum()
    forecast = state[0] + slopes + state[2 + (len(values) + steps) % season]
    return Smoothed(forecast, _aicc(squares, len(values), 3 + season + _TREND_COST * trend), parameters)


def _aicc(squares: float, rows: int, count: float) -> float:
    return rows * np.log(squares / rows + 1e-12) + 2 * count * rows / max(rows - count - 1, 1)


def seasonal_parts(values: np.ndarray, seasons: Sequence[int], horizon: int) -> np.ndarray:
    """The sum of the seasons' patterns by STL, over the rows and the horizon."""
    from statsmodels.tsa.seasonal import STL

    total = np.zeros(len(values) + horizon)
    for season in seasons:
        rest, jump = values - total[: len(values)], max(1, season // 6)
        fit = STL(rest, season, seasonal=11, seasonal_deg=0, trend_jump=jump, low_pass_jump=jump).fit(2, 0)
        # A pattern that explains little is mostly noise, and is shrunk towards none.
        noise_share = fit.resid.var() / ((fit.resid + fit.seasonal).var() + 1e-12)
        repeats = max(min(len(values) / season, 11) - 1, 1)
        trust = max(1 - noise_share / (max(1 - noise_share, 1e-6) * repeats), 0)
        total += trust * np.concatenate([fit.seasonal, fit.seasonal[np.arange(horizon) % season - season]])
    return total


class _Local(Candidate):
    aims_at_mean = True

    def extend(self, line: Line) -> np.ndarray:
        rows = max(500, 6 * max(self.seasons, default=1), 6 * self.horizon)
        values = line.plain.values[-rows:]
        if len(values) < _FEWEST_ROWS or not np.ptp(values):
            return line.plain.restore(np.full(self.horizon, values[-3:].mean()))
        return line.plain.restore(self.project(line, values))

    def project(self, line: Line, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def smoothed(
        self, line: Line, values: np.ndarray, trend: bool, season: int = 1, of: str = ""
    ) -> Smoothed:
        """A line's back-tests all keep the parameters that were fitted at its earliest origin."""
        key = (of, trend, season, line.is_cut)
        smoother = smooth if "by_statsmodels" in self.state else _smooth_quickly
        fit = smoother(values, self.horizon, trend, season, line.fitted.get(key))
        line.fitted[key] = fit.parameters
        return fit

    def best_smoothed(self, line: Line, values: np.ndarray, season: int = 1, of: str = "") -> np.ndarray:
        fits = (self.smoothed(line, values, trend, season, of) for trend in (False, True))
        return min(fits, key=lambda fit: fit.aicc).forecast


class _Adjusted(_Local):
    """The seasons are taken out, the rest is forecast, and they are put back."""

    is_quick = False

    def project(self, line: Line, values: np.ndarray) -> np.ndarray:
        if line.plain.seasonal is None:
            line.plain.seasonal = seasonal_parts(values, self.seasons_in(len(values)), self.horizon)
        before, ahead = np.split(line.plain.seasonal, [len(values)])
        return self.project_adjusted(line, values - before) + ahead

    def project_adjusted(self, line: Line, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class STLSmoothing(_Adjusted):
    name = "STL+ETS"

    def project_adjusted(self, line: Line, values: np.ndarray) -> np.ndarray:
        return self.best_smoothed(line, values, of="adjusted")


class Theta(_Adjusted):
    name = "Theta"

    def project_adjusted(self, line: Line, values: np.ndarray) -> np.ndarray:
        """Simple smoothing with half of the linear trend (Hyndman and Billah, 2003)."""
        simple, rows = self.smoothed(line, values, trend=False, of="adjusted"), len(values)
        times, alpha = np.arange(rows) - (rows - 1) / 2, simple.parameters[0]
        slope = times @ values / (times @ times)
        return simple.forecast + slope / 2 * (np.arange(self.horizon) + (1 - (1 - alpha) ** rows) / alpha)


class HoltWinters(_Local):
    name = "ETS"

    def suits(self, lines: Sequence[Line]) -> bool:
        return 1 < self.season <= _LONGEST_SMOOTHED_SEASON and typical_length(lines) >= 2 * self.season

    def project(self, line: Line, values: np.ndarray) -> np.ndarray:
        if "by_statsmodels" not in self.state:  # it knows the shortest season only
            values = values[-max(500, 20 * self.season, 6 * self.horizon) :]
        has_seasons = len(values) >= max(2 * self.season, _FEWEST_ROWS + 2 * (self.season // 2))
        return self.best_smoothed(line, values, self.season if has_seasons else 1)
