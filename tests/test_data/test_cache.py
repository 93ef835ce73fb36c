import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from test_data.samples import long_frame, sample_frame

from distdf.data_provider import DataOptions
from distdf.data_provider.loading import cache, recognising

TEXT = sample_frame().to_csv(index=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DISTDF_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache/tables"


@pytest.mark.parametrize(
    ("frame", "flags"),
    [
        (sample_frame(start="2024-03-25", tz="Europe/Berlin").replace({"visits": {0: np.nan}}), {}),
        (sample_frame(tz="UTC+05:30").assign(temp=[1, None] * 200), {}),
        (sample_frame().iloc[:, 1:], {"features": "MS"}),
        (long_frame({"a": 9, "b": 7}), {"id_col": "store"}),
    ],
)
def test_a_second_read_parses_nothing_and_gives_the_same(folder, read, monkeypatch, frame, flags):
    first = read(frame.to_csv(index=False), **flags)
    monkeypatch.setattr(recognising, "read_sheet", None)
    second = read(frame.to_csv(index=False), **flags)
    for name in ("name", "digest", "layout", "notes", "series"):
        assert getattr(first, name) == getattr(second, name)
    assert first.index.equals(second.index) and first.index.dtype == second.index.dtype
    assert np.array_equal(first.marks, second.marks) and np.array_equal(first.position, second.position)


def test_other_content_or_flags_are_read_anew(folder, read):
    assert read(TEXT).columns == ["temp", "load", "visits"]
    assert read(TEXT.replace("temp", "heat")).columns[0] == "heat"
    assert read(TEXT, features="S").columns == ["visits"]


@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: data[:5000] + b"?" + data[5001:]])
def test_a_damaged_entry_is_replaced(folder, read, damage):
    digest = read(TEXT).digest
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.recall(entry) is None
    assert read(TEXT).digest == digest == cache.recall(entry).digest


@pytest.mark.parametrize("changed", ["reading/numbers/numerals.py", "frequency/steps.py", "options.py"])
def test_a_table_of_other_reading_code_never_comes_back(folder, monkeypatch, changed):
    before, read_bytes = cache.cache_path(DataOptions()), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read_bytes(path) + b"#" * path.match(changed))
    assert cache.cache_path(DataOptions()) != before


def test_an_unwritable_cache_is_no_error(folder, read):
    folder.parent.write_text("a file in the folder's place")
    assert len(read(TEXT).values) == 400


def test_the_least_recently_used_go_first(folder, read, monkeypatch):
    read(TEXT, "a.csv")
    read(TEXT, "b.csv")
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    monkeypatch.setattr(cache, "MAX_BYTES", 2.5 * entry.stat().st_size)
    (folder / "mine.txt").write_text("not the cache's")
    read(TEXT, "a.csv")
    read(TEXT, "c.csv")
    assert sorted(cache.recall(entry).name for entry in folder.glob("*.npz")) == ["a", "c"]
    assert (folder / "mine.txt").exists()


def test_a_table_in_the_cache_imports_no_reader(tmp_path):
    (tmp_path / "own.csv").write_text("a\n1\n2\n4\n")
    program = f"""import sys
from distdf.data_provider import DataOptions, load_table
load_table(DataOptions(data_path={str(tmp_path / "own.csv")!r}))
print("distdf.data_provider.reading.formats.files" in sys.modules)"""
    settings = {"cwd": Path(__file__).parents[2], "env": os.environ | {"DISTDF_CACHE": str(tmp_path)}}
    printed = [subprocess.check_output([sys.executable, "-c", program], **settings) for _ in range(2)]
    assert [line.strip() for line in printed] == [b"True", b"False"]
