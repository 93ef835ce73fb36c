import numpy as np
import pandas as pd
import pytest
from test_data.samples import long_frame, of_file, of_frame, said, sample_frame

from distdf.data_provider import DataError, DataOptions, read_latest


def test_the_whole_file_and_its_last_rows_give_the_same_input(tmp_path):
    frame = sample_frame(744 + 24)
    known = frame[:744].drop(index=[100, 101, 300])
    table = of_frame(known[:500])
    tail = known[-48:][["visits", "date", "load", "temp"]].rename(columns=str.upper).assign(extra=1)
    tail.to_csv(tmp_path / "tail.csv", index=False, sep=";", decimal=",")
    future = of_frame(frame)
    for source in (known, tmp_path / "tail.csv"):
        latest = read_latest(source, table.layout, 48, 24)
        assert latest.horizon_times[0].tolist() == pd.date_range("2024-02-01", periods=24, freq="h").tolist()
        assert (latest.ids, latest.position.tolist()) == (None, [744])
        np.testing.assert_array_equal(latest.history[0], future.values[696:744])
        np.testing.assert_array_equal(latest.history_marks[0], future.marks[696:744])
        np.testing.assert_array_equal(latest.horizon_marks[0], future.marks[744:])


@pytest.mark.parametrize("data", [None, "Weather"])
def test_positions_agree_with_training_across_gaps_and_duplicates(data):
    frame = sample_frame().iloc[[*range(50), 49, *range(50, 90), *range(99, 400)]]
    table = of_frame(frame, data=data)
    assert table.position[-1] == (len(frame) - 1 if data else 399)
    for row in (20, 60, 120, 390):
        expected = row if data else frame.index[row]
        assert read_latest(frame[row - 8 : row], table.layout, 8, 4).position[0] == expected


@pytest.mark.parametrize(
    ("freq", "start", "zone"),
    [
        ("250ms", "2024-01-01", None),
        ("B", "2024-01-01", None),
        ("W-WED", "2024-01-01", None),
        ("MS", "2020-01-01", None),
        ("ME", "2020-01-01", None),
        ("BME", "2020-01-01", None),
        ("BMS", "2020-01-01", None),
        ("QE", "2010-01-01", None),
        ("YE", "1970-01-01", None),
        (pd.DateOffset(months=1), "2020-01-15", None),
        ("h", "2024-03-29 08:00", "Europe/Berlin"),
        ("h", "2024-11-01 08:00", "America/New_York"),
        ("6h", "2024-03-21", "Europe/Berlin"),
        ("D", "2024-02-18", "Europe/Berlin"),
    ],
)
def test_the_horizon_continues_the_calendar(freq, start, zone):
    frame = sample_frame(52, freq, start, tz=zone)
    latest = read_latest(frame[34:38], of_frame(frame[:38]).layout, 4, 14)
    assert latest.horizon_times[0].tolist() == frame["date"][38:].tolist()
    assert latest.position[0] == 38


def test_a_later_file_is_put_on_the_training_clock():
    frame = sample_frame(tz="Europe/Berlin")
    layout = of_frame(frame).layout
    for dates in (frame["date"].dt.tz_convert("UTC"), frame["date"].dt.tz_localize(None)):
        latest = read_latest(frame.assign(date=dates), layout, 8, 1)
        assert str(latest.horizon_times[0][0]) == "2024-01-17 16:00:00+01:00"


def test_the_training_file_settles_ambiguous_spellings(tmp_path):
    (tmp_path / "old.csv").write_text("day;a\n30/01/2024;0,5\n31/01/2024;1\n01/02/2024;2\n")
    (tmp_path / "new.csv").write_text("day;a\n02/03/2024;1.234\n03/03/2024;2.000\n")
    latest = read_latest(tmp_path / "new.csv", of_file(tmp_path / "old.csv").layout, 2, 1)
    assert latest.history.ravel().tolist() == [1234, 2000]
    assert latest.horizon_times[0][0] == pd.Timestamp("2024-03-04")


def test_time_in_two_columns_is_joined_again():
    frame = sample_frame()
    parts = frame.assign(date=frame["date"].dt.date, time=frame["date"].dt.time)
    layout = of_frame(parts).layout
    for rows in (30, 2, 1):
        assert read_latest(parts[-rows:], layout, rows, 1).horizon_times[0][0] == pd.Timestamp(
            "2024-01-17 16:00"
        )


def test_undated_files_count_steps():
    frame = sample_frame().iloc[:, 1:]
    layout = of_frame(frame).layout
    for source in (frame, frame[-8:]):
        latest = read_latest(source, layout, 8, 2)
        assert (latest.horizon_times[0].tolist(), latest.position[0]) == ([400, 401], 400)
    counted = frame.assign(step=np.arange(400) * 5 + 10)
    latest = read_latest(counted[-8:].reset_index(drop=True), of_frame(counted).layout, 8, 2)
    assert (latest.horizon_times[0].tolist(), latest.position[0]) == ([2010, 2015], 400)


def test_a_file_without_a_header_is_matched_by_place(tmp_path):
    frame = sample_frame()
    frame[-8:].to_csv(tmp_path / "tail.csv", index=False, header=False)
    latest = read_latest(tmp_path / "tail.csv", of_frame(frame).layout, 8, 2)
    np.testing.assert_array_equal(latest.history[0], frame.iloc[-8:, 1:])
    assert said(latest, "no names")


def test_each_series_gets_its_forecast():
    frame = long_frame({"a": 60, "b": 50, "c": 3})
    layout = of_frame(frame, id_col="store").layout
    latest = read_latest(frame.drop(index=59), layout, 4, 2)
    assert (latest.ids, latest.position.tolist()) == (["a", "b"], [59, 60])
    assert latest.history[:, -1, 0].tolist() == [58, 1049]
    assert [str(times[0].date()) for times in latest.horizon_times] == ["2024-06-30", "2024-07-01"]
    assert said(latest, "Not forecast", "'c'")
    assert read_latest(frame[:60].drop(columns="store"), layout, 4, 2).ids is None


def test_holes_are_filled_from_before_the_history():
    frame = sample_frame()
    layout = of_frame(frame).layout
    frame.loc[[3, 392], "temp"] = np.nan
    latest = read_latest(frame, layout, 8, 2)
    assert latest.history[0, 0, 0] == frame["temp"][391]
    assert said(latest, "Filled 2 cells")
    with pytest.raises(DataError, match="row 393"):
        read_latest(frame, layout, 8, 2, DataOptions(missing="error"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda frame: frame.rename(columns={"load": "loads"}),
            "lacks 1 column.*'load'.*Did you mean 'loads'",
        ),
        (lambda frame: frame[:5], "last 8 rows, and it has 5"),
        (lambda frame: frame[::24], "step is 1 day.* 1 h"),
        (lambda frame: frame.drop(columns="date"), "trained with dates"),
        (lambda frame: frame.assign(load=np.nan), "no number in column 'load'"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(change, message):
    frame = sample_frame()
    with pytest.raises(DataError, match=message):
        read_latest(change(frame), of_frame(frame).layout, 8, 2)
