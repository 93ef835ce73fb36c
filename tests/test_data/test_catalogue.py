import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from test_data.samples import of_file, said, sample_frame

from distdf.data_provider import (
    CATALOGUE,
    DataError,
    DataOptions,
    data_sets,
    default_lengths,
    download,
    load_table,
    split_table,
)

CONTENT = sample_frame(freq="15min").to_csv(index=False, lineterminator="\n").encode()


@pytest.fixture(autouse=True)
def small_ettm1(monkeypatch, tmp_path):
    checksum = hashlib.sha256(CONTENT).hexdigest()
    entry = replace(CATALOGUE["ETTm1"], rows=400, sha256=checksum, split_ends=(100, 200, 300))
    monkeypatch.setitem(CATALOGUE, "ETTm1", entry)
    monkeypatch.setenv("DISTDF_DATA", str(tmp_path / "dataset"))


@pytest.fixture
def mirrored(tmp_path, monkeypatch):
    """The file that a server on the loopback interface offers as ETTm1."""
    path = tmp_path / "mirror/ETT-small/ETTm1.csv"
    path.parent.mkdir(parents=True)
    path.write_bytes(CONTENT)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=path.parents[1])) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("DISTDF_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        yield path
        server.shutdown()


def test_a_missing_set_is_downloaded_once(mirrored, tmp_path):
    assert load_table(DataOptions(data="ettm1")).name == "ETTm1"
    mirrored.unlink()
    assert download("ETTm1") == tmp_path / "dataset/ETT-small/ETTm1.csv"
    assert download("ETTm1").read_bytes() == CONTENT
    (tmp_path / "ordinary").touch()
    assert download("ETTm1").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_an_upstream_path_is_downloaded_but_a_users_is_not(mirrored, tmp_path):
    assert of_file("ETTm1.csv", root_path=str(tmp_path / "old/ETT-small"), data="custom").benchmark == "ETTm1"
    with pytest.raises(DataError, match="There is no file"):
        of_file(tmp_path / "ETTm1.csv")


@pytest.mark.parametrize(
    ("served", "cause"), [(CONTENT[:-9], "wrong checksum"), (None, "404")], ids=["cut", "absent"]
)
def test_a_failed_download_leaves_nothing(mirrored, tmp_path, served, cause):
    mirrored.write_bytes(served) if served else mirrored.unlink()
    with pytest.raises(DataError, match=cause):
        download("ETTm1")
    assert not [path for path in (tmp_path / "dataset").rglob("*") if path.is_file()]


def test_offline_the_message_says_which_file_goes_where(tmp_path):
    with pytest.raises(
        DataError, match="connection failed. Save https://.*/weather.csv as .*here.weather.weather.csv"
    ):
        download("weather", tmp_path / "here")


@pytest.mark.parametrize(
    "content", [CONTENT, CONTENT.replace(b"\n", b"\r\n"), CONTENT[:-1]], ids=["LF", "CRLF", "cut"]
)
def test_a_copy_is_recognised_and_keeps_the_custom_split(read, content):
    table = read(content)
    assert (table.name, table.benchmark, table.marks.shape[1]) == ("ETTm1", "ETTm1", 4)
    assert split_table(table, DataOptions(), 8, 8).bounds["train"]["rows"] == 280


def test_a_changed_file_is_used_and_said_to_differ(read):
    changed = CONTENT.replace(b"temp", b"OT")
    assert (read(changed).name, read(changed).benchmark) == ("table", None)
    table = read(changed, data="ETTm1")
    assert said(table, "checksum differs") and table.name == "table"
    assert {read(changed, "ETTm1.csv", **flags).name for flags in ({}, {"data": "ETTm1"})} == {
        "ETTm1 (other file)"
    }
    assert split_table(table, DataOptions(data="ETTm1"), 8, 8).bounds["train"]["rows"] == 100


@pytest.fixture
def describe(tmp_path):
    """Writes Plant.yaml beside a file of 400 rows, in the data folder."""
    (folder := tmp_path / "dataset").mkdir()
    sample_frame(freq="15min").assign(on=1).to_csv(folder / "readings.csv", index=False)
    return (folder / "Plant.yaml").write_text


@pytest.mark.parametrize(
    "split", ["[0.5, 0.25, 0.25]", "50 25 25", "[2024-01-03 02:00:00, 2024-01-04 03:00:00]"]
)
def test_a_yaml_file_makes_a_benchmark(describe, split):
    describe(f"path: readings.csv\nsplit: {split}\nseason: 12\nseq_len: 48\nhorizons: [24, 6]")
    table = load_table(options := DataOptions(data="plant"))
    assert (options.data, table.name, table.benchmark, table.is_standard) == (
        "Plant",
        "Plant",
        "Plant",
        False,
    )
    assert (table.season, table.layout.horizons, table.layout.follows_benchmark) == (12, (6, 24), True)
    assert default_lengths(table, options, None, None) == (48, 6)
    assert [part["rows"] for part in split_table(table, options, 8, 8).bounds.values()] == [200, 100, 100]
    assert DataOptions(data="Plant", split=(0.8, 0.1, 0.1)).split == (0.8, 0.1, 0.1)
    assert list(data_sets()) == [*CATALOGUE, "Plant"]


def test_a_path_is_enough_and_a_stored_run_needs_no_yaml_file(describe, tmp_path):
    describe("path: readings.csv")
    table = load_table(options := DataOptions(data="Plant"))
    assert (table.season, table.layout.freq, options.split) == (96, "t", (0.7, 0.1, 0.2))
    assert of_file(tmp_path / "dataset/readings.csv", data="Plant").name == "readings"
    with pytest.raises(DataError, match="Did you mean 'Plant'"):
        load_table(DataOptions(data="Plants"))
    assert replace(options, dataset_dir=str(tmp_path)).data == "Plant"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("season: 3", "must name the data's file"),
        ("path: [", "cannot be read as YAML"),
        ("path: readings.csv\nhorizon: 3", "unknown key 'horizon'"),
        ("path: readings.csv\nseason: 0", "season takes a number"),
        ("path: readings.csv\nhorizons: [[1]]", "horizons takes numbers"),
    ],
)
def test_a_wrong_yaml_file_is_named_and_spoils_no_other_set(describe, text, cause):
    describe(text)
    with pytest.raises(DataError, match=f"Plant.yaml.*{cause}"):
        load_table(DataOptions(data="Plant"))
    assert data_sets() == CATALOGUE
