"""Files that a careless reading would date or join wrongly: each is read rightly, or the reader asks."""

import io

import numpy as np
import pandas as pd
import pytest
from test_data.samples import of_frame, sample_frame

from distdf.data_provider import DataError, DataOptions, future_of, reload_table, reread_table


def series(rows, freq, start="2019-01-01"):
    return sample_frame(rows, freq, start)[["date", "load"]]


def text(frame, spelling, head=""):
    sep = next(mark for mark in ";, " if mark in f"{spelling},")
    return head + "".join(f"{date:{spelling}}{sep}{value}\n" for date, value in frame.to_numpy())


def assert_is(table, frame):
    assert table.times.tolist() == frame["date"].tolist()
    np.testing.assert_array_equal(table.values, frame.iloc[:, 1:])


HOURS, DAYS, MONTHS = series(480, "h", "2019-01-01 01:00"), series(800, "D"), series(120, "MS", "2010")
WEEKS = series(572, "W-MON", "2010-07-05")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("frame", "spelling", "head"),
    [
        (MONTHS, "%Y;%m", ""),
        (MONTHS, "%m,%Y", ""),
        (MONTHS, "%Y,%b", ""),
        (series(144, "MS", "1949"), "%b-%y", "month,y\n"),
        (series(144, "MS", "1960"), "%b-%y", "month,y\n"),
        (WEEKS, "%G,%V", ""),
        (DAYS, "%Y,%j", ""),
        (DAYS, "%d %m %Y", ""),
        (DAYS, "%m,%d,%Y", ""),
        (DAYS, "%Y,%m,%d", "vuosi,kk,pv,y\n"),
        (series(800, "D", "1999"), "%y,%m,%d", "yr,mo,dy,y\n"),
        (HOURS, "%Y,%m,%d,%H", ""),
        (series(300, "30min"), "%Y,%m,%d,%H,%M", "YR,MO,DA,HR,MN,y\n"),
    ],
)
def test_parts_of_a_date_are_known_by_how_they_count(read, frame, spelling, head, order):
    assert_is(read(text(frame[::order], spelling, head)), frame)


def test_parts_can_be_named_and_a_later_file_may_be_too_short_to_show_them(read, tmp_path):
    table = read(text(DAYS, "%d;%m;%Y"), time_col="0,1,2")
    assert_is(table, DAYS)
    (later := tmp_path / "later.csv").write_text(text(DAYS[-20:], "%d;%m;%Y"))
    assert_is(reread_table(later, table.layout), DAYS[-20:])


@pytest.mark.parametrize("flags", [{}, {"time_col": "#YY,MM,DD,hh,mm"}])
def test_a_buoy_has_names_above_units_and_mm_for_no_reading(read, flags):
    rows = (f"{date:%Y %m %d %H %M} {'MM' if date.hour % 3 else 1.5} {y}\n" for date, y in HOURS.to_numpy())
    table = read("#YY MM DD hh mm WAVE WTMP\n#yr mo dy hr mn m degC\n" + "".join([*rows][::-1]), **flags)
    assert table.columns == ["WAVE", "WTMP"] and table.values[-1, 1] == HOURS["load"].iloc[-1]
    assert future_of(table, 1).times[0] == pd.Timestamp("2019-01-21 01:00")


@pytest.mark.parametrize("seed", range(8))
def test_small_counts_are_no_parts_of_a_date(read, seed):
    random = np.random.RandomState(seed)
    counts = random.randint(1, random.choice([3, 5, 13, 25]), (120, 3))
    assert read(pd.DataFrame(counts).assign(y=1999).to_csv(index=False, header=False)).times is None
    frame = MONTHS.assign(load=counts[:, 0])
    assert_is(read(text(frame, "%Y,%m")), frame)


@pytest.mark.parametrize(
    ("spelling", "head", "name", "shops"),
    [("%Y", "year", "store", 12), ("%Y", "year", "filiale", 4), ("%Y,%m,%d", "y,m,d", "filiale", 9)],
)
def test_numbered_shops_are_no_months_or_hours(read, spelling, head, name, shops):
    dates, random = (DAYS if "d" in head else series(30, "YS", "1990"))["date"], np.random.RandomState(0)
    rows = (f"{date:{spelling}},{shop + 1},{random.rand()}\n" for date in dates for shop in range(shops))
    with pytest.raises(DataError, match=f"--id_col '{name}'"):
        read(f"{head},{name},sales\n" + "".join(rows))


