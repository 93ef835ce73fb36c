import numpy as np
import pandas as pd
import pytest
from test_data.samples import of_frame, said, sample_frame

from distdf.data_provider import DataError

HOURS = pd.date_range("2024-01-25", periods=300, freq="h")
MONTHS = pd.date_range("2019-01-01", periods=40, freq="MS")


def as_csv(times, name="when"):
    values = np.random.RandomState(0).rand(len(times)).round(2)
    columns = times if isinstance(times, pd.DataFrame) else pd.DataFrame({name: times})
    return columns.assign(value=values).to_csv(index=False)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M",
        "%d.%m.%y, %H:%M Uhr",
        "%d.%m.%Y %H.%M.%S",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%A, %B %d, %Y %I %p",
        "%a %b %d %H:%M:%S %Y",
        "%Y-%m-%d %H",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d:%H%M",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H时%M分",
        "%H:%M %d/%m/%Y",
        "%Y-%m-%d %H:%M CST",
    ],
)
def test_date_spellings(read, spelling):
    assert read(as_csv(HOURS.strftime(spelling))).times.tolist() == HOURS.tolist()


@pytest.mark.parametrize(
    "spelling", ["%Y-%m", "%Y%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m", "%d/%m/%Y", "%m/%d/%Y"]
)
def test_month_spellings(read, spelling):
    assert read(as_csv(MONTHS.strftime(spelling), "Month")).times.tolist() == MONTHS.tolist()


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        (["2023Q3", "2023Q4", "2024Q1"], "2024-01-01"),
        (["2024-W01", "2024-W02", "2024-W03"], "2024-01-15"),
        (["28 févr. 2024", "29 févr. 2024", "1 mars 2024"], "2024-03-01"),
        (["1st May 2024", "2nd May 2024", "3rd May 2024"], "2024-05-03"),
        (["2024-01-01 22:00", "2024-01-01 23:00", "2024-01-01 24:00"], "2024-01-02"),
        (["1/30/2024 23:00", "1/31/2024", "2024-01-31 01:00"], "2024-01-31 01:00"),
        ([1998, 1999, 2000], "2000-01-01"),
    ],
)
def test_other_spellings(read, cells, last):
    assert read(as_csv(cells, "year")).times[-1] == pd.Timestamp(last)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_epoch_times_under_any_name(read, unit):
    assert read(as_csv(HOURS.as_unit(unit).astype("int64"), "x")).times.tolist() == HOURS.tolist()


def test_spreadsheet_day_numbers(read):
    days = ((HOURS - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")).to_numpy().round(5)
    assert read(as_csv(days, "Date")).times.tolist() == HOURS.tolist()


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%H:%M:%S")},
        {"day": HOURS.date, "hour": HOURS.hour},
        {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour},
        {"exported": "2024-05-01", "day": HOURS.date, "at": HOURS},
    ],
)
def test_time_in_several_columns(read, columns):
    table = read(as_csv(pd.DataFrame(columns)))
    assert table.times.tolist() == HOURS.tolist()
    assert table.columns == ["value"]


def test_an_ambiguous_date_asks_for_the_order(read):
    text = as_csv([f"01/{number:02}/2024" for number in range(1, 13)])
    with pytest.raises(
        DataError, match=r"2024-02-01 \(--date_order dmy\) or 2024-01-02 \(--date_order mdy\)"
    ):
        read(text)
    assert read(text, date_order="dmy").times[-1] == pd.Timestamp("2024-12-01")
    assert read(text, date_order="mdy").times[-1] == pd.Timestamp("2024-01-12")


def test_a_wrong_date_order_is_refused(read):
    with pytest.raises(DataError, match="row 2 .*--date_order"):
        read(as_csv(HOURS.strftime("%d/%m/%Y %H:%M")), date_order="mdy")


@pytest.mark.parametrize(
    ("name", "cells", "step"),
    [
        ("elapsed (s)", np.arange(50) * 0.02, "0.02"),
        ("k", np.arange(50) * 10 + 5, "10"),
        ("clock", pd.date_range("2024-01-01 23:40", periods=50, freq="min").strftime("%H:%M"), "60"),
    ],
)
def test_counters_are_time_without_marks(read, name, cells, step):
    table = read(as_csv(cells, name))
    assert (table.columns, table.times, table.marks.shape) == (["value"], None, (50, 0))
    assert str(table.layout.step) == step
    assert table.position.tolist() == list(range(50))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("T", np.sin(np.arange(99))),
        ("hour", np.arange(99) % 24),
        ("meter", np.arange(99) ** 2),
        ("revenue", 1.7e9 + np.random.RandomState(0).rand(99).cumsum() * 1e6),
        ("daily updates", 40_000 + np.random.RandomState(0).randint(0, 9999, 99)),
        ("week", np.arange(99) % 52 + 1),
    ],
)
def test_channels_are_not_taken_for_time(read, name, cells):
    table = read(as_csv(cells, name))
    assert table.layout.time_columns == ()
    assert table.columns == (["value"] if name in ("hour", "week") else [name, "value"])


