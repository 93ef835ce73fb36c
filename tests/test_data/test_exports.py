import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_data import exports
from test_data.samples import of_file, of_frame, said, sample_frame

from distdf.data_provider import DataError, future_of, reread_table
from distdf.data_provider.frequency.steps import MINUTE, Step


@pytest.mark.parametrize("name", exports.EXPORTS)
def test_an_export_gives_its_dates_and_values_also_as_a_later_file(read, tmp_path, name):
    text, times, values = exports.EXPORTS[name]
    table = read(text)
    rows = slice(table.series[-1].start, None)
    assert table.times[rows].tolist() == times.tolist()
    np.testing.assert_allclose(table.values[rows, -1], values, rtol=1e-12)
    assert table.observed is None
    assert reread_table(tmp_path / "table.csv", table.layout).digest == table.digest


def test_the_header_is_found_below_sentences_and_can_be_given(read):
    for flags in ({}, {"header": 5}):
        assert read(exports.station("Provisional"), **flags).columns == ["tmax", "sun"]


@pytest.mark.parametrize("row", ["2024-03-01 1 2 3 M", "2024-03-01 1 2 p 3", "2024-03-01 1 234 2 3"])
def test_a_shifted_value_is_no_remark(read, row):
    with pytest.raises(DataError, match="Row 62 has more cells"):
        read(sample_frame(60, "D").to_csv(index=False, sep=" ") + row)


def test_other_frequencies_are_noted_and_one_that_ended_is_not_chosen(read):
    assert said(read(exports.EXPORTS["ONS"][0]), "35 rows", "another frequency")
    labels = exports.MIXED[0][7:35] + exports.MIXED[0][35:71]
    assert read(exports.down(["period,y"], labels, np.arange(64) ** 2)).times.equals(exports.MONTHS[::3])


def test_a_later_file_keeps_the_weeks_and_a_flag_sets_them(read, tmp_path):
    layout = read(exports.EXPORTS["CDC, weeks from Sunday"][0]).layout
    text, times, _ = exports.simple(["YEAR,WEEK,y"], exports.SUNDAYS[-30:], exports.WEEKS[-30:])
    assert read(text).times[-1].day_name() == "Monday"
    assert read(text, weeks="sunday").times.equals(times)
    assert reread_table(tmp_path / "table.csv", layout).times.equals(times)


@pytest.mark.parametrize("lengths", [(4, 4, 5), (4, 5, 4), (5, 4, 4)])
@pytest.mark.parametrize(("years", "leap_years"), [(3, ()), (15, ()), (15, (0, 5, 11))])
@pytest.mark.parametrize("first", [0, 1, 5])
def test_fiscal_months_go_on_in_whole_weeks(lengths, years, leap_years, first):
    times = exports.fiscal(lengths, years, leap_years)[first:]
    frame = pd.DataFrame({"date": times, "y": exports.values(times)})[:-7]
    table = of_frame(frame.drop(14))
    assert table.times.equals(times[:-7]) and table.season == 12
    assert future_of(table, 7).times.equals(times[-7:])
    assert table.layout.from_dict(table.layout.to_dict()) == table.layout


@pytest.mark.parametrize("others", [["a"], ["a", "b", "c"]])
@pytest.mark.parametrize("retired", [40, 150])
def test_a_retired_last_column_does_not_end_the_others(others, retired):
    rates = np.random.RandomState(0).randn(400, len(others) + 1).cumsum(axis=0)
    frame = pd.DataFrame(rates, exports.DAYS, [*others, "old"])
    frame.iloc[-retired:, -1] = np.nan
    assert of_frame(frame).times[-1] == exports.DAYS[-1]
    assert of_frame(frame, target="old").times[-1] == exports.DAYS[-retired - 1]


@pytest.mark.parametrize(("freq", "loss"), [("h", 5), ("15min", 1), ("D", 5), ("h", -3)])
def test_a_workbook_that_loses_milliseconds(tmp_path, freq, loss):
    clean = sample_frame(800, freq).drop([50, 51])
    drifting = clean.assign(date=clean["date"] - pd.to_timedelta(loss * clean.index, "ms"))
    drifting.to_excel(tmp_path / "a.xlsx", index=False)
    table = of_file(tmp_path / "a.xlsx")
    assert table.digest == of_frame(clean).digest and table.season == of_frame(clean).season
    assert reread_table(drifting[700:], table.layout).times.equals(table.times[702:])


def test_steps_ahead_may_be_counted_in_32_bits():
    stamps, ahead = pd.date_range("2024-01-01", periods=2, freq="15min"), np.arange(1, 9, dtype=np.int32)
    after = Step(15 * MINUTE, "us").after(stamps, np.ones(8, np.int32), ahead)
    assert after.equals(pd.date_range("2024-01-01 00:30", periods=8, freq="15min"))


@pytest.mark.parametrize(("word", "months"), [("monthly", 1), ("quarterly", 3), ("yearly", 12)])
def test_a_tsf_file_states_its_step(read, word, months):
    head = f"@attribute name string\n@attribute start date\n@frequency {word}\n@data\n"
    rows = [f"T{day}:2001-01-{day:02} 00-00-00:1,5,2,7,3,8,4,9,1,2" for day in (1, 15, 28)]
    table = read(head + "\n".join(rows), "a.tsf")
    assert table.layout.clock == Step(months, "MS") and len(table.values) == 30
    assert future_of(table, 1).times[1] == pd.Timestamp("2001-01-15") + pd.DateOffset(months=10 * months)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_one_message_for_a_workbook(tmp_path):
    program = f"""import resource, pandas, openpyxl
from distdf.data_provider import DataError, write_table
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
try:
    write_table(pandas.DataFrame({{"y": range(3)}}), {str(tmp_path / "a.xlsx")!r})
except DataError as error:
    print(error)"""
    ended = subprocess.run(
        [sys.executable, "-B", "-c", program], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert re.match("Cannot write .*a.xlsx", ended.stdout) and not ended.stderr
    assert not list(tmp_path.iterdir())
