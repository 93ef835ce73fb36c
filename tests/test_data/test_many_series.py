import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_data.samples import long_frame, of_file, of_frame

from distdf.data_provider import (
    DataError,
    DataOptions,
    future_of,
    read_latest,
    reread_table,
)
from distdf.data_provider.reading.formats import delimited, parsing
from distdf.data_provider.reading.ids import join_id, split_id

MONTHS = pd.date_range("2019-01-01", periods=30, freq="MS")
YEARS = pd.date_range("1990-01-01", periods=30, freq="YS")
WEEKS = pd.date_range("2020-09-07", periods=30, freq="7D")
DAYS = pd.date_range("2020-01-22", periods=30)
VALUES = np.random.RandomState(0).randint(100, 999, (5, 30)) + 0.5
IDS = ["007", "07", "1.1", "1.10", "NA"]


def panel(**levels):
    days = pd.date_range("2024-01-01", periods=30)
    frame = pd.MultiIndex.from_product([days, *levels.values()], names=["day", *levels]).to_frame(index=False)
    return frame.assign(units=np.random.RandomState(0).rand(len(frame)).round(3))


def by_id(table):
    return {part.id: table.values[part.start : part.stop, 0].tolist() for part in table.series}


@pytest.mark.parametrize("long_file_lines", [10, 100_000])
def test_ids_are_text_as_written(read, tmp_path, monkeypatch, long_file_lines):
    monkeypatch.setattr(delimited, "LONG_FILE_LINES", long_file_lines)
    monkeypatch.setattr(parsing, "CHUNK_ROWS", 50)
    ids = [*IDS, "1e3", "a  b", "a b", "TRUE"]
    frame = panel(sku=ids)
    table = read(frame.to_csv(index=False), id_col="sku")
    cells = delimited.read_delimited(tmp_path / "table.csv", DataOptions(id_col="sku"), DataOptions()).cells
    assert (cells.dtypes[:2] == "category").tolist() == [long_file_lines == 10] * 2
    assert by_id(table) == {id: frame["units"][frame["sku"] == id].tolist() for id in ids}
    frame[frame["sku"].isin(IDS[:4])].to_csv(tmp_path / "later.csv", index=False)
    assert sorted(read_latest(tmp_path / "later.csv", table.layout, 4, 1).ids) == IDS[:4]


@pytest.mark.parametrize("id_col", ["shop,item", "Shop, item", ["shop", "item"]])
def test_ids_over_several_columns(read, tmp_path, id_col):
    table = read(panel(shop=["a / b", "01"], item=["", "1.10", "c\\"]).to_csv(index=False), id_col=id_col)
    assert table.layout.id_columns == ("shop", "item")
    assert [table.layout.id_parts(part.id) for part in table.series] == [
        (shop, item) for shop in ("01", "a / b") for item in ("", "1.10", "c\\")
    ]
    assert reread_table(tmp_path / "table.csv", table.layout).digest == table.digest
    with pytest.raises(DataError, match="no column 'item'"):
        reread_table(panel(shop=["01"]), table.layout)


@given(st.lists(st.text(" /\\a", max_size=5), min_size=2, max_size=4))
def test_an_id_gives_its_parts_back(parts):
    assert split_id(join_id(parts)) == tuple(parts)


@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        (panel(shop=[1, 2, 3]), "--id_col 'shop'"),
        (panel(shop=["a", "b"], item=["x", "y"]).assign(open="yes"), "--id_col 'shop,item'"),
        (panel(weekday=["x", "y"]), None),
        (panel(n=range(6)).assign(n=np.random.RandomState(0).randint(0, 3, 180)), None),
        (panel(n=range(6)).assign(n=np.arange(180)), None),
        (panel(n=range(3)).assign(n=[f"buyer {row * 7 % 29}" for row in range(90)]), None),
    ],
)
def test_id_col_is_advised_only_for_a_column_that_names_series(frame, advice):
    with pytest.raises(DataError, match="--aggregate sum") as error:
        of_frame(frame)
    assert advice in str(error.value) if advice else "add --id_col" not in str(error.value)


def test_a_later_file_keeps_short_and_unseen_series_and_tells_ended_ones():
    layout = of_frame(long_frame({"a": 60, "b": 60}), id_col="store").layout
    later = long_frame({"a": 60, "b": 60, "new": 1}).drop(index=range(90, 120))
    future = future_of(reread_table(later, layout), 2)
    assert [part.id for part in future.series] == ["a", "b", "new"]
    assert future.ended.tolist() == [False, True, False]
    assert future.position.tolist() == [60, 30, 60]
    assert future.times.strftime("%m-%d").tolist() == ["07-01", "07-02", "06-01", "06-02", "07-01", "07-02"]
    assert read_latest(later, layout, 8, 2).ids == ["a"]


@pytest.mark.parametrize(
    ("times", "spelling"),
    [
        *((MONTHS, form) for form in ("%Y-%m", "%b-%y", "%b %Y", "%Y%m", "%YM%m", "X%Y.%m", "%d/%m/%Y")),
        *((YEARS, form) for form in ("%Y", "X%Y", "%Y [YR%Y]", "FY %Y", "%Y.0")),
        *((WEEKS, form) for form in ("%G-%V", "%G%V", "%G-W%V")),
        *((DAYS, form) for form in ("%m/%d/%y", "%Y-%m-%d 00:00:00", "X%Y.%m.%d", "%Y%m%d")),
    ],
)
def test_time_across(read, tmp_path, times, spelling):
    table = read(pd.DataFrame(VALUES, pd.Index(IDS, name="sku"), times.strftime(spelling)).to_csv())
    assert by_id(table) == dict(zip(IDS, VALUES.tolist(), strict=True))
    assert (table.times[:30].tolist(), table.layout.id_col) == (times.tolist(), "sku")
    assert reread_table(tmp_path / "table.csv", table.layout).digest == table.digest


