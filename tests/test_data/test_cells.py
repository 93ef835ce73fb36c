"""The grammar of a cell, and the last check on what could not be read."""

import numpy as np
import pandas as pd
import pytest
from test_data.samples import of_frame

from distdf.data_provider import DataError, reread_table

NAN = np.nan


def column(cells, name="y"):
    return pd.DataFrame({"date": pd.date_range("2024-01-01", periods=len(cells)), name: cells})


def given(table):
    values = table.values[:, 0]
    return values if table.observed is None else np.where(table.observed[:, 0], values, NAN)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("950|1.2k|624.31K|1.32M|2.5B|1.1T", [950, 1200, 624_310, 1.32e6, 2.5e9, 1.1e12]),
        ("1.2M|1.3M|1.1M", [1.2e6, 1.3e6, 1.1e6]),
        ("624K|700K|650K", [624e3, 700e3, 650e3]),
        ("950m|980m|1.1bn|1.2bn", [950e6, 980e6, 1.1e9, 1.2e9]),
        ("990000|1.1m|1.2m|980000", [990e3, 1.1e6, 1.2e6, 980e3]),
        ("$5m|$7m|($2m)|-$1.5m", [5e6, 7e6, -2e6, -1.5e6]),
        ("$900M|$1.2B|$1.3b", [9e8, 1.2e9, 1.3e9]),
        ("1,2 Mio. €|950 Tsd. €|1,35 Mio. €", [1.2e6, 950e3, 1.35e6]),
        ("5k€|7k€|900€", [5e3, 7e3, 900]),
        ("1.2 million tonnes|900 thousand tonnes|1.3 million tonnes", [1.2e6, 9e5, 1.3e6]),
        ("1.2万|9000|3亿", [12e3, 9e3, 3e8]),
        ("1,234K|1,250.5K|990K", [1_234e3, 1_250_500, 990e3]),
        ("5|6 b|7 e|8 p|9 bep|4 d|3r", [5, 6, 7, 8, 9, 4, 3]),
        ("5 e|6 e|7 p", [5, 6, 7]),
        ("5.1|6.2B|7.3E|5.5", [5.1, 6.2, 7.3, 5.5]),
        ("5%|6% p|7%*|8 % (e)", [5, 6, 7, 8]),
        ("5*|6#|7†|8 [p]|9(P)|4 [note 1]|3 (2)|2¹|*1|(r) 7|6 Provisional", [5, 6, 7, 8, 9, 4, 3, 2, 1, 7, 6]),
        ("<1|<1|< 0.1|>100|~7|≤4|1000+|3", [0.5, 0.5, 0.05, 100, 7, 2, 1000, 3]),
        ("-5|<-10|<1|3", [-5, -10, 1, 3]),
        ("5|:|..|---|: c|x|[x]|(D)|n.a.|…|–|**|#N/A|7", [5, *[NAN] * 12, 7]),
        ("5 mm|7 mm|6 mm", [5, 7, 6]),
        ("5 m²|7 m²|6 m²", [5, 7, 6]),
        ("5 t|7 t|6 t", [5, 7, 6]),
        ("5 kg|900 g|7 kg|6 kg", [5, NAN, 7, 6]),
        ("20 C|68 F|21 C|22 C", [20, NAN, 21, 22]),
        ("5|5 (million)|7|6", [5, NAN, 7, 6]),
        ("5 s|2 d|7 s|6 s", [5, NAN, 7, 6]),
    ],
)
def test_cells_give_their_values(read, cells, values):
    frame = column(cells.split("|"))
    for table in (of_frame(frame), read(frame.to_csv(index=False, sep="\t"))):
        np.testing.assert_array_equal(given(table), values)


@pytest.mark.parametrize("cells", ["5 m|7 m|6 m", "5m|7m|6m", "5 K|7 K|6 K", "5|7 m|6", "5B|7B|6B", "5|7M|6"])
def test_a_letter_that_may_be_either_is_asked_about(cells):
    frame = column(cells.split("|"))
    with pytest.raises(DataError, match="column 'y'.*--suffix unit or --suffix magnitude"):
        of_frame(frame)
    assert of_frame(frame, suffix="unit").values[0, 0] == 5
    table = of_frame(frame, suffix="magnitude")
    assert table.values[1, 0] in (7e3, 7e6, 7e9)
    assert reread_table(frame, table.layout).digest == table.digest


@pytest.mark.parametrize(("name", "unit"), [("length", " m"), ("Wave height", "m"), ("temperature", "K")])
def test_a_column_may_be_named_after_its_unit(name, unit):
    assert given(of_frame(column([f"{value}{unit}" for value in (5, 7, 6)], name))).tolist() == [5, 7, 6]


def test_a_column_is_numeric_by_the_cells_that_are_not_absent():
    frame = column([*[":"] * 997, "5", "7 p", "6"]).assign(age="65+", grade=["A", "B", "C", "1"] * 250)
    table = of_frame(frame)
    assert (table.columns, given(table).tolist()) == (["y"], [5, 7, 6])


NUMBERS = [str(3 * number % 7) for number in range(30)]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (column([*NUMBERS, "ca. 5"]), "newest 1 cell, such as 'ca. 5' in row 31"),
        (column([*NUMBERS, "3 to 4", "3 to 5", "4 to 5"]).assign(z=np.arange(33) ** 2), "newest 3 cells"),
        (column([f"{cell} kW" for cell in NUMBERS] + ["1.2 MW"] * 5), "newest 5 cells, such as '1.2 MW'"),
        (column(["5", "6", "closed"] * 10 + ["7"]), "10 of 31 cells"),
        (column(NUMBERS).astype(str).replace({"2024-01-30": "2024-30-01"}), "newest rows.*'2024-30-01'"),
    ],
)
def test_lost_cells_stop_the_run_and_the_advised_flag_goes_on(frame, cause):
    with pytest.raises(DataError, match=f"{cause}.*--unreadable missing"):
        of_frame(frame)
    table = of_frame(frame, unreadable="missing")
    assert reread_table(frame, table.layout).digest == table.digest


def test_a_later_file_is_checked_too():
    with pytest.raises(DataError, match="newest 1 cell"):
        reread_table(column([*NUMBERS, "ca. 5"]), of_frame(column(NUMBERS)).layout)


@pytest.mark.parametrize(
    "times",
    [
        [100 * hour + minute for hour in range(1, 6) for minute in range(60)],
        [100 * year + period for year in range(15, 24) for period in range(1, 14)],
        [*pd.date_range("2023-01-01", "2023-12-31"), *pd.date_range("2024-01-01", periods=12, freq="MS")],
    ],
)
def test_invented_rows_stop_the_run_and_each_advised_flag_goes_on(times):
    frame = pd.DataFrame({"time": times, "y": np.random.RandomState(0).rand(len(times))})
    with pytest.raises(DataError, match="invented.*--absent missing.*--absent zero.*--absent skip"):
        of_frame(frame)
    rows = [len(of_frame(frame, absent=absent).values) for absent in ("missing", "zero", "skip")]
    assert rows[0] == rows[1] > rows[2] == len(times)


@pytest.mark.parametrize("other", ["Lyon ", " Lyon"])
def test_ids_that_differ_in_spaces_are_named(read, other):
    frame = pd.concat([column(NUMBERS).assign(id=id) for id in ("Lyon", other)])
    with pytest.raises(DataError, match="differ only in the spaces"):
        read(frame.to_csv(index=False), id_col="id")
