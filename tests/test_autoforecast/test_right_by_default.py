"""Series that look like something else. Each is forecast rightly, or its interval holds both readings."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_autoforecast.test_cases import dated, noise, wave

from benchmarks.coverage import held
from distdf.exp import forecast, predict
from distdf.exp.processing.history import History

pytestmark = pytest.mark.usefixtures("quickest")


def metrics_of(table):
    return json.loads(Path(table.attrs["run"], "metrics.json").read_text())


def history_of(values):
    return History(np.asarray(values, float), np.ones(len(values), bool), np.empty((len(values) + 7, 0)), 7)


def test_a_shift_costs_the_backtests_what_it_cost_and_sets_no_interval(told):
    table, _ = told(dated(wave(200) * np.where(np.arange(200) < 180, 1, 2)), 14)
    assert min(row["mase"] for row in metrics_of(table)["leaderboard"]) > 8
    np.testing.assert_allclose(table["y"], 2 * wave(214)[200:], rtol=0.04)
    assert (table["y_q90"] - table["y_q10"]).max() < 12


@pytest.mark.parametrize("kind", ["spikes on 1.5% of days", "a level shift", "a strong daily cycle"])
def test_intervals_hold_their_levels(kind):
    shares = held(kind, 60, np.random.default_rng(1), jobs=1)
    assert shares[:2] == pytest.approx([0.8, 0.95], abs=0.05) and (shares[2] > 0.975 or kind[0] != "s")


def test_spikes_that_keep_coming_leave_the_median_and_stay_in_the_mean(told):
    table, _ = told(frame := dated(wave(400, swing=0) + 300 * (noise(2, 400)[1] > 1.7)), 7)
    wide = predict(table.attrs["run"], frame, 99)
    assert table["y"].between(98, 102).all() and (wide["y_q99.5"] > 350).all()
    assert predict(table.attrs["run"], frame, point="mean")["y"].mean() == pytest.approx(
        frame["y"].mean(), abs=3
    )


def test_a_covariate_with_a_clear_effect_is_followed_past_its_range(told):
    price = np.r_[np.random.default_rng(1).uniform(4, 6, 100), [7.0] * 3]
    frame = dated(np.r_[300 - 20 * price[:100] + noise(100), [np.nan] * 3]).assign(price=price)
    np.testing.assert_allclose(told(frame, 3, known_cols="price")[0]["y"], 160, atol=4)


def test_origins_lie_at_the_same_time_of_earlier_days(told):
    busy = np.sin((np.arange(808) - 32) * np.pi / 48).clip(0)
    co2 = 430 + 800 * busy * (1 + noise(9) / 10).repeat(96)[:808] + noise(808)
    table, _ = told(dated(co2[:800], "15min"), 8)
    mornings, (lower, upper) = co2[39:800:96], table.iloc[-1, 2:]
    assert {96, 192} <= set(metrics_of(table)["origins"])
    assert lower < mornings.mean() < upper and 1.5 < (upper - lower) / mornings.std() < 5


@pytest.mark.parametrize("factor", [2.5, 0.4, 1.3])
def test_a_promotion_or_a_shift(told, factor):
    table, _ = told(dated(wave(200) * np.where(np.arange(200) < 196, 1, factor)), 7)
    for reading in wave(207)[200:] * [[1], [factor]]:
        assert ((table["y_q10"] < reading) & (reading < table["y_q90"])).mean() > 0.8


def test_an_unfinished_month_or_a_cut_in_price():
    table = forecast(dated(np.r_[5 + noise(47) / 20, 3.5], "MS"), 3, [80, 95], quiet=True)
    assert (table["y_q2.5"] < table["y_q10"]).all() and table["y_q10"].between(3.2, 3.5).all()
    assert table["y_q90"].between(5, 5.3).all()


@pytest.mark.parametrize(("price", "rows"), [(3.5, 1), (5.2, 1), (12, 2), (3.5, 4)])
def test_a_price_that_steps_stays_at_its_new_value_and_may_return(told, price, rows):
    table, _ = told(dated(np.r_[[5.0] * 44, [price] * rows], "MS"), 3)
    np.testing.assert_allclose(table.iloc[:, 1:], [[price, *sorted([5, price])]] * 3, rtol=1e-3)


@pytest.mark.parametrize("peak", [300, 135])
def test_a_spike_or_a_season(told, peak):
    table, _ = told(dated(np.where(np.arange(22) == 11, peak, 100 + 3 * noise(22)), "MS"), 3)
    assert (table["y_q10"] < 100).all() and (table["y_q90"] > peak).tolist() == [False, True, False]


@pytest.mark.parametrize("is_long", [False, True])
def test_a_row_is_unfinished_for_all_series(told, is_long):
    values = 100 + noise(150, 5) * [3, 3, 3, 3, 20]
    values[-1] *= 0.4
    frame = pd.DataFrame(values, columns=list("abcde")).assign(week=dated(values[:, 0], "W")["date"])
    table, notes = told(frame.melt("week"), 3, id_col="variable") if is_long else told(frame, 3)
    assert (table["value"][-3:] if is_long else table["e"]).between(80, 120).all() and "and 2 more" in notes


@pytest.mark.parametrize("misread", [0, -15])
def test_a_meter_goes_on_from_its_reset(told, misread):
    used = 10 + noise(214)
    meter = np.r_[5000 + used[:184].cumsum(), used[184:].cumsum()] + misread * (np.arange(214) == 60)
    table, notes = told(dated(meter[:200]), 14)
    np.testing.assert_allclose(table["y"], meter[200:], atol=8)
    assert "running total" in notes and (table["y_q90"] - table["y_q10"]).between(1, 25).all()


@pytest.mark.parametrize(
    ("step", "period_of"),
    [
        ("D", lambda days: days.to_period("M")),
        ("B", lambda days: days.to_period("Q")),
        ("D", lambda days: (days - pd.Timedelta(days=14)).to_period("M")),
        ("D", lambda days: days.to_period("W-MON")),
        ("h", lambda hours: hours.date),
        ("MS", lambda months: months.to_period("Y-MAR")),
    ],
)
def test_a_total_to_date_restarts_with_its_period(told, step, period_of):
    frame = dated(100 + 5 * noise(200), step)
    frame["y"] = frame.groupby(period_of(pd.DatetimeIndex(frame["date"])))["y"].cumsum()
    table, _ = told(frame[:170], 30)
    np.testing.assert_allclose(table["y"], frame["y"][170:], rtol=0.15)
    pd.testing.assert_frame_equal(predict(table.attrs["run"], frame[:170], 80), table)


@pytest.mark.parametrize("rows", [170, 153])
def test_a_total_goes_on_counting_while_its_column_is_late(told, rows):
    frame = dated(100 + 5 * noise(200)).assign(other=wave(200))
    frame["y"] = frame.groupby(frame["date"].dt.to_period("M"))["y"].cumsum()
    table, _ = told(frame[:rows].assign(y=frame["y"][: rows - 3]), 5)
    np.testing.assert_allclose(table["y"], frame["y"][rows : rows + 5], atol=40)


def test_a_total_to_date_may_have_refunds(told):
    frame = dated(np.where(np.arange(200) % 13 == 5, -40, 100 + 5 * noise(200)))
    frame["y"] = frame.groupby(frame["date"].dt.to_period("M"))["y"].cumsum()
    np.testing.assert_allclose(told(frame[:170], 30)[0]["y"], frame["y"][170:], atol=250)


@pytest.mark.parametrize(
    "values",
    [
        np.resize(np.arange(100, 220, 10), 60),  # a season that rises all year
        np.r_[np.arange(100, 160), 9000, np.arange(161, 180)],  # a spike in steady growth
        np.r_[np.arange(100, 180), 2],  # an unfinished period
        np.random.default_rng(0).poisson(0.3, 200) * 355,
        np.where(np.arange(200) % 70 == 9, 350, 20 + noise(200)),
    ],
)
def test_what_only_resembles_a_total_or_an_angle_is_neither(values):
    prepared = history_of(values).prepared()
    assert prepared.total is None and prepared.bearing is None


@pytest.mark.parametrize("spread", [15, 60])
def test_a_north_wind_stays_north(told, spread):
    table, _ = told(dated((spread * noise(300)).round() % 360, "h"), 24)
    assert table["y"].between(0, 360).all() and (180 - abs(table["y"] - 180)).mean() < spread / 2
    assert ((table["y_q90"] - table["y_q10"]) / spread).between(1.7, 3.7).all()


@pytest.mark.parametrize(
    ("past", "plan"), [(5 + np.random.default_rng(1).normal(size=60) / 30, 9), ([0] * 60, 1)]
)
def test_a_plan_that_the_past_cannot_judge_moves_nothing(told, past, plan):
    sales = wave(67) + 3 * np.random.default_rng(2).normal(size=67)
    frame = dated(np.r_[sales[:60], [np.nan] * 7]).assign(price=np.r_[past, [plan] * 7])
    table, notes = told(frame, 7, known_cols="price")
    np.testing.assert_allclose(table["y"], wave(67)[60:], atol=7)
    assert "The plan of 'price'" in notes


@pytest.mark.parametrize("states", [(1, 0), (0, 1), ("open", "shut")])
def test_a_switch_that_always_meant_zero_gives_zero(told, states):
    is_closed = np.r_[np.random.default_rng(0).random(200) < 0.06, np.arange(7) % 3 == 1]
    sales = wave(207, swing=0.6) * ~is_closed
    frame = dated(np.r_[sales[:200], [np.nan] * 7]).assign(state=np.where(is_closed, *states[::-1]))
    table, _ = told(frame, 7, known_cols="state")
    np.testing.assert_allclose(table["y"], sales[200:], rtol=0.06)
    assert not table.iloc[is_closed[200:], 1:].any(axis=None)


def test_a_series_that_stopped_is_left_empty_whatever_the_horizon(told):
    frame = pd.concat(
        dated(wave(rows)).assign(sku=name) for name, rows in {"a": 120, "b": 120, "c": 60}.items()
    )
    table, notes = told(frame, 70, id_col="sku")
    assert (
        table.groupby("sku")["y"].count().tolist() == [70, 70, 0] and "left empty: 'y of series c'" in notes
    )


@pytest.mark.parametrize(("live", "is_left_empty"), [(2, True), (1, False)])
def test_a_file_has_an_end_if_series_share_it_however_many_have_stopped(told, live, is_left_empty):
    lengths = [200] * live + list(range(30, 130, 4))
    frame = pd.concat(dated(wave(rows)).assign(sku=f"s{at:02}") for at, rows in enumerate(lengths))
    counts = told(frame, 3, id_col="sku")[0].groupby("sku")["y"].count()
    assert counts.tolist() == [3] * live + [0 if is_left_empty else 3] * 25
