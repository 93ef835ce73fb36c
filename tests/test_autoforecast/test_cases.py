"""Series as users have them, each held to the right value."""

import re

import numpy as np
import pandas as pd
import pytest

from distdf.exp import UsageError, forecast, predict
from distdf.exp.cli import run_command

pytestmark = pytest.mark.usefixtures("quick")


def dated(values, step="D", start="2024-01-01"):
    return pd.DataFrame({"date": pd.date_range(start, periods=len(values), freq=step), "y": values})


def noise(*size):
    return np.random.default_rng(0).normal(size=size)


def wave(rows, season=7, level=100, swing=0.1):
    return level * (1 + swing * np.sin(2 * np.pi * np.arange(rows) / season) + noise(rows) / 100)


def advised(notes):
    return list(re.search(r"add --ignore (\S+) (\S+)", notes).groups())


@pytest.mark.parametrize("keep_outliers", [False, True])
def test_a_tripled_level_is_continued(told, keep_outliers):
    values = wave(120) * np.where(np.arange(120) < 105, 1, 3)
    table, notes = told(dated(values), 7, keep_outliers=keep_outliers)
    assert table["y"].between(250, 350).all() and "The level shifts: y at 2024-04-15" in notes


def test_a_spike_is_named_and_sets_no_interval(told):
    table, notes = told(dated(np.where(np.arange(120) == 110, 10_000, wave(120))), 7)
    assert table.iloc[:, 1:].stack().between(80, 120).all() and "A spike: y at 2024-04-20" in notes


def test_a_spike_among_many_zeros_does_not_raise_the_expected_demand(told):
    sales = np.random.default_rng(0).poisson(0.5, 200)
    table, notes = told(dated(np.where(np.arange(200) == 190, 900, sales)), 7)
    assert table["y"].between(0.3, 0.7).all() and "A spike" in notes


def test_a_launch_is_forecast_from_its_own_rows(told):
    table, _ = told(dated(wave(120) * (np.arange(120) >= 105)), 7)
    assert table.iloc[:, 1:].stack().between(65, 135).all()


def test_steady_multiplying_comes_through(told):
    values = 1.08 ** np.arange(94) * (1 + noise(94) / 100)
    table, notes = told(dated(values[:80]), 14)
    np.testing.assert_allclose(table["y"], values[80:], rtol=0.1)
    assert "--ignore" not in notes


def test_still_series_change_nothing_for_the_growing(told):
    totals = np.random.default_rng(0).poisson(np.linspace(1, 80, 134), (4, 134)).cumsum(axis=1)
    growing = [dated(own[:120]).assign(id=f"grow{at}") for at, own in enumerate(totals)]
    still = [dated(np.minimum(np.arange(1, 121), 8 + at)).assign(id=f"still{at}") for at in range(4)]
    alone, beside = (told(pd.concat(own), 14, id_col="id")[0] for own in (growing, growing + still))
    pd.testing.assert_frame_equal(beside[:56], alone, rtol=1e-5)
    assert np.abs(alone["y"] / totals[:, 120:].ravel() - 1).mean() < 0.015


def test_a_constant_has_no_width_beside_one_that_moves(told):
    table, _ = told(dated(1 + noise(120).cumsum() / 100).assign(pegged=3.75), 14)
    assert (table.filter(like="pegged") == 3.75).all(axis=None) and (table["y_q90"] > table["y_q10"]).all()


def test_an_unfinished_month_counts_as_missing_unless_it_is_kept(told):
    values = wave(65, 12, 5000) + 25 * np.arange(65)
    frame = dated(np.r_[values[:58], values[58] / 10], "MS", "2020-01-01")
    table, notes = told(frame, 6)
    assert re.search("unfinished period: y at 2024-11.*--keep_last 1", notes)
    assert table["date"][0] == pd.Timestamp("2024-12-01") and np.abs(table["y"] - values[59:]).mean() < 200
    assert told(frame, 6, keep_last=True)[0]["y"][0] < 0.9 * table["y"][0]


def test_trailing_zeros_are_named_with_the_flag_that_removes_them(told):
    frame = dated(wave(400, 24, 2, 0.5) * (np.arange(400) < 359), "h")
    table, notes = told(frame, 24)
    assert advised(notes) == ["2024-01-15T23:00", "2024-01-17T15:00"] and table["y"].max() < 0.01
    table, _ = told(frame, 24, ignore=advised(notes))
    assert table["y"].mean() == pytest.approx(2, abs=0.05)
    pd.testing.assert_frame_equal(predict(table.attrs["run"], frame, [80]), table)


def test_a_closure_is_not_forecast_again_unless_it_is_kept(told):
    values = wave(84, 12, 1000, 0.2)
    frame = dated(np.where(np.isin(np.arange(84), [63, 64, 65]), 50, values)[:72], "MS", "2015-01-01")
    table, notes = told(frame, 12)
    assert np.abs(table["y"] - values[72:]).mean() < 20 and "from 2020-04-01 to 2020-06-01" in notes
    assert advised(told(frame, 12, keep_outliers=True)[1]) == ["2020-04-01", "2020-06-01"]


def test_a_stock_out_does_not_widen_the_interval(told):
    sales = np.random.default_rng(0).poisson(40, 300) * ~np.isin(np.arange(300), range(280, 294))
    table, _ = told(dated(sales), 14)
    assert 12 < (table["y_q90"] - table["y_q10"]).mean() < 25


