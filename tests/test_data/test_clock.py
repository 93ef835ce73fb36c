import json

import numpy as np
import pandas as pd
import pytest
from test_data.samples import long_frame, of_frame, said

from distdf.data_provider import DataError, DataOptions, Layout, default_lengths, future_of, reread_table
from distdf.data_provider.batching.partition import partition_rows, require_windows

HOURS = pd.date_range("2024-03-04", periods=24 * 7 * 8, freq="h")
QUARTER_HOURS = pd.date_range("2024-03-04", periods=96 * 7 * 4, freq="15min")
BERLIN = pd.date_range("2024-02-05", periods=24 * 7 * 9, freq="h", tz="Europe/Berlin")
DAYS = pd.date_range("2022-01-01", periods=800)
MONTHS = pd.date_range("2010-01-01", periods=144, freq="MS")


def series_at(times):
    return pd.DataFrame({"time": times, "y": np.random.RandomState(0).rand(len(times)).round(3) + 1})


def open_at(times, hours, weekdays=range(7)):
    return times[times.hour.isin(hours) & times.day_of_week.isin(weekdays)]


@pytest.mark.parametrize(
    ("times", "season"),
    [
        (open_at(HOURS, range(9, 17), range(5)), 8),
        (open_at(HOURS, range(6, 22)), 16),
        (open_at(HOURS, range(24), range(5)), 24),
        (open_at(HOURS, [8, 9, 10, 11, 14, 15], range(6)), 6),
        (open_at(HOURS, [7, 13, 21]), 3),
        (open_at(HOURS, [20, 21, 22, 23, 0, 1]), 6),
        (open_at(HOURS, range(9, 17), range(5)).union(open_at(HOURS, range(9, 13), [5])), 44),
        (open_at(HOURS + pd.Timedelta("30min"), range(9, 16), range(5)), 7),
        (open_at(QUARTER_HOURS, range(9, 17), range(5)), 32),
        (open_at(HOURS[: 24 * 19], range(9, 17), range(5)), 8),
        (open_at(BERLIN, range(9, 17), range(5)), 8),
        (open_at(DAYS, [0], range(6)), 6),
        (open_at(DAYS, [0], [6, 0, 1, 2, 3]), 5),
        (open_at(DAYS, [0], [0, 2, 4]), 3),
        (open_at(DAYS, [0], [1, 4]), 2),
        (open_at(DAYS, [0], [5, 6]), 2),
        (DAYS[DAYS.day.isin([1, 15])], 24),
        (DAYS[DAYS.day.isin([1, 16])], 24),
        (DAYS[DAYS.day.isin([5, 20])], 24),
        (DAYS[(DAYS.day == 15) | DAYS.is_month_end], 24),
        (DAYS[DAYS.day.isin([1, 11, 21])], 36),
        (DAYS[DAYS.day.isin([1, 8, 15, 22])], 48),
        (DAYS[::14], 26),
        (DAYS[::10], 1),
        (MONTHS[MONTHS.month.isin(range(5, 10))], 5),
    ],
)
def test_the_file_s_own_grid_continues(times, season):
    table = of_frame(series_at(times[:-20]))
    assert (table.season, table.observed) == (season, None)
    layout = Layout.from_dict(json.loads(json.dumps(table.layout.to_dict())))
    future = future_of(reread_table(series_at(times[-26:-20]), layout), 20)
    assert future.times.tolist() == times[-20:].tolist()
    assert future.position[0] == len(times) - 20


def test_a_holiday_and_a_late_opening_leave_the_grid_as_it_is():
    times = open_at(pd.date_range("2024-01-01", periods=24 * 7 * 20, freq="h"), range(9, 17), range(5))
    frame = series_at(times.delete(range(80, 88)).union(pd.DatetimeIndex(["2024-02-01 17:00"])))
    table = of_frame(frame)
    assert table.times.tolist() == times.tolist()
    assert np.flatnonzero(~table.observed).tolist() == list(range(80, 88))
    assert said(table, "Dropped 1 row outside", "2024-02-01 17:00")


