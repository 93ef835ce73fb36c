import numpy as np
import pandas as pd
import pytest
from test_data.samples import of_frame, said

from distdf.data_provider import DataError, DataOptions, future_of, read_latest, reread_table

FLAGS = {"known_cols": ("price", "offer")}


def planned(rows=60, ahead=5, **more):
    days, random = pd.date_range("2024-01-01", periods=rows + ahead), np.random.RandomState(0)
    return pd.DataFrame(
        {
            **more,
            "day": days,
            "sales": np.append(random.rand(rows), [np.nan] * ahead),
            "price": np.arange(len(days)) + 0.5,
            "offer": np.resize(["flyer", "tv", "regular"], len(days)),
        }
    )


def encoded(frame):
    return np.column_stack([frame["price"], pd.get_dummies(frame["offer"])]).astype(np.float32)


@pytest.mark.parametrize("features", ["M", "S", "MS"])
def test_known_columns_are_neither_channels_nor_targets(features):
    frame = planned()
    table = of_frame(frame, features=features, **FLAGS)
    assert (table.columns, table.marks.shape, table.known.dtype) == (["sales"], (60, 3), np.float32)
    assert table.layout.known_names == ("price", "offer=flyer", "offer=regular", "offer=tv")
    np.testing.assert_array_equal(table.known, encoded(frame)[:60])
    np.testing.assert_array_equal(future_of(table, 5).known[0], encoded(frame)[60:])
    np.testing.assert_array_equal(
        read_latest(frame[50:], table.layout, 8, 5).horizon_known[0], encoded(frame)[60:]
    )


def test_the_digest_covers_known_values():
    frame = planned()
    assert of_frame(frame, **FLAGS).digest != of_frame(frame.assign(price=frame["price"] * 2), **FLAGS).digest
    assert of_frame(frame).known.shape[1] == 0


def test_a_missing_future_value_names_its_column_and_date():
    frame = planned()
    with pytest.raises(
        DataError, match="'price' has no value for 2024-03-06.*--future_path.*--pred_len to 5"
    ):
        future_of(of_frame(frame, **FLAGS), 6)
    frame.loc[62, "offer"] = None
    with pytest.raises(DataError, match="'offer' has no value for 2024-03-03"):
        future_of(of_frame(frame, **FLAGS), 5)
    with pytest.raises(DataError, match="'price' has no value for 2024-03-02"):
        future_of(of_frame(frame.drop(index=61), **FLAGS), 2)


def test_the_future_comes_from_a_file_in_any_order_and_spelling(tmp_path):
    frame = pd.concat([planned(shop="01"), planned(shop="1").assign(price=lambda part: -part["price"])])
    table = of_frame(frame.dropna(), id_col="shop", **FLAGS)
    options = DataOptions(future_path=str(tmp_path / "plan.csv"))
    plan = frame[frame.index > 55].drop(columns="sales").sample(frac=1, random_state=0)
    plan.rename(columns=str.upper).to_csv(options.future_path, index=False, sep=";", decimal=",")
    future = future_of(table, 5, options)
    assert [part.id for part in future.series] == ["1", "01"]
    assert future.known[:, 0, 0].tolist() == [-60.5, 60.5]
    shared = planned()[60:].drop(columns="sales")
    assert future_of(table, 5, frame=shared).known[:, 4, 0].tolist() == [64.5, 64.5]
    with pytest.raises(DataError, match="series '1'"):
        future_of(table, 5, frame=shared.assign(shop="01"))
    with pytest.raises(DataError, match="different rows for 2024-02-26.*'shop'"):
        future_of(table, 5, frame=plan.drop(columns="shop"))
    with pytest.raises(DataError, match="none of the covariates"):
        future_of(table, 5, frame=frame[["day", "sales"]])


