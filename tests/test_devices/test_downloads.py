"""Downloads against a server on the loopback interface, which stands in for every source."""

import dataclasses
import gzip
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from distdf.data_provider import CATALOGUE, DataError, DataOptions, catalogue, load_table
from distdf.data_provider.loading import downloads

CONTENT = b"date,OT\n"
ENTRY = dataclasses.replace(CATALOGUE["ETTh1"], sha256=hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def fetch(monkeypatch):
    """Fetches, given each source's answers in turn (after them, 404), and returns who was asked."""
    asked, answers = [], {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path.split("/")[1])
            status = next(answers.get(asked[-1], iter([])), 404)
            if status is not None:  # else the connection drops
                status, *waits = status if isinstance(status, tuple) else [status]
                self.send_response(status)
                for wait in waits:
                    self.send_header("Retry-After", wait)
                self.end_headers()
                self.wfile.write(CONTENT)

    def fetch(**statuses):
        if "mirror" in statuses:
            monkeypatch.setenv("DISTDF_MIRROR", f"{address}/mirror".replace("//", "//name:secret@"))
        answers.update({source: iter(turns) for source, turns in statuses.items()})
        assert all(source.startswith(address) for source in downloads.public_sources(ENTRY))
        assert downloads.fetch(ENTRY, Path("ETTh1.csv")).read_bytes() == CONTENT
        return asked

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        address = f"http://127.0.0.1:{server.server_port}"
        for name in ("DISTDF_MIRROR", "DISTDF_OFFLINE", "HF_HUB_OFFLINE"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("HF_ENDPOINT", f"{address}/hub/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(catalogue, "_ETT", f"{address}/authors")
        monkeypatch.setattr(downloads, "PAUSES", (0, 0))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield fetch
        server.shutdown()


def test_with_a_mirror_nothing_else_is_asked_and_its_password_is_not_shown(fetch, capsys):
    with pytest.raises(DataError, match="answered 404") as refusal:
        fetch(mirror=[404], hub=[200])
    printed = capsys.readouterr().err
    assert "/mirror/" in printed and "secret" not in printed + str(refusal.value)


@pytest.mark.parametrize("switch", ["DISTDF_OFFLINE", "HF_HUB_OFFLINE"])
def test_offline_nothing_is_asked(fetch, monkeypatch, switch):
    monkeypatch.setenv(switch, "1")
    with pytest.raises(DataError, match=f"{switch} is set. Save"):
        fetch(hub=[200])
    monkeypatch.setenv(switch, "0")
    assert fetch() == ["hub"]


def test_it_waits_as_asked_within_a_limit(fetch, monkeypatch):
    monkeypatch.setattr(downloads, "time", SimpleNamespace(sleep=(waits := []).append))
    with pytest.raises(DataError, match="answered 429"):
        fetch(mirror=[(429, "40"), (429, "3600"), 200])
    assert waits == [40]


def test_a_busy_or_broken_source_is_asked_again_but_not_one_that_lacks_the_file(fetch):
    assert fetch(hub=[503, None, 200]) == ["hub", "authors", "hub", "hub"]


def test_it_gives_up_after_three_rounds(fetch):
    with pytest.raises(DataError, match="answered 503"):
        fetch(mirror=[503, 503, 503, 200])


def test_a_set_is_made_from_its_public_file_and_known_by_its_text(tmp_path, monkeypatch):
    times = pd.date_range("2011-12-31 13:00", periods=50, freq="30min")
    lines = [f"{time:%Y-%m-%dT%H:%M:%SZ},4382.825174,{row}.4,True\n" for row, time in enumerate(times)]
    public = "Time,Demand,Temperature,Holiday\n" + "".join(lines)
    ours = [f"{time + pd.Timedelta(hours=10)},{row}.4,4382.83\n" for row, time in enumerate(times)]
    digests = [
        hashlib.sha256(text.encode()).hexdigest()
        for text in (public, "date,Temperature,Demand\n" + "".join(ours))
    ]
    entry = CATALOGUE["Victoria"]
    entry = dataclasses.replace(entry, sha256=digests[1], original=entry.original._replace(sha256=digests[0]))
    monkeypatch.setitem(CATALOGUE, "Victoria", entry)
    monkeypatch.setenv("DISTDF_OFFLINE", "1")
    options, saved = (
        DataOptions(data="Victoria", dataset_dir=str(tmp_path)),
        tmp_path / "more/vic_electricity.csv",
    )
    with pytest.raises(DataError, match=r"Save \S+/data/vic_electricity.csv as \S+vic_electricity.csv"):
        load_table(options)
    saved.parent.mkdir(exist_ok=True)
    saved.write_bytes(public[:-30].encode())
    with pytest.raises(DataError, match="wrong checksum"):
        load_table(options)
    saved.write_bytes(public.encode())
    table = load_table(options)
    assert table.is_standard and table.name == "Victoria" and table.values.shape == (50, 2)
    packed = tmp_path / entry.path
    packed.write_bytes(gzip.decompress(packed.read_bytes()))  # as a browser may save it
    assert load_table(options).is_standard
