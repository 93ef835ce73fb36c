"""Exponential smoothing and Theta, from statsmodels, fitted to one line at a time."""

import importlib
import warnings
from collections.abc import Sequence

import numpy as np

from distdf.exp.forecasting.candidates.base import Candidate
from distdf.exp.forecasting.candidates.lines import Line, typical_length

_FEWEST_ROWS = 10  # below this, statsmodels cannot estimate a starting state
_LONGEST_SMOOTHED_SEASON = 24


def smooth(values: np.ndarray, horizon: int, trend: bool, season: int = 1) -> tuple[np.ndarray, float]:
    """The forecast of additive ETS, with a damped trend or none, and its AICc."""
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    model = ETSModel(
        values + 10,  # its checks expect a level that is not about 0
        trend="add" if trend else None,
        damped_trend=trend,
        seasonal="add" if season > 1 else None,
        seasonal_periods=season,
        initialization_method="heuristic",
    )
    # Parameters and raw states only: the full result computes a Hessian, which takes longer than the fit.
    parameters = model.fit(disp=False, return_params=True, maxiter=50)
    fitted, states = (np.asarray(part) for part in model.smooth(parameters, return_raw=True))
    forecast = np.full(horizon, states[-1, 0] - 10)
    if trend:
        forecast += states[-1, 1] * (parameters[-1] ** np.arange(1, horizon + 1)).cumsum()
    if season > 1:
        forecast += states[np.arange(horizon) % season - season, -1]
    rows, count = len(values), len(parameters) + 2 + trend + season
    squares = np.square(values + 10 - fitted).mean() + 1e-12
    return forecast, rows * np.log(squares) + 2 * count * rows / max(rows - count - 1, 1)


def best_smoothing(values: np.ndarray, horizon: int, season: int = 1) -> np.ndarray:
    if len(values) < _FEWEST_ROWS:
        return np.full(horizon, values[-3:].mean())
    return min((smooth(values, horizon, trend, season) for trend in (False, True)), key=lambda fit: fit[1])[0]


def seasonal_parts(values: np.ndarray, seasons: Sequence[int], horizon: int) -> np.ndarray:
    """The sum of the seasons' patterns by STL, over the rows and the horizon."""
    from statsmodels.tsa.seasonal import STL

    total = np.zeros(len(values) + horizon)
    for season in seasons:
        rest, jump = values - total[: len(values)], max(1, season // 6)
        fit = STL(rest, season, seasonal=11, seasonal_deg=0, trend_jump=jump, low_pass_jump=jump).fit(2, 0)
        # A pattern that explains little is mostly noise, and is shrunk towards none.
        cycles, strength = (
            len(values) / season,
            1 - fit.resid.var() / ((fit.resid + fit.seasonal).var() + 1e-12),
        )
        trust = np.clip(1 - (1 - strength) / (max(strength, 1e-6) * max(min(cycles, 11) - 1, 1)), 0, 1)
        total += trust * np.concatenate([fit.seasonal, fit.seasonal[np.arange(horizon) % season - season]])
    return total


class _Local(Candidate):
    def extend(self, line: Line) -> np.ndarray:
        rows = max(500, 6 * max(self.seasons, default=1), 6 * self.horizon)
        values = line.plain.values[-rows:]
        if not np.ptp(values):
            return line.plain.restore(np.full(self.horizon, values[-1]))
        importlib.import_module("statsmodels.tsa.api")  # first, as it turns its warnings on while it loads
        with warnings.catch_warnings(action="ignore"):
            return line.plain.restore(self.project(values))

    def project(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class _Adjusted(_Local):
    """The seasons are taken out, the rest is forecast, and they are put back."""

    def project(self, values: np.ndarray) -> np.ndarray:
        seasonal = seasonal_parts(values, self.seasons_in(len(values)), self.horizon)
        return self.project_adjusted(values - seasonal[: len(values)]) + seasonal[len(values) :]

    def project_adjusted(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class STLSmoothing(_Adjusted):
    name = "STL+ETS"

    def project_adjusted(self, values: np.ndarray) -> np.ndarray:
        return best_smoothing(values, self.horizon)


class Theta(_Adjusted):
    name = "Theta"

    def project_adjusted(self, values: np.ndarray) -> np.ndarray:
        from statsmodels.tsa.forecasting.theta import ThetaModel

        if len(values) < 4:
            return np.full(self.horizon, values[-1])
        return np.asarray(ThetaModel(values, deseasonalize=False).fit().forecast(self.horizon))


class HoltWinters(_Local):
    name = "ETS"

    def suits(self, lines: Sequence[Line]) -> bool:
        return 1 < self.season <= _LONGEST_SMOOTHED_SEASON and typical_length(lines) >= 2 * self.season

    def project(self, values: np.ndarray) -> np.ndarray:
        has_seasons = len(values) >= max(2 * self.season, _FEWEST_ROWS + 2 * (self.season // 2))
        return best_smoothing(values, self.horizon, self.season if has_seasons else 1)