def test_hours_that_changed_continue_as_they_are_now():
    now = open_at(HOURS, range(9, 17), range(5))
    table = of_frame(series_at(now.union(open_at(HOURS[:500], range(8, 20), range(6)))))
    assert table.times.tolist() == now.tolist()
    assert future_of(table, 1).times[0] == pd.Timestamp("2024-04-29 09:00")
    with pytest.raises(DataError, match="outside the usual times.*Train again"):
        reread_table(series_at(HOURS), table.layout)


def test_paydays_that_weekends_move():
    days = DAYS[(DAYS.day == 15) | DAYS.is_month_end]
    table = of_frame(series_at(pd.DatetimeIndex([pd.offsets.BDay().rollback(day) for day in days[:-3]])))
    assert (table.observed, future_of(table, 3).times.tolist()) == (None, days[-3:].tolist())


@pytest.mark.parametrize("share", [0.05, 0.3, 0.6, 0.85])
@pytest.mark.parametrize("times", [HOURS, DAYS, MONTHS, pd.RangeIndex(10, 2000, 5)])
def test_rows_lost_by_chance_teach_no_grid(times, share):
    is_kept = np.random.RandomState(1).rand(len(times)) > share
    is_kept[[0, -1]] = True
    table = of_frame(series_at(times)[is_kept].reset_index(drop=True))
    assert table.index.tolist() == times.tolist()
    assert table.observed[:, 0].tolist() == is_kept.tolist()


def test_a_given_step_holds_for_later_files_too():
    frame = series_at(DAYS[:70:7])
    table = of_frame(frame, step="D")
    assert len(table.values) == 64
    assert reread_table(frame, table.layout).digest == table.digest


def test_first_fridays_are_months():
    fridays = DAYS[(DAYS.day <= 7) & (DAYS.day_of_week == 4)]
    table = of_frame(series_at(fridays))
    assert (table.season, len(table.values)) == (12, len(fridays))


def test_a_last_row_off_the_step_does_not_shift_the_dates():
    table = of_frame(series_at(HOURS[:100].append(pd.DatetimeIndex([HOURS[99] + pd.Timedelta("47min")]))))
    assert future_of(table, 1).times[0] == HOURS[101]
    assert future_of(of_frame(series_at(DAYS[[*range(0, 70, 7), 69]])), 1).times[0] == DAYS[77]


def test_absent_rows_as_zero_reach_the_end_of_the_file():
    frame = long_frame({"a": 20, "b": 20}).drop(index=[3, 4, 37, 38, 39])
    assert said(of_frame(frame, id_col="store"), "--absent zero")
    table = of_frame(frame, id_col="store", absent="zero")
    assert table.values[:, 0].tolist() == frame["sales"].reindex(range(40), fill_value=0).tolist()
    assert table.observed is None
    assert reread_table(frame, table.layout).digest == table.digest
    assert len(of_frame(frame, id_col="store", absent="skip").values) == 35
    with pytest.raises(DataError, match="1 gap.*--absent"):
        of_frame(frame, id_col="store", missing="error")


def test_rules_for_later_files_change_the_digest():
    flags = [{}, {"absent": "zero"}, {"absent": "skip"}, {"aggregate": "mean"}, {"max_gap": 0}]
    assert len({of_frame(series_at(DAYS), **flag).digest for flag in flags}) == len(flags)


def test_a_long_gap_splits_the_series():
    seconds = pd.date_range("2024-01-01", periods=300, freq="s")
    frame = series_at(seconds[:200].append(seconds[200:] + pd.Timedelta(days=9_000)))
    table = of_frame(frame.drop(index=[5, 250]))
    assert table.series == [(None, 0, 200), (None, 200, 300)]
    assert said(table, "Split", "--max_gap")
    assert future_of(table, 1).series == [(None, 200, 300)]
    starts = np.concatenate([partition_rows(table, DataOptions()).starts(split, 8, 4) for split in range(3)])
    assert not ((starts > 196) & (starts < 208)).any()
    assert len(of_frame(frame.drop(index=[5, 6]), max_gap=1).series) == 3


def test_the_parts_of_an_undated_series_are_cut_as_one():
    table = of_frame(series_at(np.r_[0:50, 9_000:9_050]))
    assert partition_rows(table, DataOptions()).edges.tolist() == [[0, 50, 50, 50], [50, 70, 80, 100]]


