"""Exponential smoothing and Theta, fitted to one series at a time."""

from collections.abc import Sequence

import numpy as np

from distdf.exp.autoforecast.candidates.base import Candidate
from distdf.exp.autoforecast.candidates.series import TargetSeries, typical_length

_FEWEST_ROWS = 10  # below this, no first state can be estimated
_USUAL_ROWS = 500  # that are fitted, unless the seasons or the horizon ask for more
_LONGEST_SMOOTHED_SEASON = 24
_TREND_COST = 2  # in parameters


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
    fitted_to = "adjusted"  # candidates that smooth the same values share their parameters

    def extend(self, series: TargetSeries) -> np.ndarray:
        rows = max(_USUAL_ROWS, 6 * max(self.seasons, default=1), 6 * self.horizon)
        values = series.scaled.values[-rows:]
        if len(values) < _FEWEST_ROWS or not np.ptp(values):
            return series.scaled.restore(np.full(self.horizon, values[-3:].mean()))
        return series.scaled.restore(self.project(series, values))

    def project(self, series: TargetSeries, values: np.ndarray) -> np.ndarray:
        """The forecast [horizon] of `values`, which are the last rows of `series.scaled`."""
        raise NotImplementedError

    def smoothed(self, series: TargetSeries, values: np.ndarray, trend: bool, season: int = 1) -> tuple:
        """Additive ETS: the forecast, its AICc and alpha. Back-tests keep their first origin's parameters."""
        from distdf.exp.autoforecast.candidates import ets

        key = (self.fitted_to, trend, season, series.is_cut)
        states = ets.first_states(values, trend, season)
        if key not in series.fitted:
            series.fitted[key] = ets.fit(values, states, trend)
        parameters, rows, steps = series.fitted[key], len(values), np.arange(self.horizon)
        state = states[int(parameters[4])]
        squares = ets.run(values, parameters, state)
        slopes = state[1] * (parameters[3] ** (steps + 1)).cumsum()
        count = 3 + season + (_TREND_COST if trend else 0)
        aicc = rows * np.log(squares / rows + 1e-12) + 2 * count * rows / max(rows - count - 1, 1)
        return state[0] + slopes + state[2 + (rows + steps) % season], aicc, parameters[0]

    def best_smoothed(self, series: TargetSeries, values: np.ndarray, season: int = 1) -> np.ndarray:
        fits = (self.smoothed(series, values, trend, season) for trend in (False, True))
        return min(fits, key=lambda fit: fit[1])[0]

    def adjusted(self, series: TargetSeries, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`values` less their seasons, and the seasons' part of the horizon."""
        if series.scaled.seasonal is None:
            series.scaled.seasonal = seasonal_parts(values, self.seasons_in(len(values)), self.horizon)
        before, ahead = np.split(series.scaled.seasonal, [len(values)])
        return values - before, ahead


class STLSmoothing(_Local):
    name, is_quick = "STL+ETS", False

    def project(self, series: TargetSeries, values: np.ndarray) -> np.ndarray:
        adjusted, seasonal = self.adjusted(series, values)
        return self.best_smoothed(series, adjusted) + seasonal


class Theta(_Local):
    name, is_quick = "Theta", False

    def project(self, series: TargetSeries, values: np.ndarray) -> np.ndarray:
        """Simple smoothing with half of the linear trend (Hyndman and Billah, 2003)."""
        adjusted, seasonal = self.adjusted(series, values)
        simple, _, alpha = self.smoothed(series, adjusted, trend=False)
        rows = len(values)
        times = np.arange(rows) - (rows - 1) / 2
        slope = times @ adjusted / (times @ times)
        drift = slope / 2 * (np.arange(self.horizon) + (1 - (1 - alpha) ** rows) / alpha)
        return simple + drift + seasonal


class HoltWinters(_Local):
    name, fitted_to = "ETS", "values"

    def suits(self, panel: Sequence[TargetSeries]) -> bool:
        return 1 < self.season <= _LONGEST_SMOOTHED_SEASON and typical_length(panel) >= 2 * self.season

    def project(self, series: TargetSeries, values: np.ndarray) -> np.ndarray:
        values = values[-max(_USUAL_ROWS, 20 * self.season, 6 * self.horizon) :]  # it has one season only
        has_seasons = len(values) >= max(2 * self.season, _FEWEST_ROWS + 2 * (self.season // 2))
        return self.best_smoothed(series, values, self.season if has_seasons else 1)