def test_other_forms_of_the_date_are_no_channels():
    dates = DAYS["date"].dt
    frame = DAYS.assign(decimal=dates.year + dates.day_of_year / 367, key=dates.year * 100 + dates.month)
    assert of_frame(frame).columns == ["load"]


def test_a_run_that_took_parts_for_channels_keeps_them(read, tmp_path):
    table = read(text(MONTHS, "%Y,%m", "year,month,y\n"), time_col="none", columns="year,month,y")
    assert (
        reload_table(DataOptions(data_path=str(tmp_path / "table.csv")), table.layout).digest == table.digest
    )


def test_years_across_above_rows_that_begin_late(read):
    head = ";".join(["land", *map(str, range(1900, 2024))])
    rows = [";".join([land, *[".."] * 80, *map(str, DAYS["load"][:44])]) for land in ("AAA", "BBB", "CCC")]
    table = read("\n".join([head, *rows]))
    assert len(table.series) == 3 and set(future_of(table, 1).times.year) == {2024}


def moved(frame, which, **offset):
    return frame.assign(
        date=frame["date"].mask(which(frame["date"].dt), frame["date"] - pd.DateOffset(**offset))
    )


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("frame", "written", "spelling"),
    [
        (HOURS, moved(HOURS, lambda time: time.hour == 0, days=1), "%Y-%m-%d %H:%M"),
        (HOURS, moved(HOURS, lambda time: time.hour < 6, days=1), "%d.%m.%Y,%H:%M"),  # a gas day
        (MONTHS, moved(MONTHS, lambda time: time.month < 4, years=1), "%Y,%b"),  # a fiscal year
        (DAYS, DAYS, "%G-%m-%d"),
        (WEEKS, WEEKS, "%Y,%V"),
        (WEEKS, WEEKS.assign(date=WEEKS["date"] + pd.Timedelta(days=4)), "%Y,%V"),
    ],
)
def test_rows_that_fill_a_hole_in_the_clock_take_its_times(read, frame, written, spelling, order):
    assert_is(read(text(written[::order], spelling)), frame)


def test_a_closing_midnight_across_changes_of_the_clocks():
    frame = sample_frame(9600, start="2022-01-01 01:00", tz="Europe/Berlin")
    frame["date"] = frame["date"].dt.tz_localize(None)
    assert of_frame(moved(frame, lambda time: time.hour == 0, days=1)).digest == of_frame(frame).digest


def test_a_closing_midnight_in_many_series_with_outages():
    frame = pd.concat(
        [HOURS.drop(range(100, 130)).assign(id="a"), HOURS[50:].assign(id="b")], ignore_index=True
    )
    written = moved(frame, lambda time: time.hour == 0, days=1)
    assert of_frame(written, id_col="id").digest == of_frame(frame, id_col="id").digest


@pytest.mark.parametrize("seed", range(20))
def test_rows_that_only_changed_places_keep_their_dates(seed):
    random = np.random.RandomState(seed)
    frame = DAYS.drop(random.choice(800, random.choice([0, 3, 30])))
    blocks = np.split(np.arange(len(frame)), np.sort(random.choice(len(frame), random.choice([2, 9, 700]))))
    for first, second in random.choice(len(blocks), (random.choice([1, 5, 500]), 2)):
        blocks[first], blocks[second] = blocks[second], blocks[first]
    try:
        assert of_frame(frame.iloc[np.concatenate(blocks)]).digest == of_frame(frame).digest
    except DataError as error:  # by chance, a block may fit a true gap
        assert "contradicts" in str(error) and len(frame) < len(DAYS)


