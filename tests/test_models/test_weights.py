"""Finding pretrained weights: in folders, and on a stand-in for the hub that listens on loopback."""

import hashlib
import http.server
import importlib.metadata
import shutil
import socket
import sys
import threading
from pathlib import Path

import pytest
from huggingface_hub import constants, file_download
from test_models.tiny_weights import tiny_weights

from distdf.models import ModelError, Shape, _weights, build_model
from distdf.models._pretrained import install_command
from distdf.models._weights import CONFIG, TENSORS, find_weights

FIRST, SECOND = "1" * 40, "2" * 40
NAME = "makers/tiny"


class Hub(http.server.BaseHTTPRequestHandler):
    """Serves one model: `server.commits` maps commits to folders, and `server.branches` names to commits."""

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def do_HEAD(self):
        self.server.requests.append(self.path)
        if not self.path.startswith(f"/{NAME}/resolve/"):
            return self.answer(401, {"X-Error-Code": "RepoNotFound"})
        *_, revision, name = self.path.split("/")
        commit = self.server.branches.get(revision, revision)
        if commit not in self.server.commits:
            return self.answer(404, {"X-Error-Code": "RevisionNotFound"})
        if not (file := self.server.commits[commit] / name).exists():
            return self.answer(404, {"X-Error-Code": "EntryNotFound", "X-Repo-Commit": commit})
        content = file.read_bytes()
        return self.answer(
            200, {"X-Repo-Commit": commit, "ETag": hashlib.sha256(content).hexdigest()}, content
        )

    def answer(self, status, headers, content=b""):
        self.send_response(self.server.status or status)
        for name, value in {
            **({} if self.server.status else headers),
            "Content-Length": len(content),
        }.items():
            self.send_header(name, str(value))
        self.end_headers()
        return content

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hub(tmp_path, monkeypatch):
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hub)
    server.commits = {one: Path(tiny_weights("ttm", tmp_path / one, int(one[0]))) for one in (FIRST, SECOND)}
    server.branches, server.requests, server.status = {"main": FIRST}, [], None
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    point_at(server.server_port, monkeypatch)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield server
    server.shutdown()
    server.server_close()
    _weights._ask_hub.cache_clear()


def point_at(port, monkeypatch):
    address = f"http://127.0.0.1:{port}"
    template = address + "/{repo_id}/resolve/{revision}/{filename}"
    monkeypatch.setattr(constants, "ENDPOINT", address)
    for module in (constants, file_download):  # older clients keep a copy in the second
        monkeypatch.setattr(module, "HUGGINGFACE_CO_URL_TEMPLATE", template, raising=False)
    assert file_download.hf_hub_url(NAME, CONFIG).startswith(address), "the tests would reach the real hub"


def find(label, origin=None):
    """As a new process would: the weights, and what was said."""
    _weights._ask_hub.cache_clear()
    said = []
    return find_weights(str(label), origin, said.append), " ".join(said)


def test_the_first_download_is_announced_and_the_commit_is_the_origin(hub):
    (hub.commits[FIRST] / TENSORS).write_bytes(bytes(3_200_000))
    weights, said = find(NAME)
    assert weights.origin == {"weights": NAME, "commit": FIRST} and f"Downloading {NAME} (3 MB)" in said
    assert (weights.folder / TENSORS).stat().st_size == 3_200_000
    assert find(NAME) == (weights, "")


def test_a_moved_branch_gives_new_weights_and_a_stored_run_keeps_its_own(hub):
    old, _ = find(NAME)
    hub.branches["main"] = SECOND
    assert find(NAME)[0].origin["commit"] == SECOND
    hub.requests.clear()
    assert find(NAME, old.origin) == (old, "") and find(f"{NAME}@{FIRST}")[0].folder == old.folder
    assert hub.requests == []
    shutil.rmtree(constants.HF_HUB_CACHE)
    assert find(NAME, old.origin)[0] == old
    shutil.rmtree(constants.HF_HUB_CACHE)
    del hub.commits[FIRST]
    with pytest.raises(ModelError, match=f"no revision {FIRST}"):
        find(NAME, old.origin)


def test_our_offline_switch_asks_the_hub_nothing(hub, monkeypatch):
    weights, _ = find(NAME)
    hub.requests.clear()
    monkeypatch.setenv("DISTDF_OFFLINE", "1")
    assert find(NAME)[0] == weights
    with pytest.raises(ModelError, match="not in the cache.*DISTDF_OFFLINE is set"):
        find(f"{NAME}@{SECOND}")
    assert hub.requests == []


