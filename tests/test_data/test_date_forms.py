import re

import numpy as np
import pandas as pd
import pytest
from test_data.samples import of_frame, said

from distdf.data_provider import DataError, reread_table

HOURS = pd.date_range("2024-01-25", periods=240, freq="h")
HALF_HOURS = pd.date_range("2024-01-25", periods=240, freq="30min")
DAYS = pd.date_range("2023-12-20", periods=60)
WEEKS = pd.date_range("2019-10-07", periods=120, freq="7D")
MONTHS = pd.date_range("2019-03-01", periods=40, freq="MS")
QUARTERS = pd.date_range("2010-01-01", periods=30, freq="QS")
HALVES = pd.date_range("2001-01-01", periods=30, freq="6MS")
YEARS = pd.date_range("1995-01-01", periods=20, freq="YS")
GERMAN = np.array([f"{name}." for name in re.findall("...", "JanFebMärAprMaiJunJulAugSepOktNovDez")])
ISO = WEEKS.isocalendar()


def text(times, spelling):
    return times.strftime(spelling).to_numpy(object)


def written(template, *parts):
    return [template.format(*cells) for cells in zip(*parts, strict=True)]


def ranges(times, first, joint, second=None, length=None):
    ends = times + (length or times[1] - times[0])
    return text(times, first) + joint + text(ends, second or first)


def beside_date(times, **columns):
    return times, {"Date": text(times, "%d/%m/%Y"), **columns}


