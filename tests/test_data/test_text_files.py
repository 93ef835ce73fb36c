import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from test_data.samples import long_frame, of_frame, said, sample_frame

from distdf.data_provider import DataError

FRAME = sample_frame()
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)


def saved(frame=FRAME, **style):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | style)


def spelled(spell, **style):
    return saved(FRAME.assign(**{name: FRAME[name].map(spell) for name in FRAME.columns[1:]}), **style)


def zipped(*texts):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, text in enumerate(texts):
            archive.writestr(f"{number}.csv", text)
    return packed.getvalue()


SAME_TABLE = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": saved(sep="\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "doubled CR": CLEAN.replace("\n", "\r\r\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode(), preset=0),
    "zip": zipped(CLEAN),
    "NULs": CLEAN.replace("\n2024-01-16 03", "\n\0\0\0002024-01-16 03"),
    "decimal commas": saved(sep=";", decimal=","),
    "quoted decimal commas": saved(decimal=","),
    "tabs and decimal commas": saved(sep="\t", decimal=","),
    "pipes": saved(sep="|"),
    "spaces": saved(sep=" ", date_format="%Y-%m-%dT%H:%M").replace(" ", "   "),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "padded": CLEAN.replace(",", " , "),
    "sep line": "sep=;\n" + saved(sep=";"),
    "thousands commas": spelled("{:,}".format),
    "thousands points": spelled(lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")), sep=";"),
    "thousands spaces": spelled(lambda x: f"{x:,}".translate(str.maketrans(",.", "\xa0,")), sep=";"),
    "Swiss thousands": spelled(lambda x: f"{x:,}".replace(",", "’")),
    "accounting": spelled(lambda x: f"(${-x:,})" if x < 0 else f"${x:,}"),
    "trailing minus": spelled(lambda x: f"{-x}-" if x < 0 else x),
    "typographic minus": spelled(lambda x: str(x).replace("-", "−")),
    "units": spelled("{} kW".format),
    "titles": "Site report\nExported,2024-05-01\nRows,400\n\n" + CLEAN,
    "comments": "# a, b, c, d, e\n# made by a logger\n" + CLEAN,
    "numeric preamble": "latitude,longitude,elevation,zone\n52.5,13.4,38,GMT\n\n" + CLEAN,
    "group names": ",weather,usage,\n" + CLEAN,
    "units row": f"{HEADER}\n,°C,kW,1000 people\n{BODY}",
    "full units row": f"{HEADER}\nTS,degC,kW,count\n{BODY}",
    "total row": CLEAN + "Total,1,2,3\nSource: us\n",
    "header again": CLEAN.replace("2024-01-09 00", f"{HEADER}\n2024-01-09 00"),
    "empty rows": CLEAN.replace("\n2024-01-03 00", "\n\n  \n,,,\n2024-01-03 00") + ",,,\n\n",
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "trailing delimiter in data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "saved index": saved(index=True),
    "index saved twice": saved(pd.read_csv(io.StringIO(saved(index=True))), index=True),
    "row numbers": saved(FRAME.set_axis(FRAME.index + 1), index=True, index_label="No"),
    "R row labels": saved(FRAME.set_axis(FRAME.index + 1), index=True, index_label=False),
    "nameless dates": "," + CLEAN.split(",", 1)[1],
    "case and spacing": " Date , TEMP,Load ,Visits\n" + BODY,
    "dates last": saved(FRAME[["temp", "load", "visits", "date"]]),
    "comment column": saved(FRAME.assign(remark=["two\nlines", "", "a, b", "x;y"] * 100)),
    "newest first": saved(FRAME[::-1]),
    "shuffled": saved(FRAME.sample(frac=1, random_state=0), index=True),
}


@pytest.fixture(scope="module")
def clean():
    return of_frame(FRAME)


@pytest.mark.parametrize("variant", SAME_TABLE)
def test_a_messy_file_gives_the_clean_table(read, clean, variant):
    table = read(SAME_TABLE[variant])
    np.testing.assert_array_equal(table.values, FRAME.iloc[:, 1:])
    assert table.times.tolist() == pd.DatetimeIndex(FRAME["date"]).tolist()
    assert table.digest == clean.digest


def test_the_digest_follows_the_content(clean):
    others = (FRAME.assign(load=FRAME["load"] + 1e-9), FRAME.assign(date=FRAME["date"] + pd.Timedelta("1h")))
    assert len({clean.digest, *(of_frame(frame).digest for frame in others)}) == 3


def test_every_digit_is_kept(read):
    frame = FRAME.assign(temp=np.random.RandomState(0).rand(400))
    np.testing.assert_array_equal(read(saved(frame)).values[:, 0], frame["temp"])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Température °C", "Größe", "µg/m³"]),
        ("gbk", ["温度", "负荷(千瓦)", "访问量"]),
        ("cp1251", ["Температура воздуха", "Нагрузка", "Число посещений"]),
        ("cp932", ["気温", "電力の使用量", "アクセス数"]),
        ("cp949", ["기온", "전력 사용량", "방문자 수"]),
        ("cp1250", ["Temperatura", "Zużycie energii", "Liczba gości"]),
        ("cp1254", ["Sıcaklık", "Tüketim", "Ziyaretçi sayısı"]),
        ("cp1253", ["Θερμοκρασία", "Φορτίο", "Επισκέψεις"]),
    ],
)
def test_code_pages_are_detected(read, encoding, names):
    table = read(saved(FRAME.set_axis(["date", *names], axis=1)).encode(encoding))
    assert table.columns == names
    assert said(table, "--encoding")


