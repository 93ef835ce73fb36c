import numpy as np
import pandas as pd
import pytest
from test_data.samples import long_frame, of_frame, said, sample_frame

from distdf.data_provider import DataError, reread_table


def mistyped(frame, row, date, column="date"):
    frame = frame.astype({column: str})
    frame.loc[row, column] = date
    return frame


@pytest.mark.parametrize("date", ["2042-04-29", "9999-12-31", "1900-01-01", "0001-01-01", "2204-04-29"])
@pytest.mark.parametrize("row", [0, 60, 119])
@pytest.mark.parametrize("flags", [{}, {"timezone": "America/New_York"}, {"aggregate": "sum", "step": "D"}])
def test_a_far_date_is_mended_amid_the_rows_and_left_out_at_an_end(read, date, row, flags):
    frame = sample_frame(120, "D")
    table = read(mistyped(frame, row, date).to_csv(index=False), **flags)
    assert table.digest == of_frame(frame if row == 60 else frame.drop(row), **flags).digest
    assert said(table, date, "--stray_dates")


@pytest.mark.parametrize(
    ("rows", "freq", "row", "date"), [(1000, "D", 999, "2027-09-26"), (300, "B", 250, "2025-07-19")]
)
def test_a_year_that_is_one_too_high(rows, freq, row, date):
    frame = sample_frame(rows, freq)
    assert of_frame(mistyped(frame, row, date)).digest == of_frame(frame.drop(row)).digest


def test_the_flag_keeps_it_also_in_later_files():
    frame = mistyped(sample_frame(120, "D"), 119, "2042-04-29")
    table = of_frame(frame, stray_dates="keep")
    assert table.times[-1].year == reread_table(frame, table.layout).times[-1].year == 2042
    assert reread_table(frame, of_frame(frame).layout).times[-1].year == 2024
    with pytest.raises(DataError, match="9999-12-31.*--stray_dates drop"):
        of_frame(mistyped(frame, 119, "9999-12-31"), stray_dates="keep")


@pytest.mark.parametrize(
    ("rows", "date"), [([2010], "2042-01-01"), ([2010], "2021-06-20"), ([5, 2010], "9999-12-31")]
)
def test_in_one_series_of_many(rows, date):
    frame = long_frame({"a": 2000, "b": 40, "c": 40})
    table = of_frame(mistyped(frame, rows, date, "day"), id_col="store")
    assert table.digest == of_frame(frame, id_col="store").digest
    assert said(table, date)


def test_rows_after_an_outage_are_no_strays():
    hours = sample_frame(800).drop(range(700, 799))
    assert of_frame(hours).times[-1] == hours["date"].iloc[-1]
    shops = long_frame({"a": 900, "b": 900}).drop(range(1000, 1799))
    assert of_frame(shops, id_col="store").values[-1, 0] == 1899


def test_m5_is_read_as_it_comes_and_melted(read):
    sales = np.random.RandomState(0).poisson(90, (5, 40))
    wide = pd.DataFrame(sales, columns=[f"d_{day}" for day in range(1, 41)])
    wide = pd.concat([pd.DataFrame({"id": list("abcde"), "dept": "FOODS_1"}), wide], axis=1)
    for frame, flags in ((wide, {}), (wide.melt(["id", "dept"], var_name="d"), {"id_col": "id"})):
        table = read(frame.to_csv(index=False), **flags)
        np.testing.assert_array_equal(table.values.reshape(5, 40), sales)
        assert [series.id for series in table.series] == list("abcde")