FORMS = [
    beside_date(HALF_HOURS, Time=text(HALF_HOURS, "%H.%M.%S")),
    beside_date(HALF_HOURS, Time=text(HALF_HOURS, "%H.%M")),
    beside_date(HALF_HOURS, x=text(HALF_HOURS, "%H-%M-%S")),
    beside_date(HALF_HOURS, Heure=text(HALF_HOURS, "%Hh%M")),
    beside_date(HALF_HOURS, Uhrzeit=text(HALF_HOURS, "%H.%M Uhr")),
    beside_date(HALF_HOURS, time=text(HALF_HOURS, "%H%M")),
    beside_date(HALF_HOURS, time=text(HALF_HOURS, "%H%M%S")),
    beside_date(HALF_HOURS, hour=HALF_HOURS.hour + HALF_HOURS.minute / 60),
    beside_date(HALF_HOURS, hour=HALF_HOURS.hour, minute=HALF_HOURS.minute),
    beside_date(HALF_HOURS, **{"Settlement Period": np.arange(240) % 48 + 1}),
    beside_date(HALF_HOURS, slot=ranges(HALF_HOURS, "%H:%M", "-")),
    beside_date(HOURS, Time=text(HOURS, "%I %p")),
    beside_date(HOURS, Time=text(HOURS, "%H.%M")),
    beside_date(HOURS, Time=HOURS.hour / 24),
    beside_date(HOURS, Hora=HOURS.hour),
    beside_date(HOURS, Hours=ranges(HOURS, "%H", " - ")),
    (HOURS, {"MTU": ranges(HOURS, "%d.%m.%Y %H:%M", " - ")}),
    (HOURS, {"MTU": ranges(HOURS, "%d.%m.%Y %H:%M", " - ", "%d.%m.%Y %H:%M (CET)")}),
    (HOURS, {"when": ranges(HOURS, "%Y-%m-%d %H:%M", " - ", "%H:%M")}),
    (HOURS, {"when": ranges(HOURS, "%Y-%m-%d %H:%M", "-", "%H:%M")}),
    (HOURS, {"when": ranges(HOURS, "%Y-%m-%dT%H:%M", "/")}),
    (HOURS, {"when": ranges(HOURS, "%m/%d/%Y %I:%M %p", " to ")}),
    (HOURS, {"when": ranges(HOURS, "[%Y-%m-%d %H:%M:%S", ", ", "%Y-%m-%d %H:%M:%S)")}),
    (HOURS, {"when": text(HOURS, "%Y-%m-%d - %H:%M")}),
    (HOURS, {"from": HOURS, "to": HOURS + pd.Timedelta("1h")}),
    (HOURS, {"yr": HOURS.year, "mo": text(HOURS, "%b"), "dy": HOURS.day, "hr": HOURS.hour}),
    (HOURS, {"Year": HOURS.year, "DOY": HOURS.day_of_year, "Hour": HOURS.hour}),
    (HALF_HOURS, {part: getattr(HALF_HOURS, part) for part in ("year", "month", "day", "hour", "minute")}),
    (HOURS, {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "time": text(HOURS, "%H:%M")}),
    (DAYS, {"Day": DAYS.day, "Month": text(DAYS, "%B"), "Year": DAYS.year}),
    (WEEKS, {"week": ranges(WEEKS, "%Y-%m-%d", "/", length=pd.Timedelta("6D"))}),
    (WEEKS, {"week": ranges(WEEKS, "%d.%m.%Y", "-", length=pd.Timedelta("6D"))}),
    (WEEKS, {"week": ranges(WEEKS, "%b %d", " – ", "%b %d, %Y", pd.Timedelta("6D"))}),
    (WEEKS, {"week": written("Week {} {}", ISO.week, ISO.year)}),
    (WEEKS, {"Year": ISO.year.to_numpy(), "Week": ISO.week.to_numpy()}),
    (WEEKS, {"Jahr": ISO.year.to_numpy(), "KW": written("KW {}", ISO.week)}),
    (MONTHS, {"Year": MONTHS.year, "Month": text(MONTHS, "%B")}),
    (MONTHS, {"MONTH": np.char.upper(MONTHS.strftime("%b").tolist()), "YEAR": MONTHS.year}),
    (MONTHS, {"Jahr": MONTHS.year, "Monat": GERMAN[MONTHS.month - 1]}),
    (MONTHS, {"Año": MONTHS.year, "Mes": MONTHS.month}),
    (MONTHS, {"year": MONTHS.year, "period": text(MONTHS, "M%m")}),
    (MONTHS, {"year": MONTHS.year, "period": MONTHS.month}),
    (MONTHS, {"year": MONTHS.year, "x": text(MONTHS, "%m - %B")}),
    (MONTHS, {"Year": pd.Series(MONTHS.year).drop_duplicates().reindex(range(40)), "M": text(MONTHS, "%b")}),
    (MONTHS, {"when": text(MONTHS, "%Y M%m")}),
    (MONTHS, {"when": text(MONTHS, "%Y:%m")}),
    (QUARTERS, {"Year": QUARTERS.year, "Quarter": QUARTERS.quarter}),
    (QUARTERS, {"Year": QUARTERS.year, "Qtr": written("Q{}", QUARTERS.quarter)}),
    (QUARTERS, {"year": QUARTERS.year, "period": written("Q0{}", QUARTERS.quarter)}),
    (QUARTERS, {"Year": QUARTERS.year, "x": written("Quarter {}", QUARTERS.quarter)}),
    (QUARTERS, {"Jahr": QUARTERS.year, "Quartal": np.array(["I", "II", "III", "IV"])[QUARTERS.quarter - 1]}),
    (QUARTERS, {"Year": QUARTERS.year, "Months": ranges(QUARTERS, "%b", "-", length=pd.Timedelta("70D"))}),
    (QUARTERS, {"when": written("{}Q{}", QUARTERS.quarter, QUARTERS.year % 100)}),
    (QUARTERS, {"when": written("Q{} '{}", QUARTERS.quarter, QUARTERS.year % 100)}),
    (QUARTERS, {"when": written("{}.Q{}", QUARTERS.year, QUARTERS.quarter)}),
    (MONTHS, {"time": (MONTHS.year + (MONTHS.month - 1) / 12).round(3)}),
    (MONTHS, {"decimal date": (MONTHS.year + (MONTHS.month - 0.5) / 12).round(4)}),
    (MONTHS, {"Date": text(MONTHS, "%Y.%m")}),
    (QUARTERS, {"year": QUARTERS.year + (QUARTERS.quarter - 1) / 4}),
    (HALVES, {"when": written("{}-H{}", HALVES.year, HALVES.month // 6 + 1)}),
    *((YEARS, {"Year": text(YEARS, form)}) for form in ("FY%Y", "FY %y")),
    (YEARS, {"when": ranges(YEARS, "FY%Y", "/", "%y", pd.Timedelta("400D"))}),
    (MONTHS, {"when": ranges(MONTHS, "%b", "-", "%b %Y", pd.Timedelta("70D"))}),
    (MONTHS, {"when": ranges(MONTHS, "%b %Y", "-", length=pd.Timedelta("70D"))}),
    (QUARTERS, {"when": ranges(QUARTERS, "%Y %B", "-", "%B", pd.Timedelta("70D"))}),
    (MONTHS, {"fiscal": text(MONTHS, "FY%Y"), "year": MONTHS.year, "month": MONTHS.month}),
    (WEEKS[13:23], {"week": text(WEEKS[13:23], "%G-%V")}),
    (WEEKS[20:50], {"when": text(WEEKS[20:50], "%G-%V")}),
    (YEARS, {"season": ranges(YEARS, "%Y", "-", "%y", pd.Timedelta("400D"))}),
]


@pytest.mark.parametrize(("times", "columns"), FORMS)
def test_each_form_gives_its_dates_also_in_a_later_file(read, tmp_path, times, columns):
    values = np.random.RandomState(0).rand(len(times)).round(2)
    table = read(pd.DataFrame(columns).assign(value=values).to_csv(index=False))
    assert table.times.tolist() == times.tolist()
    assert table.columns == ["value"]
    np.testing.assert_array_equal(table.values[:, 0], values)
    assert reread_table(tmp_path / "table.csv", table.layout).digest == table.digest


def test_the_quarters_of_fiscal_years_get_no_dates():
    columns = {"fiscal": text(QUARTERS, "FY%Y"), "quarter": written("Q{}", QUARTERS.quarter)}
    assert of_frame(pd.DataFrame(columns).assign(value=np.arange(30) ** 2)).times is None


def test_an_offset_is_not_taken_for_the_end_of_a_range():
    table = of_frame(pd.DataFrame({"when": text(HOURS, "%Y-%m-%d %H:%M-05:00"), "value": HOURS.hour**2}))
    assert str(table.times[0]) == "2024-01-25 00:00:00-05:00"


def test_annual_rows_among_months_are_dropped(read):
    lines = [f"{year},M{month:02},{month**2}" for year in (2020, 2021, 2022) for month in range(1, 14)]
    table = read("\n".join(["year,period,value", *lines]))
    assert table.values[:, 0].tolist() == [month**2 for month in range(1, 13)] * 3
    assert said(table, "3 rows of whole years")


def test_labels_beside_a_year_are_series_and_not_parts_of_it():
    frame = pd.DataFrame({"year": YEARS.year.repeat(2), "shop": ["S1", "S2"] * 20, "v": np.arange(40) ** 2})
    with pytest.raises(DataError, match="--id_col 'shop'"):
        of_frame(frame)


def test_a_named_part_that_is_not_understood_is_refused():
    frame = pd.DataFrame({"day": DAYS.repeat(2), "shift": ["early", "late"] * 60, "v": np.arange(120) ** 2})
    with pytest.raises(DataError, match="'shift' holds 'early'"):
        of_frame(frame, time_col="day,shift")


@pytest.mark.parametrize("delimiter", [";", ",", " ", "\t"])
@pytest.mark.parametrize("label", ['"{}"', "{}", '"row{}"'])
def test_row_labels_without_a_name(read, delimiter, label):
    rows = [[label.format(5000 + 3 * row), str(day.date()), str(row**2)] for row, day in enumerate(DAYS)]
    table = read("\n".join(delimiter.join(row) for row in [['"day"', '"flow"'], *rows]))
    assert (table.columns, table.layout.time_col, table.values[7, 0]) == (["flow"], "day", 49)


@pytest.mark.parametrize(
    ("levels", "names"),
    [
        ([["Close", "Open"], ["A"]], ["Close", "Open"]),
        ([["A"], ["Close", "Open"]], ["Close", "Open"]),
        ([["Close", "Open"], ["A", "B"]], ["Close A", "Close B", "Open A", "Open B"]),
    ],
)
def test_stacked_headers(read, levels, names):
    columns = pd.MultiIndex.from_product(levels, names=["Price", "Ticker"])
    frame = pd.DataFrame(np.random.RandomState(0).rand(60, len(columns)), DAYS.rename("Date"), columns)
    table = read(frame.to_csv())
    assert (table.layout.time_col, table.columns) == ("Date", names)