@pytest.mark.parametrize(
    ("encoding", "ids"),
    [
        ("cp949", ["서울", "부산", "대구"]),
        ("cp1250", ["Łódź", "Kraków", "Gdańsk"]),
        ("cp1254", ["İstanbul", "Muğla", "Eskişehir"]),
        ("cp1253", ["Αθήνα", "Πάτρα", "Λάρισα"]),
        ("cp1252", ["München", "Köln", "Zürich"]),
        ("utf-16", ["서울", "Łódź", "Αθήνα"]),
    ],
)
def test_ids_from_windows_are_read_as_written(read, encoding, ids):
    text = long_frame(dict.fromkeys(ids, 200)).to_csv(index=False, sep=";", lineterminator="\r\n")
    assert {series.id for series in read(text.encode(encoding), id_col="store").series} == set(ids)


def test_no_character_is_cut_at_the_end_of_a_block(read, monkeypatch):
    text = long_frame({"東京": 9, "大阪": 9}).to_csv(index=False)
    for size in range(40, 46):
        monkeypatch.setattr("distdf.data_provider.reading.formats.decoding.BLOCK_BYTES", size)
        assert {series.id for series in read(text, id_col="store").series} == {"東京", "大阪"}


def test_encoding_can_be_given(read):
    assert read("Łódź,b\n1,5\n7,2\n3,4\n".encode("cp1250"), encoding="cp1250").columns == ["Łódź", "b"]


@pytest.mark.parametrize(
    ("text", "columns", "first_row"),
    [
        ("1.5,2\n0.5,4\n3.5,1\n", ["0", "1"], [1.5, 2]),
        ("5\n7\n2\n", ["0"], [5]),
        ("2024-01-01,5\n2024-01-02,7\n2024-01-03,2\n", ["1"], [5]),
        ("0,1,2\n5,3,9\n7,8,1\n2,2,4\n", ["0", "1", "2"], [5, 3, 9]),
        ("0,1,OT\n5,3,9\n7,8,1\n2,2,4\n", ["0", "1", "OT"], [5, 3, 9]),
        (",0,1\n0,5,3\n1,7,8\n2,2,2\n", ["0", "1"], [5, 3]),
        ("date,0,1\n2024-01-01,5,3\n2024-01-02,7,8\n", ["0", "1"], [5, 3]),
        (",7738,7675\n2024-01-01,5,3\n2024-01-02,7,8\n", ["7738", "7675"], [5, 3]),
        (
            "71,75,73,79\n.5,.3,.1,.2\n.7,.8,.1,.1\n.1,.8,.1,.1\n",
            ["71", "75", "73", "79"],
            [0.5, 0.3, 0.1, 0.2],
        ),
        ("a,b\nbroken,1\n5,3\n7,8\n2,4\n9,1\n", ["a", "b"], [5, 3]),
        ("price\n1,5\n2,25\n7\n0,5\n", ["price"], [1.5]),
        ("a,a,b\n5,3,1\n7,8,2\n1,1,9\n", ["a", "a (2)", "b"], [5, 3, 1]),
        ("on,b\nTrue,3\nfalse,8\nTRUE,1\n", ["on", "b"], [1, 3]),
        ("1st floor,2nd floor\n5,3\n7,8\n1,1\n", ["1st floor", "2nd floor"], [5, 3]),
        ("10m,50m\n5,3\n7,8\n1,1\n", ["10m", "50m"], [5, 3]),
    ],
)
def test_names_are_told_from_data(read, text, columns, first_row):
    table = read(text)
    assert (table.columns, table.values[0].tolist()) == (columns, first_row)


