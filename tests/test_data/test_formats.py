import gzip
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from test_data.samples import of_file, of_frame, said, sample_frame

from distdf.data_provider import DataError, future_of, write_table
from distdf.data_provider.reading import limits

FRAME = sample_frame(60)
VALUES = FRAME.iloc[:, 1:].to_numpy()


@pytest.fixture
def openpyxl():
    pytest.importorskip("python_calamine")
    return pytest.importorskip("openpyxl")


def test_excel_with_notes_titles_and_text_numbers(tmp_path, openpyxl):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"About": ["version", 2]}).to_excel(writer, sheet_name="Notes")
        messy = FRAME.assign(load=FRAME["load"].map(lambda x: str(x).replace(".", ",")))
        messy.to_excel(writer, sheet_name="Data", index=False, startrow=2, startcol=1)
        writer.sheets["Data"]["A1"] = "Report"
        FRAME.iloc[:40, :2].to_excel(writer, sheet_name="Old")
    table = of_file(path)
    assert table.digest == of_frame(FRAME).digest
    assert said(table, "'Data'", "--sheet")
    assert of_file(path, sheet="old").digest == of_frame(FRAME.iloc[:40, :2]).digest
    with pytest.raises(DataError, match="Did you mean 'Data'"):
        of_file(path, sheet="Dta")


def test_parquet_keeps_its_index_and_zone(tmp_path):
    pytest.importorskip("pyarrow")
    frame = sample_frame(tz="Europe/Berlin")
    frame.assign(tags=[[1]] * 400, remark="fine").set_index("date").to_parquet(tmp_path / "table.parquet")
    table = of_file(tmp_path / "table.parquet")
    assert (table.digest, table.layout.timezone) == (of_frame(frame).digest, "Europe/Berlin")


def test_numpy_arrays(tmp_path):
    np.save(tmp_path / "plain.npy", VALUES.astype(">f8"))
    np.save(tmp_path / "named.npy", FRAME.to_records(index=False))
    np.savez_compressed(tmp_path / "many.npz", small=VALUES[:, 0], large=VALUES)
    for name in ("plain.npy", "named.npy", "many.npz"):
        np.testing.assert_array_equal(of_file(tmp_path / name).values, VALUES)
    np.testing.assert_array_equal(of_file(tmp_path / "many.npz", sheet="small").values, VALUES[:, :1])


def test_pickles_are_never_loaded(tmp_path, monkeypatch):
    objects = np.array([{"a": 1}], object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", data=objects)
    FRAME.to_pickle(tmp_path / "c.csv")
    for loader in ("load", "loads"):
        monkeypatch.setattr(pickle, loader, lambda *_, **__: pytest.fail("a pickle was loaded"))
    for name in ("a.npy", "b.npz", "c.csv"):
        with pytest.raises(DataError, match="pickle.*never loaded"):
            of_file(tmp_path / name)


def test_archives_that_unpack_hugely_are_refused(tmp_path, monkeypatch, openpyxl):
    monkeypatch.setattr(limits, "FREE_UNPACKING", 1 << 20)
    rows = b"1,2\n" * (1 << 20)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(rows))
    np.savez_compressed(tmp_path / "b.npz", data=np.zeros(1 << 20))
    with zipfile.ZipFile(tmp_path / "c.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", rows)
    with zipfile.ZipFile(tmp_path / "d.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'long' * 8000}</t></si></sst>")
        archive.writestr("xl/worksheets/sheet1.xml", '<c t="s"><v>0</v></c>' * 100)
    for name in ("a.csv.gz", "b.npz", "c.xlsx", "d.xlsx"):
        with pytest.raises(DataError, match="unpacks to over 200 times"):
            of_file(tmp_path / name)


def test_a_far_cell_in_a_small_workbook_is_refused(tmp_path, openpyxl):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(DataError, match="GB of memory"):
        of_file(tmp_path / "far.xlsx")


def test_limits_on_columns_rows_and_memory(read, monkeypatch):
    with pytest.raises(DataError, match="50,001 columns"):
        read(("1," * 50_000 + "1\n") * 3)
    monkeypatch.setattr(limits, "FREE_UNPACKING", 1000)
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    with pytest.raises(DataError, match="limit of 100"):
        read("1,2\n" * 101)
    monkeypatch.setattr(limits, "free_memory", lambda: 1000)
    with pytest.raises(DataError, match="GB are free"):
        read("1,2\n" * 99)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(DataError, match=r"pip install \"\.\[tables\]\""):
        read(b"PAR1\x15\x04\x15\x00", "table.parquet")


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
def test_written_tables_read_back_with_formulas_as_text(tmp_path, suffix, openpyxl):
    pytest.importorskip("pyarrow")
    names = ["=1+1", "a;@cell", "-5 cm"]
    frame = sample_frame(9, tz="Asia/Tokyo").set_axis(["date", *names], axis=1).assign(store="+shop")
    path = tmp_path / "new" / f"out{suffix}"
    write_table(frame, path)
    table = of_file(path, id_col="store")
    assert (table.columns, table.series[0].id) == (names, "+shop")
    assert table.digest == of_frame(frame, id_col="store").digest
    if suffix == ".xlsx":
        assert all(cell.data_type != "f" for row in openpyxl.load_workbook(path).active for cell in row)
    elif suffix == ".csv":
        assert path.read_text().startswith("date,'=1+1,a;'@cell,'-5 cm,store\n")
        assert path.read_text().endswith(",'+shop\n")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "out.csv"
    path.write_text("old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(DataError, match="No space left"):
        write_table(FRAME, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(DataError, match=r"\.csv, \.tsv"):
        write_table(FRAME, tmp_path / "out.doc")


def test_what_excel_cannot_hold_is_written_as_text(tmp_path):
    columns = {
        "old": pd.date_range("1890-01-01", periods=3),
        "fine": pd.date_range("2024-01-01", periods=3, freq="100us"),
        "long": 10**17 + np.arange(3),
        "usual": pd.date_range("2024-01-01", periods=3),
    }
    write_table(frame := pd.DataFrame(columns), tmp_path / "a.xlsx")
    cells = pd.read_excel(tmp_path / "a.xlsx", dtype=object, engine="openpyxl")
    assert cells.iloc[1].tolist() == [*frame.astype(str).iloc[1, :3], frame["usual"][1]]


def test_years_before_1677_are_continued(read):
    table = read("date,y\n" + "".join(f"{1600 + row}-01-01,{row**2}\n" for row in range(20)))
    assert (future_of(table, 1).times[0].year, table.position[-1]) == (1620, 19)
