import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_data.samples import long_frame, of_file, of_frame, said, sample_frame

from distdf.data_provider import DataError, DataOptions, Layout, load_table


@pytest.mark.parametrize(
    ("flags", "columns", "targets"),
    [
        ({}, ["temp", "load", "visits"], [0, 1, 2]),
        ({"target": ("OT",)}, ["temp", "load", "visits"], [0, 1, 2]),
        ({"features": "MS"}, ["temp", "load", "visits"], [2]),
        ({"features": "MS", "target": (" LOAD",)}, ["temp", "load", "visits"], [1]),
        ({"features": "MS", "target": ("visits,temp",)}, ["temp", "load", "visits"], [0, 2]),
        ({"features": "S", "target": ("visits", "load")}, ["load", "visits"], [0, 1]),
        ({"features": "MS", "target": "temp", "columns": ("visits",)}, ["temp", "visits"], [0]),
    ],
)
def test_channels_and_targets(flags, columns, targets):
    frame = sample_frame()
    table = of_frame(frame, **flags)
    assert (table.columns, table.targets) == (columns, targets)
    np.testing.assert_array_equal(table.values, frame[columns])


def test_the_default_target_is_ot_and_a_name_may_hold_a_comma():
    frame = sample_frame().rename(columns={"temp": "OT", "load": "load, kW"})
    assert of_frame(frame, features="MS").targets == [0]
    assert of_frame(frame, features="MS", target=("load, kW",)).targets == [1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"target": ("lod",)}, "--target.*Did you mean 'load'"),
        ({"target": ("remark",)}, "'remark' cannot be a channel"),
        ({"time_col": "dat"}, "--time_col.*Did you mean 'date'"),
        ({"time_col": "remark"}, "--time_col.*not understood as a time"),
        ({"time_col": "temp", "target": ("temp",)}, "both"),
        ({"id_col": "shop"}, "--id_col"),
        ({"freq": "fortnight"}, "--freq"),
        ({"data": "ETTh3"}, "Did you mean 'ETTh"),
        ({"data": "my.csv"}, "--data_path my.csv"),
        ({"data": "demo", "data_path": "my.csv"}, "generated"),
        ({"split": (0.7, 0.2, 0.2)}, "--split"),
        ({"split": (0.8, 0.2)}, "--split"),
        ({"features": "SM"}, "--features takes M, S, MS"),
        ({"encoding": "hex"}, "--encoding"),
        ({"header": -1}, "--header"),
    ],
)
def test_wrong_flags_are_named(flags, message):
    with pytest.raises(DataError, match=message):
        of_frame(sample_frame(20).assign(remark="fine"), **flags)


def test_missing_data_is_named(tmp_path):
    (tmp_path / "sales.csv").touch()
    with pytest.raises(DataError, match="--data demo"):
        load_table(DataOptions())
    with pytest.raises(DataError, match="Did you mean 'sales.csv'"):
        of_file("sale.csv", root_path=str(tmp_path))
    with pytest.raises(DataError, match="is a folder"):
        of_file(tmp_path)


@given(st.lists(st.tuples(st.integers(1, 29), st.integers(1, 2)), max_size=25))
def test_holes_are_filled_from_the_past(holes):
    frame = sample_frame(30)
    for row, column in holes:
        frame.iloc[row, column] = np.nan
    before = frame.copy()
    table = of_frame(frame)
    np.testing.assert_array_equal(table.values, frame.iloc[:, 1:].ffill())
    assert (
        table.observed is None if not holes else (table.observed == frame.iloc[:, 1:].notna()).all(axis=None)
    )
    assert frame.equals(before)


def test_rows_without_a_past_or_without_values_are_dropped():
    frame = sample_frame().astype({"visits": float})
    frame.loc[:2, "load"] = np.nan
    frame.iloc[-5:, 1:] = np.nan
    table = of_frame(frame)
    np.testing.assert_array_equal(table.values, frame.iloc[3:-5, 1:])
    assert (table.observed, table.position[0]) == (None, 3)
    assert said(table, "3 rows at the start", "'load'")
    assert said(table, "5 rows without values")


def test_a_channel_that_starts_late_is_left_out_unless_asked_for():
    frame = sample_frame()
    frame.loc[:299, "load"] = np.nan
    assert of_frame(frame).values.shape == (400, 2)
    assert said(of_frame(frame), "Left out", "'load'")
    assert of_frame(frame, features="MS", target=("load",)).values.shape == (100, 3)


def test_long_files_are_read_series_by_series(read):
    frame = long_frame({"NA": 30, "007": 20, "7": 25})
    frame.loc[30, "sales"] = np.nan
    table = read(frame.sort_values("day").to_csv(index=False), id_col="Store")
    assert table.series == [("7", 0, 25), ("007", 25, 44), ("NA", 44, 74)]
    assert table.values[[0, 25, 44], 0].tolist() == [2000, 1001, 0]
    assert table.position[[24, 43, 73]].tolist() == [29, 29, 29]


def test_a_long_file_without_id_col_is_refused(read):
    with pytest.raises(DataError, match="--id_col 'store'"):
        read(long_frame({"a": 30, "b": 30}).to_csv(index=False))


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame.set_index("date"),
        lambda frame: frame.set_index("date").rename_axis(None),
        lambda frame: frame.set_index("date").to_period("h"),
        lambda frame: frame.set_index("date", drop=False),
        lambda frame: frame.set_axis(frame.index * 3 + 7),
        lambda frame: frame.set_axis(frame.index // 2),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(str),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"date": "datetime64[ns]", "visits": "category"}),
    ],
)
def test_frames_of_any_shape(reshape):
    assert of_frame(reshape(sample_frame())).digest == of_frame(sample_frame()).digest


def test_the_layout_survives_json():
    layout = of_frame(sample_frame(tz="Asia/Tokyo"), na_values=("-1",)).layout
    assert Layout.from_dict(json.loads(json.dumps(layout.to_dict()))) == layout


def test_stamps_are_dates_or_step_numbers():
    assert of_frame(sample_frame()).stamps([25])[0] == pd.Timestamp("2024-01-02 01:00")
    assert of_frame(sample_frame().iloc[:, 1:]).stamps(np.array([[3, 4]])).tolist() == [3, 4]


def test_the_demo_is_labelled_and_learnable():
    table = load_table(DataOptions(data="DEMO"))
    assert said(table, "generated")
    assert table.digest == load_table(DataOptions(data="demo")).digest
    windows = np.lib.stride_tricks.sliding_window_view(
        table.values[:, 0] - table.values[:3000, 0].mean(), 192
    )
    train, test = windows[:3000], windows[-800:]
    weights = np.linalg.lstsq(train[:, :96], train[:, 96:], rcond=None)[0]
    linear = np.mean((test[:, :96] @ weights - test[:, 96:]) ** 2)
    assert linear < 0.6 * np.mean((np.tile(test[:, 72:96], 4) - test[:, 96:]) ** 2)


def test_imports_stay_light():
    script = """
import sys
from distdf.data_provider import CATALOGUE, DataError, DataOptions
options = DataOptions(data="demo")
assert not {"numpy", "pandas", "torch"} & set(sys.modules)
from distdf.data_provider import default_lengths, load_table, read_latest, write_table
assert default_lengths(load_table(options), options, None, None) == (96, 96)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=True)