def test_header_flag(read):
    assert read("0,1,2\n5,3,9\n7,8,1\n", header=0).values[0].tolist() == [0, 1, 2]
    assert read("x,\n10,20\n5,3\n7,8\n1,1\n", header=2).columns == ["10", "20"]


@pytest.mark.parametrize(
    ("cells", "point", "comma"),
    [(["1.234", "12.500", "3.000"], 1.234, 1234), (["1,234", "12,500", "3,000"], 1234, 1.234)],
)
def test_an_ambiguous_number_asks_for_the_decimal_mark(read, cells, point, comma):
    text = "a;b\n" + "".join(f"{cell};1\n" for cell in cells)
    with pytest.raises(DataError, match="column 'a'.*--decimal"):
        read(text)
    assert read(text, decimal="point").values[0, 0] == point
    assert read(text, decimal="comma").values[0, 0] == comma


def test_a_late_decimal_comma_settles_the_whole_file(read):
    table = read("a;b\n" + "5;1\n" * 400 + "1.234;0,5\n")
    assert table.values[-1].tolist() == [1234, 0.5]


@pytest.mark.parametrize("odd", ["1.2 kg", "about 3", "3 to 4", "1,23,4", "inf", "#DIV/0!", "1e999"])
def test_text_among_numbers_is_reported_with_its_place(read, odd):
    text = f'title\n\na,b\n4,5\n9,"{odd}"\n1,7\n2,6\n'
    table = read(text)
    assert table.values[:, 1].tolist() == [5, 5, 7, 6]
    assert table.observed[:, 1].tolist() == [True, False, True, True]
    assert said(table, "row 5, column 'b'") == (odd != "#DIV/0!")  # that one is a known mark of absence
    with pytest.raises(DataError, match="row 5, column 'b'.*--missing fill"):
        read(text, missing="error")


def test_a_nan_in_a_single_column_is_a_missing_value(read):
    assert read("a\n4\nNaN\n1\n").values[:, 0].tolist() == [4, 4, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b\nx,y\nz,w\n", "No column holds numbers"),
        ("a,b\n1,2\n1,234,5\n7,3\n", "Row 3 has more cells"),
        ("a,b\n1,234,5,6\n7,3\n4,4\n", "Row 2 has more cells"),
        (CLEAN + "2024-03-01,1,2,3,4,5,6\n", "Row 402 has more cells"),
        (CLEAN + '2024-03-01,"1,2,3\n', "Row 402 opens a quote"),
        ("<!DOCTYPE html>\n<html>", "web page"),
        (np.random.RandomState(0).bytes(5000), "not a table"),
        (gzip.compress(CLEAN.encode())[:-50], "damaged or incomplete"),
        (zipped(CLEAN, CLEAN), "name one table"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_broken_files_are_refused_by_name_and_cause(read, content, message):
    with pytest.raises(DataError, match=f"table.csv: .*{message}"):
        read(content)


def test_numbers_in_prose_do_not_begin_a_table_without_dates(read):
    values = np.random.RandomState(0).rand(50, 3).round(2)
    prose = "Read by hand.\nSite 100000E 200000N, Lat 50.000 Lon -1.000, 30m above the sea\n" * 20
    table = read(prose + pd.DataFrame(values, columns=list("abc")).to_csv(sep=" ", index=False))
    assert (table.columns, table.values.tolist()) == (list("abc"), values.tolist())