def test_time_col_names_or_denies_the_clock(read):
    text = as_csv(pd.DataFrame({"a": np.arange(9), "b": np.arange(9)[::-1] * 2}))
    assert read(text).columns == ["b", "value"]
    assert read(text, time_col="B").values[:, 0].tolist() == list(range(8, -1, -1))
    assert read(text, time_col="none").columns == ["a", "b", "value"]
    assert read(text, features="S", target=("a",)).columns == ["a"]


@pytest.mark.parametrize(
    ("freq", "step", "season", "marks"),
    [
        ("100ms", "100 ms", 10, 6),
        ("30s", "30 s", 120, 6),
        ("15min", "15 min", 96, 5),
        ("7min", "7 min", 1, 5),
        ("h", "1 h", 24, 4),
        ("36h", "36 h", 1, 4),
        ("D", "1 day", 7, 3),
        ("B", "1 business day", 5, 3),
        ("W", "1 week", 52, 2),
        ("28D", "4 weeks", 13, 2),
        ("MS", "1 month", 12, 1),
        ("BME", "1 month", 12, 1),
        ("QE", "3 months", 4, 1),
        ("YS", "1 year", 1, 0),
    ],
)
def test_the_step_is_inferred(freq, step, season, marks):
    table = of_frame(sample_frame(60, freq))
    assert (str(table.layout.step), table.season, table.marks.shape[1]) == (step, season, marks)
    assert table.position.tolist() == list(range(60))
    assert len(table.notes) == 1


def test_a_jittering_clock_has_its_round_step():
    frame = sample_frame(freq="10s")
    frame["date"] += pd.to_timedelta(np.random.RandomState(0).randint(0, 400, 400), unit="ms")
    table = of_frame(frame)
    assert str(table.layout.step) == "10 s"
    assert table.position.tolist() == list(range(400))


@pytest.mark.parametrize(
    ("freq", "expected"),
    [
        ("s", [7 / 59, 30 / 59, 13 / 23, 3 / 6, 28 / 30, 59 / 365]),
        ("15T", [30 / 59, 13 / 23, 3 / 6, 28 / 30, 59 / 365]),
        ("H", [13 / 23, 3 / 6, 28 / 30, 59 / 365]),
        ("b", [3 / 6, 28 / 30, 59 / 365]),
        ("W-MON", [28 / 30, 8 / 52]),
        ("MS", [1 / 11]),
    ],
)
def test_freq_picks_the_marks_and_leaves_the_step(freq, expected):
    table = of_frame(sample_frame(9, "10min", "2024-02-29 13:30:07"), freq=freq)
    np.testing.assert_allclose(table.marks[0], np.array(expected) - 0.5, atol=1e-7)
    assert str(table.layout.step) == "10 min"


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("form", ["offsets", "local", "local, newest first", "local with --timezone"])
def test_clock_changes_keep_the_local_hour(read, start, form):
    frame = sample_frame(300, "15min", start, tz="Europe/Berlin")
    written = frame if form == "offsets" else frame.assign(date=frame["date"].dt.tz_localize(None))
    written = written[::-1] if "newest" in form else written
    table = read(written.to_csv(index=False), timezone="Europe/Berlin" if "--" in form else None)
    np.testing.assert_allclose(table.marks[:, 1], table.times.hour / 23 - 0.5, atol=1e-7)
    if form == "offsets" or "--" in form:
        assert table.digest == of_frame(frame).digest
        assert table.position.tolist() == list(range(300))
        assert len(table.notes) == 1
    else:
        local = frame.groupby(frame["date"].dt.tz_localize(None))["load"].mean()
        assert table.times.tolist() == pd.date_range(local.index[0], local.index[-1], freq="15min").tolist()
        np.testing.assert_allclose(table.values[table.times.isin(local.index), 1], local)


def test_timezone_converts_dates_that_have_an_offset(read):
    table = read(as_csv(HOURS.strftime("%Y-%m-%dT%H:%M:%SZ")), timezone="Asia/Kolkata")
    assert str(table.times[0]) == "2024-01-25 05:30:00+05:30"
    with pytest.raises(DataError, match="Europe/Berlin"):
        read(as_csv(HOURS), timezone="Europe/Berln")


def test_gaps_and_duplicates_are_reported_and_keep_the_phase():
    table = of_frame(sample_frame().iloc[[*range(10), 9, *range(15, 400)]])
    assert table.position.tolist() == list(range(400))
    assert np.flatnonzero(~table.observed[:, 0]).tolist() == [10, 11, 12, 13, 14]
    assert said(table, "1 gap", "5 steps", "2024-01-01 09:00")
    assert said(table, "1 duplicate", "2024-01-01 09:00")
