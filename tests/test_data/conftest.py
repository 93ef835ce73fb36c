import socket

import pytest
from test_data.samples import of_file


@pytest.fixture(scope="session")
def deaf_port():
    """Ours, so that no server can be there, and not listening."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture(autouse=True)
def no_network_or_cache(monkeypatch, deaf_port):
    monkeypatch.setenv("DISTDF_MIRROR", f"http://127.0.0.1:{deaf_port}")
    monkeypatch.setattr("distdf.data_provider.loading.downloads.public_sources", lambda entry: ())
    monkeypatch.setattr("distdf.data_provider.loading.downloads.PAUSES", ())
    for switch in ("DISTDF_OFFLINE", "HF_HUB_OFFLINE"):
        monkeypatch.delenv(switch, raising=False)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("DISTDF_CACHE", "off")


@pytest.fixture
def read(tmp_path):
    """Saves text or bytes as a file, and reads it with the given flags."""

    def read(content, name="table.csv", **flags):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return of_file(path, **flags)

    return read