def test_a_mistyped_year_is_named_and_left_out(told):
    frame = dated(wave(120))
    frame.loc[60, "date"] = pd.Timestamp("2042-03-01")
    table, notes = told(frame, 7)
    assert table["date"][0] == pd.Timestamp("2024-04-30") and "2042-03-01" in notes


def test_intermittent_series_get_their_expected_demand_or_on_request_their_median(told):
    random = np.random.default_rng(0)
    sales = (random.random((6, 365)) < 0.15) * random.integers(3, 8, (6, 365))
    frame = pd.concat(dated(own).assign(sku=f"p{at}") for at, own in enumerate(sales))
    table, _ = told(frame, 28, id_col="sku")
    assert table.groupby("sku")["y"].mean().between(0.5, 1).all()
    assert not predict(table.attrs["run"], frame, point="median")["y"].any()


def test_a_skewed_series_has_a_lopsided_interval_and_a_mean_above_its_median(told):
    table, _ = told(frame := dated(np.exp(0.7 * noise(500))), 14)
    assert ((table["y_q90"] - table["y"]) > 1.4 * (table["y"] - table["y_q10"])).all()
    assert table["y"].mean() == pytest.approx(1, abs=0.12)
    mean = predict(table.attrs["run"], frame, point="mean")["y"].mean()
    assert mean == pytest.approx(np.exp(0.7**2 / 2), abs=0.17)


def test_nights_that_are_always_0_have_no_interval(told):
    sun = np.sin((np.arange(720) - 6) * np.pi / 12).round(9).clip(0)
    table, _ = told(dated(sun * np.random.default_rng(0).uniform(1, 4, 30).repeat(24), "h"), 48)
    assert not table["y_q90"][sun[:48] == 0].any() and table["y_q90"][12] > table["y"][12] + 0.5


def test_max_value_caps_forecasts_and_bounds(told):
    table, _ = told(dated(np.linspace(2, 97, 110) + noise(110) / 2, "W"), 26, max_value=100)
    assert table.iloc[:, 1:].max().tolist()[::2] == [100, 100]


def test_one_holiday_has_an_effect_that_the_others_lack(told):
    holidays = pytest.importorskip("holidays")
    days, calendar = (
        pd.date_range("2019-01-01", "2024-02-29"),
        holidays.country_holidays("CN", years=range(2019, 2025)),
    )
    is_closed = np.array(
        [day in calendar and (day.month, day.day) > (1, 15) and day.month < 3 for day in days]
    )
    frame = dated(wave(len(days), level=1000) * np.where(is_closed, 0.2, 1), start="2019-01-01")
    table = told(frame[:-45], 45, holidays="CN")[0].set_index("date")["y"]
    assert table["2024-02-10":"2024-02-15"].mean() < 300 and table[:"2024-02-05"].min() > 850


def test_easter_week_is_found_in_weekly_rows(told):
    from dateutil.easter import easter

    frame = dated(1000 + 20 * noise(383), "W-SAT", "2017-01-07")
    frame.loc[[(easter(day.year) - day.date()).days == 1 for day in frame["date"]], "y"] += 850
    table, notes = told(frame[:373], 10, holidays="GB-ENG")
    np.testing.assert_allclose(table["y"], frame["y"][373:], atol=150)
    assert table["y"].max() > 1650 and "spike" not in notes


@pytest.mark.parametrize("rows", [1140, 136])
def test_the_last_day_of_the_month_is_found(told, rows):
    frame = dated(wave(rows + 20, level=200), start="2021-01-01")
    frame.loc[frame["date"].dt.is_month_end, "y"] += 400
    np.testing.assert_allclose(told(frame[:rows], 20)[0]["y"], frame["y"][rows:], rtol=0.2)


def test_a_target_named_like_a_quantile_keeps_its_name(told):
    table, _ = told(dated(wave(40)).assign(y_q10=300.0), 3)
    assert table.columns.is_unique and (table["y_q10"] == 300).all() and table["y__q10"].max() < 120


def test_a_year_without_a_calendar_is_named(told):
    assert "no holidays for 1990" in told(dated(wave(60), start="1990-12-01"), 3, holidays="DE")[1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"level": 0.8}, "give 80, not 0.8"),
        ({"season": 100_000_000}, "more than the 40 rows"),
        ({"ignore": "2024-01-05"}, "START and END"),
        ({"ignore": ["2024-02", "2024-01"]}, "START before END"),
        ({"ignore": ["01/02/2024", "2024-03"]}, "dates such as"),
        ({"ignore": ["2024", "2024"]}, "leaves no row"),
        ({"jobs": 0}, "--jobs"),
    ],
)
def test_a_mistake_names_its_fix(flags, words):
    with pytest.raises(UsageError, match=words):
        forecast(dated(wave(40)), 3, **flags)


def test_a_second_ignore_adds_to_the_first(capsys):
    dated(wave(40)).to_csv("y.csv", index=False)
    line = "forecast --data_path y.csv --ignore 2024-01-01 2024-01-02 --ignore 2024-02-01 2024-02-03"
    assert run_command(line.split()) == 0 and "--ignore: 5 rows" in capsys.readouterr().err