@pytest.fixture(params=["refused", "silent", "offline mode", "server error", "captive portal"])
def cut_off(request, hub, monkeypatch):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))

        def cut():
            hub.status = {"server error": 503, "captive portal": 200}.get(request.param)
            monkeypatch.setattr(_weights, "PATIENCE", 0.3)
            monkeypatch.setattr(constants, "HF_HUB_OFFLINE", request.param == "offline mode")
            if request.param == "silent":
                port.listen()
            if request.param in ("refused", "silent"):
                point_at(port.getsockname()[1], monkeypatch)

        yield cut


def test_without_the_hub_the_cache_serves_or_one_message_says_what_to_do(cut_off):
    weights, _ = find(NAME)
    cut_off()
    assert find(NAME) == (
        weights,
        f"The Hugging Face hub is out of reach. Using the cached {NAME}@{FIRST[:12]}.",
    )
    shutil.rmtree(constants.HF_HUB_CACHE)
    with pytest.raises(ModelError, match="not in the cache.*out of reach.*--weights FOLDER"):
        find(NAME)


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("makers/other", "no folder makers/other.*HF_TOKEN"),
        (f"{NAME}@v9", "no revision v9"),
        ("./absent", "neither a folder nor a name"),
        ("", "neither a folder nor a name"),
        ("makers/two..dots", "no valid name"),
    ],
)
def test_wrong_names(hub, label, message):
    with pytest.raises(ModelError, match=message):
        find(label)


def test_only_safetensors_are_loaded(hub):
    folder = hub.commits[FIRST]
    (folder / TENSORS).rename(folder / "pytorch_model.bin")
    for label in (NAME, folder):
        with pytest.raises(ModelError, match=f"has no {TENSORS}"):
            find(label)
    assert not any("pytorch_model" in path for path in hub.requests)
    with pytest.raises(ModelError, match="is a file"):
        find(folder / CONFIG)
    (folder / "adapter_config.json").write_text("{}")
    with pytest.raises(ModelError, match="merge_and_unload"):
        find(folder)


def test_a_folder_is_known_by_its_content_wherever_it_is_opened_from(tmp_path, monkeypatch):
    tiny_weights("ttm", tmp_path / "project/weights")
    monkeypatch.chdir(tmp_path / "project")
    origin = find("weights")[0].origin
    monkeypatch.chdir(tmp_path)
    assert find("weights", origin)[0].origin == origin
    monkeypatch.chdir(Path("project").rename("moved"))
    assert find("weights", origin)[0].origin["sha256"] == origin["sha256"]
    tiny_weights("ttm", Path("weights"), seed=1)
    assert find("weights")[0].origin["sha256"] != origin["sha256"]
    with pytest.raises(ModelError, match="have changed since"):
        find("weights", origin)
    shutil.rmtree("weights")
    with pytest.raises(ModelError, match="are no longer in"):
        find("weights", origin)


@pytest.mark.parametrize(
    ("name", "options", "package"),
    [("Chronos", {}, "chronos"), ("TimesFM", {}, "timesfm"), ("Chronos2", {"finetune": "lora"}, "peft")],
)
def test_building_needs_nothing_and_a_missing_package_is_told_before_any_download(
    hub, monkeypatch, name, options, package
):
    monkeypatch.setitem(sys.modules, package, None)
    model = build_model(name, Shape(8, 4, 1), weights=NAME, **options)
    for fetch in (model.find_pretrained, model.load_pretrained):
        with pytest.raises(ModelError, match=r'is not installed.*pip install "\.\[pretrained\]" torch==\d'):
            fetch()
    assert hub.requests == []


@pytest.mark.parametrize(
    ("torch", "numpy", "pins"),
    [
        ("2.13.0+cpu", "2.4.6", "torch==2.13.0"),
        ("2.7.1", "1.26.4", "torch==2.7.1 numpy==1.26.4"),
        ("2.5.1+cu121", "2.0.0", 'torch==2.5.1 "transformers<5" "peft<1"'),
    ],
)
def test_the_hint_keeps_what_the_user_has(monkeypatch, torch, numpy, pins):
    monkeypatch.setattr(importlib.metadata, "version", {"torch": torch, "numpy": numpy}.get)
    assert install_command() == f'pip install ".[pretrained]" {pins}'
