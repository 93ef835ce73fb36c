import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from test_data.samples import of_file, said, sample_frame

from distdf.data_provider import CATALOGUE, DataError, DataOptions, download, load_table, split_table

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
    assert said(table, "checksum differs")
    assert split_table(table, DataOptions(data="ETTm1"), 8, 8).bounds["train"]["rows"] == 100