def test_without_times_the_future_rows_follow_the_last():
    frame = planned().drop(columns="day")
    table = of_frame(frame[:60], time_col="none", **FLAGS)
    plan = frame[60:].reset_index(drop=True)
    np.testing.assert_array_equal(future_of(table, 5, frame=plan).known[0], encoded(frame)[60:])


def test_an_ended_series_needs_no_plan():
    frame = pd.concat([planned(shop="a"), planned(30, 0, shop="b")])
    future = future_of(of_frame(frame, id_col="shop", **FLAGS), 5)
    assert (future.ended.tolist(), future.known[1, :, 0].tolist()) == ([False, True], [29.5] * 5)


def test_categories_are_bounded_and_unseen_ones_are_told():
    frame = planned()
    frame.loc[61, "offer"] = "radio"
    table = of_frame(frame, **FLAGS)
    assert future_of(table, 2).known[0, 1, 1:].tolist() == [0, 0, 0]
    assert said(table, "'radio'", "none of them")
    assert of_frame(frame.assign(offer=[f"c{row}" for row in range(65)]), **FLAGS).known.shape == (60, 33)


@pytest.mark.parametrize(
    "cells", [[None, None, 1], [None, None, "sale"], ["no", "no", "yes"], ["0", "0", "a"]]
)
def test_an_empty_cell_of_a_sparse_plan_is_nothing_planned(cells):
    table = of_frame(planned().assign(offer=(cells * 22)[:65]), **FLAGS)
    assert table.known[:6, -1].tolist() == [0, 0, 1, 0, 0, 1]
    assert future_of(table, 3).known[0, :, -1].tolist() == [0, 0, 1]


def test_holes_in_the_past_are_filled():
    frame = planned()
    frame.loc[[0, 9], "price"] = np.nan
    table = of_frame(frame.drop(index=20), **FLAGS)
    assert table.known[[0, 9, 20], 0].tolist() == pytest.approx([1.5, 9, 20], abs=0.51)
    assert said(table, "3 cells", "'price'")


@pytest.mark.parametrize(
    ("freq", "place", "expected"),
    [
        ("D", "DE", {"2024-10-03": [1, 0, 0], "2024-10-02": [0, 1, 0], "2024-11-01": [0, 0, 0]}),
        ("6h", "de_by", {"2024-11-01 18:00": [1, 0, 0], "2024-11-02": [0, 0, 1]}),
        ("W-MON", "DE", {"2024-12-23": [2, 0], "2024-12-30": [1, 2]}),
        ("MS", "DE", {"2024-12-01": [2, 0], "2025-01-01": [1, 2]}),
        ("ME", "DE", {"2024-12-31": [2, 0]}),
    ],
)
def test_holidays_suit_the_step(freq, place, expected):
    pytest.importorskip("holidays")
    frame = pd.DataFrame({"time": pd.date_range("2024-05-01", "2025-02-01", freq=freq)}).assign(y=1.5)
    table, early = of_frame(frame, holidays=place), of_frame(frame[:4], holidays=place)
    assert {day: table.known[table.times.get_loc(pd.Timestamp(day))].tolist() for day in expected} == expected
    np.testing.assert_array_equal(future_of(early, len(frame) - 4).known[0], table.known[4:])
    np.testing.assert_array_equal(reread_table(frame, early.layout).known, table.known)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"known_cols": "prize"}, "--known_cols.*Did you mean 'price'"),
        ({"known_cols": "sales", "target": "sales"}, "both"),
        ({"known_cols": "day", "time_col": "day"}, "both"),
        ({"known_cols": ("sales", "price")}, "No column holds numbers"),
        ({"holidays": "XX"}, "no country's code"),
        ({"holidays": "DE-XX"}, "no region 'XX'.*'BY'"),
        ({"holidays": "DE", "time_col": "none"}, "needs dates"),
    ],
)
def test_wrong_flags_are_named(flags, message):
    if "holidays" in flags:
        pytest.importorskip("holidays")
    with pytest.raises(DataError, match=message):
        of_frame(planned(), **flags)
