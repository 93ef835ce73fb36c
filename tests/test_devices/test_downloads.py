"""Downloads against a server on the loopback interface, which stands in for every source."""

import dataclasses
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from distdf.data_provider import CATALOGUE, DataError, catalogue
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
                self.send_response(status)
                self.end_headers()
                self.wfile.write(CONTENT)

    def fetch(**statuses):
        answers.update({source: iter(turns) for source, turns in statuses.items()})
        assert all(source.startswith(address) for source in downloads.public_sources(ENTRY))
        assert downloads.fetch(ENTRY, Path("ETTh1.csv")).read_bytes() == CONTENT
        return asked

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("DISTDF_MIRROR", f"{address}/mirror")
        monkeypatch.setenv("HF_ENDPOINT", f"{address}/hub/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(catalogue, "_ETT", f"{address}/authors")
        monkeypatch.setattr(downloads, "PAUSES", (0, 0))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield fetch
        server.shutdown()


def test_the_mirror_comes_first_and_the_other_sources_after_it(fetch):
    assert fetch(authors=[200]) == ["mirror", "hub", "authors"]


def test_a_busy_or_broken_source_is_asked_again_but_not_one_that_lacks_the_file(fetch):
    assert fetch(hub=[503, None, 200]) == ["mirror", "hub", "authors", "hub", "hub"]


def test_it_gives_up_after_three_rounds(fetch):
    with pytest.raises(DataError, match="answered 503"):
        fetch(mirror=[503, 503, 503, 200])
