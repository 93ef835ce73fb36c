"""Each candidate forecasts a plain pattern, from the rows before its origin alone."""

import math

import numpy as np
import pytest

from distdf.exp.autoforecast.backtests import Backtests, plan_shifts
from distdf.exp.autoforecast.candidates import CANDIDATES, TargetSeries, ets
from distdf.exp.autoforecast.candidates.smoothing import Theta
from distdf.exp.autoforecast.panel import Source
from distdf.exp.autoforecast.seasons import seasons_of_values
from distdf.exp.autoforecast.weights import weigh
from distdf.exp.autoforecast.workers import Workers
from distdf.exp.processing.history import History

HORIZON, WEEK = 5, np.array([0, 1, 3, 2, 6, 9, -4])


def series_of(values, season=7):
    return TargetSeries(values, *np.empty((2, len(values) + HORIZON, 0)), len(values), season)


def source_of(values):
    none = np.empty((len(values) + HORIZON, 0))
    return Source(History(values, np.ones(len(values), bool), none, 7), none, len(values), 7)


def weekly(size, rows=200):
    return size * (50 + np.resize(WEEK, rows) + np.random.default_rng(size).normal(size=rows) / 4)


@pytest.mark.parametrize("name", [name for name, kind in CANDIDATES.items() if not kind.is_pretrained])
def test_no_backtest_sees_past_its_origin_and_the_forecast_continues_the_week(name):
    panel = [weekly(size) for size in (1, 1000)]

    def trial(own):
        tests = Backtests(list(map(source_of, own)), np.ones(2, bool), [10, 5], Workers())
        tests.run_together([CANDIDATES[name](HORIZON, [7])], math.inf)
        return tests.works[name]

    honest = trial(panel)
    overwritten = trial([np.r_[one[:-5], [-9e6] * 5] for one in panel])
    np.testing.assert_array_equal(honest.backtests, overwritten.backtests)
    assert not np.allclose(honest.forecast, overwritten.forecast)
    expected = 50 + np.resize(WEEK, 205)[[199] * 5 if name == "Naive" else slice(200, None)]
    np.testing.assert_allclose(honest.forecast[..., 0] / [[1], [1000]], [expected] * 2, atol=1)


@pytest.mark.parametrize("season", [1, 7])
def test_the_compiled_smoothing_is_statsmodels_own(season):
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    values, (alpha, beta, gamma, phi) = weekly(1, 80) + np.arange(80) / 5, (0.3, 0.1, 0.2 * (season > 1), 0.9)
    state = ets.first_states(values, True, season)[0]
    first = {"initial_level": state[0], "initial_trend": state[1]}
    if season > 1:
        first |= {"seasonal": "add", "seasonal_periods": season, "initial_seasonal": state[2:].copy()}
    model = ETSModel(values, trend="add", damped_trend=True, initialization_method="known", **first)
    plain = model.smooth([alpha, alpha * beta, *[(1 - alpha) * gamma] * (season > 1), phi])
    assert ets.run(values, np.array([alpha, beta, gamma, phi]), state) == pytest.approx(plain.sse)
    assert state[0] + phi * state[1] + state[2 + 80 % season] == pytest.approx(plain.forecast(1)[0])


def test_ets_carries_a_steady_growth_on():
    months = np.arange(125)
    values = (
        100
        * 1.01**months
        * (1 + np.sin(months * np.pi / 6) / 5)
        * np.random.default_rng(0).normal(1, 0.02, 125)
    )
    forecast = CANDIDATES["ETS"](HORIZON, [12]).extend(series_of(values[:-HORIZON], 12))
    assert forecast.mean() == pytest.approx(values[-HORIZON:].mean(), rel=0.02)


def test_theta_is_statsmodels_own():
    from statsmodels.tsa.forecasting.theta import ThetaModel

    random = np.random.default_rng(0)
    values = (0.2 + random.normal(size=200)).cumsum() + random.normal(size=200) - 50
    expected = ThetaModel(values, deseasonalize=False).fit().forecast(HORIZON)
    np.testing.assert_allclose(Theta(HORIZON, []).extend(series_of(values, 1)), expected, atol=0.1)


def test_a_log_scale_is_taken_where_the_spread_grows_with_the_level():
    level, week = np.linspace(20, 200, 140), np.resize(WEEK, 140)
    assert series_of(level * (1 + week / 30)).scaled.is_log and not series_of(level + week).scaled.is_log


@pytest.mark.parametrize("rows", [1, 2, 3, 8, 14, 30, 500])
def test_every_origin_leaves_half_of_the_rows(rows):
    shifts = plan_shifts([series_of(np.ones(rows))], HORIZON)
    assert all(1 <= shift <= rows - max(rows // 2, 2) for shift in shifts) and bool(shifts) == (rows > 2)


def test_weights_lean_to_the_better_candidate_and_stop_short_of_it():
    errors = np.array([1.0, 1.1, 2.0])[:, None, None, None] * np.ones((3, 2, 4, HORIZON))
    shares = np.array([1, 1.1**-4, 2.0**-4])
    np.testing.assert_allclose(weigh(errors), np.tile(shares / shares.sum(), (5, 1)), rtol=1e-4)


def test_a_season_is_found_without_dates_and_none_in_a_random_walk():
    assert seasons_of_values([series_of(weekly(1))]) == [7]
    assert seasons_of_values([series_of(np.random.default_rng(0).normal(size=400).cumsum())]) == []