@pytest.mark.parametrize("how", ["sum", "mean"])
@pytest.mark.parametrize(
    ("step", "rule"), [("6h", "6h"), ("D", "D"), ("week", "W-MON"), ("MS", "MS"), ("ME", "ME")]
)
def test_records_are_aggregated_as_pandas_does(how, step, rule):
    seconds = np.sort(np.random.RandomState(0).randint(0, 182 * 86_400, 1_500))
    frame = series_at(pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"))
    sides = {"closed": "left", "label": "left"} if step == "week" else {}
    expected = frame.resample(rule, on="time", **sides)["y"].agg(how)
    table = of_frame(
        frame.assign(order_id=np.arange(1_500) ** 2, CustomerID=np.arange(1_500) % 7),
        aggregate=how,
        step=step,
    )
    assert (table.times.tolist(), table.columns) == (expected.index.tolist(), ["y"])
    np.testing.assert_allclose(table.values[expected.notna(), 0], expected.dropna())
    assert reread_table(frame, table.layout).digest == table.digest


def test_records_of_whole_days_need_no_step_and_others_do():
    table = of_frame(series_at(DAYS[[0, 0, 0, 1, 1, 3, 4, 4]]).assign(y=2), aggregate="sum")
    assert table.values[:, 0].tolist() == [6, 4, 0, 2, 4]
    seconds = np.random.RandomState(0).exponential(900, 300).cumsum().round()
    events = series_at(pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"))
    assert said(of_frame(events), "uneven", "--aggregate")
    with pytest.raises(DataError, match="--step"):
        of_frame(events, aggregate="sum")


def test_sums_of_readings_leave_out_partial_days_and_invent_no_zero():
    frame = series_at(HOURS[10:-10]).assign(y=1.0)
    table = of_frame(frame[frame["time"].dt.day != 20], aggregate="sum", step="D")
    assert table.values[:, 0].tolist() == [24] * 54
    assert (~table.observed).sum() == 2
    assert said(table, "only a part", "2024-04-28")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"step": "fortnight"}, "--step 'fortnight'"),
        ({"step": "0h"}, "--step"),
        ({"step": "5"}, "with a unit"),
        ({"step": "W"}, "--aggregate sum"),
        ({"absent": "0"}, "--absent takes missing, zero, skip"),
        ({"max_gap": -1}, "--max_gap"),
    ],
)
def test_wrong_flags_are_named(flags, message):
    with pytest.raises(DataError, match=message):
        of_frame(series_at(DAYS), **flags)


@pytest.mark.parametrize(
    "dates", [("2023-01-01", "2023-07-15"), ("1 Jan 2023", "15.07.2023"), ("2023,20230715",)]
)
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_split_takes_two_dates(dates, zone):
    table = of_frame(series_at(DAYS.tz_localize(zone)))
    assert partition_rows(table, DataOptions(split=dates)).edges.tolist() == [[0, 365, 560, 800]]


@pytest.mark.parametrize(
    ("split", "message"),
    [
        (("2023-07-01", "2023-01-01"), "the earlier first"),
        (("2023-07-01", "2030-01-01"), "runs from 2022-01-01"),
        (("2023-02-30", "2023-07-01"), "'2023-02-30' is no date"),
        (("80", "20"), "three shares"),
    ],
)
def test_wrong_split_dates(split, message):
    with pytest.raises(DataError, match=message):
        partition_rows(of_frame(series_at(DAYS)), DataOptions(split=split))


def test_too_few_rows_blames_only_what_can_be_changed():
    table, options = of_frame(series_at(DAYS)), DataOptions(split=(0.9, 0.09, 0.01))
    with pytest.raises(DataError, match="--pred_len 14.*--split") as error:
        require_windows(table, options, *default_lengths(table, options, None, 14))
    assert "--seq_len" not in str(error.value)


def test_the_default_history_holds_a_season_where_it_fits():
    weeks = pd.date_range("2021-01-01", periods=143, freq="7D")
    assert default_lengths(of_frame(series_at(weeks)), DataOptions(), None, 8) == (52, 8)
    assert default_lengths(of_frame(series_at(weeks[:90])), DataOptions(), None, 8)[0] < 52