@pytest.mark.parametrize(
    "write",
    [
        lambda wide: wide.rename_axis(None).to_csv(),
        lambda wide: wide.iloc[:, ::-1].to_csv(),
        lambda wide: wide.to_csv(sep=";", decimal=","),
        lambda wide: wide.assign(Total=wide.sum(axis=1)).to_csv(),
        lambda wide: wide.assign(unit="t", lat=1.5)[["unit", "lat", *wide]].to_csv(),
        lambda wide: '"Source","Bank",\n\n"Updated","2024-05-01",\n\n' + wide.assign(**{" ": ""}).to_csv(),
        lambda wide: wide.to_csv() + "\nSource: made up\n",
        lambda wide: wide.map("${:,.2f}".format).to_csv(),
    ],
)
def test_time_across_as_it_is_exported(read, write):
    table = read(write(pd.DataFrame(VALUES, pd.Index(list("abcde"), name="land"), YEARS.year)))
    assert by_id(table) == dict(zip("abcde", VALUES.tolist(), strict=True))
    assert table.times[0] == YEARS[0]


def test_time_across_in_frames_and_workbooks(tmp_path):
    wide = pd.DataFrame(
        VALUES.copy(), pd.MultiIndex.from_arrays([list("aabbc"), list("xyxyx")], names=["s", "i"]), MONTHS
    )
    wide.iloc[0, :3] = wide.iloc[1, -2:] = wide.iloc[2, 9] = np.nan
    table = of_frame(wide)
    assert [(part.id, part.stop - part.start) for part in table.series[:3]] == [
        ("a / x", 27),
        ("a / y", 28),
        ("b / x", 30),
    ]
    assert (~table.observed).sum() == 1
    pytest.importorskip("python_calamine")
    pytest.importorskip("openpyxl")
    wide.reset_index().to_excel(tmp_path / "wide.xlsx", index=False)
    assert of_file(tmp_path / "wide.xlsx").digest == table.digest


def test_what_only_looks_like_time_across():
    sensors = pd.DataFrame(VALUES.T, DAYS.rename("day"), range(2001, 2006))
    assert of_frame(sensors).columns == ["2001", "2002", "2003", "2004", "2005"]
    assert len(of_frame(pd.DataFrame(VALUES, columns=YEARS.year), time_across=False).columns) == 30


def test_ragged_rows_ask_for_the_flag(read, tmp_path):
    lengths = [20, 30, 12, 25, 30]
    lines = [
        ",".join([id, *map(str, row[:length])]) for id, row, length in zip(IDS, VALUES, lengths, strict=True)
    ]
    text = "\n".join([",".join(f"V{number}" for number in range(1, 32)), *(f"H{line}" for line in lines)])
    with pytest.raises(DataError, match="--time_across 1"):
        read(text)
    table = read(text, time_across=True)
    assert by_id(table) == {
        f"H{id}": row[:length].tolist() for id, row, length in zip(IDS, VALUES, lengths, strict=True)
    }
    future = future_of(reread_table(tmp_path / "table.csv", table.layout), 1)
    assert (future.times.tolist(), future.ended.any()) == (lengths, False)


@pytest.mark.parametrize("header", ["", "sku," + ",".join(f"w{step}" for step in range(30)) + "\n"])
def test_time_across_without_dates_in_a_later_file_too(read, tmp_path, header):
    rows = {f"{'00' if header else 'H'}{at}": row[: 30 - 3 * at] for at, row in enumerate(VALUES.tolist())}
    table = read(
        header + "\n".join(",".join(map(str, [id, *row])) for id, row in rows.items()), time_across=True
    )
    assert by_id(table) == by_id(reread_table(tmp_path / "table.csv", table.layout)) == rows


def test_a_row_for_each_year_and_a_column_for_each_month(read):
    wide = pd.DataFrame(VALUES[:, :12], pd.Index(range(2015, 2020), name="Year"), MONTHS[:12].strftime("%b"))
    table = read(wide.assign(Annual=1).to_csv())
    assert table.values[:, 0].tolist() == VALUES[:, :12].ravel().tolist()
    assert table.times[-1] == pd.Timestamp("2019-12-01")


@pytest.mark.parametrize(
    ("frequency", "last", "season"),
    [
        ("monthly", "2015-04-01", 12),
        ("half_hourly", "2015-01-01 01:30", 48),
        ("10_minutes", "2015-01-01 00:30", 144),
    ],
)
def test_tsf(read, frequency, last, season):
    head = f"# made up\n@relation r\n@attribute series_name string\n{{}}@frequency {frequency}\n@data\n"
    dated = head.format("@attribute start_timestamp date\n")
    table = read(dated + "007:2015-01-01 00-00-00:1,2,?,4\nT2:2016-01-01 00-00-00:5,6\n", "a.tsf")
    assert by_id(table) == {"007": [1, 2, 2, 4], "T2": [5, 6]}
    assert (table.times[3], table.season) == (pd.Timestamp(last), season)
    undated = read(head.format("") + "a:1,2,3\nb:4,5\n", "a.tsf")
    assert (undated.index.tolist(), undated.season) == ([0, 1, 2, 0, 1], season)
    with pytest.raises(DataError, match="Row 7 has a value that is neither"):
        read(head.format("") + "a:1,2,3\nb:4,x\n", "a.tsf")