FIRST = text(MONTHS, "%Y-%m-%d", "date,y\n")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (
            text(MONTHS, "%Y%m", "Monthly\n\n,y\n"),
            text(series(40, "YS", "1980"), "%Y", "\nYearly totals\n,y\n"),
        ),
        (FIRST, text(series(6, "MS", "2020"), "%Y-%m-%d", "\nBudget\ndate,plan\n")),
        (FIRST, text(series(6, "MS", "2020"), "%Y-%m-%d", "day,plan\n")),
        (FIRST, text(MONTHS[-9:], "%Y-%m-%d", "\nStore B\n")),
        (FIRST, series(30, "MS", "2020")[["load", "date"]].to_csv(index=False, header=["y", "date"])),
        (MONTHS[["load"]].assign(z=1.5).to_csv(index=False), "\nstatistic,value\nleast,0\nmost,1\n"),
    ],
)
def test_a_second_table_stops_the_run_and_the_first_can_be_read(read, first, second):
    with pytest.raises(DataError, match="second table begins.*--first_table 1"):
        read(first + second)
    table = read(first + second, first_table=True)
    assert table.digest == read(first).digest
    np.testing.assert_array_equal(table.values[:, 0], MONTHS["load"])


@pytest.mark.parametrize("between", ["date,y\n", "\ndate,y\n", "\nLater months\n", "\nLater\ndate,y\n"])
def test_a_table_that_continues_the_first_is_joined(read, between):
    assert_is(
        read(text(MONTHS[:70], "%Y-%m-%d", "date,y\n") + text(MONTHS[70:], "%Y-%m-%d", between)), MONTHS
    )


def workbook(*frames):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as book:
        for number, frame in enumerate(frames):
            frame.to_excel(book, sheet_name=f"part {number}", index=False)
    return file.getvalue()


def test_sheets_are_joined_if_they_continue_each_other(read):
    notes = pd.DataFrame({"About": ["version", 2]})
    assert_is(read(workbook(notes, MONTHS[117:], MONTHS[60:117], MONTHS[:60])), MONTHS)
    for other in (MONTHS[50:], MONTHS[60:].rename(columns={"load": "sales"})):
        with pytest.raises(DataError, match="'part 0', 'part 1' do not continue.*--sheet"):
            read(workbook(MONTHS[:60], other))


@pytest.mark.parametrize(
    ("rate", "price", "freq"), [(0.35, 1, "D"), (2, 1, "h"), (0.5, 4.99, "D"), (1, 1, "W"), (0.2, 40, "D")]
)
def test_absent_steps_that_may_be_zeros_are_asked_about(rate, price, freq):
    frame = series(400, freq).assign(load=np.random.RandomState(0).poisson(rate, 400) * price)
    sold = frame[frame["load"] > 0]
    with pytest.raises(DataError, match="never 0.*--absent zero.*--absent missing"):
        of_frame(sold)
    assert_is(of_frame(sold, absent="zero"), frame.loc[sold.index[0] : sold.index[-1]])


@pytest.mark.parametrize(("rate", "share"), [(200, 0.1), (0.5, 0.3), (6, 0.02)])
def test_absent_steps_are_missing_far_from_0_beside_zeros_or_if_few(rate, share):
    random = np.random.RandomState(0)
    frame = DAYS.assign(load=random.poisson(rate, 800) + (rate == 6))[random.rand(800) > share]
    assert of_frame(frame).observed.sum() == len(frame)


def test_a_sum_of_which_readings_were_lost_is_missing():
    table = of_frame(HOURS.drop(range(100, 110)), aggregate="sum", step="D")
    assert table.times[~table.observed[:, 0]].tolist() == [pd.Timestamp("2019-01-05")]


@pytest.mark.parametrize("typo", ["LYON", "Ｌｙｏｎ", "Ly on"])
def test_an_id_that_is_spelled_otherwise_is_the_same_series(typo):
    frame = pd.concat([MONTHS.assign(shop=shop) for shop in ("Lyon", "Turin")], ignore_index=True)
    mistyped = frame.assign(shop=frame["shop"].mask(frame.index == 7, typo))
    assert of_frame(mistyped, id_col="shop").digest == of_frame(frame, id_col="shop").digest
    assert len(of_frame(frame.replace("Turin", typo), id_col="shop").series) == 2  # they share times


def test_a_short_second_series_is_not_averaged_in():
    with pytest.raises(DataError, match="--id_col 'shop'"):
        of_frame(pd.concat([MONTHS.assign(shop="a"), MONTHS[-5:].assign(shop="b")]))
