"""Fetching a catalogue file, checked against its checksum."""

import os
import sys
import time
from pathlib import Path

from distdf.data_provider.catalogue import CATALOGUE, Entry, canonical_name
from distdf.data_provider.errors import DataError

TIMEOUT_SECONDS = 20
PAUSES = (1.0, 3.0)  # seconds before each further round of the sources that may yet answer
_HUGGING_FACE = "https://huggingface.co"


def dataset_folder(dataset_dir: str | Path | None) -> Path:
    return Path(dataset_dir or os.environ.get("DISTDF_DATA") or "dataset").expanduser()


def download(name: str, dataset_dir: str | Path | None = None) -> Path:
    """The path of a catalogue set, downloaded if it is missing. A file already there is left as it is."""
    entry = CATALOGUE[canonical_name(name)]
    return fetch(entry, dataset_folder(dataset_dir) / entry.path)


def fetch(entry: Entry, path: Path) -> Path:
    if path.exists():
        return path
    mirror = os.environ.get("DISTDF_MIRROR")
    sources = [*([f"{mirror.rstrip('/')}/{entry.path}"] if mirror else []), *public_sources(entry)]
    failures: dict[str, tuple[str, bool]] = {}
    for pause in (0, *PAUSES):
        time.sleep(pause)
        for source in sources:
            try:
                return _retrieve(source, entry, path)
            except (OSError, ValueError) as error:
                failures[source] = _failure(error, path)
        if not (sources := [source for source in sources if failures[source][1]]):
            break
    cause, _ = next(iter(failures.values()))
    raise DataError(
        f"{entry.name} is not at {path} and could not be downloaded: {cause}. "
        f"Save {entry.sources[0]} as {path.absolute()}, or give --dataset_dir a folder that has {entry.path}."
    )


def public_sources(entry: Entry) -> tuple[str, ...]:
    """The catalogue's addresses. `$HF_ENDPOINT` stands in for Hugging Face, as in its own tools."""
    endpoint = os.environ.get("HF_ENDPOINT", "").rstrip("/") or _HUGGING_FACE
    return tuple(source.replace(_HUGGING_FACE, endpoint, 1) for source in entry.sources)


def _retrieve(source: str, entry: Entry, path: Path) -> Path:
    import pooch

    pooch.get_logger().setLevel("WARNING")
    print(f"Downloading {entry.name} from {source}", file=sys.stderr)
    downloader = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), timeout=TIMEOUT_SECONDS)
    # pooch moves the file into place only once it is whole and its checksum is right.
    pooch.retrieve(source, f"sha256:{entry.sha256}", path.name, path.parent, downloader=downloader)
    return path


def _failure(error: Exception, path: Path) -> tuple[str, bool]:
    """The cause, and whether asking again makes sense."""
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        return f"the server answered {status}", status in (408, 429) or status >= 500
    if isinstance(error, requests.RequestException):
        if isinstance(error, ValueError):
            return "$DISTDF_MIRROR or $HF_ENDPOINT is not an http:// or https:// address", False
        return "the connection failed", True
    if isinstance(error, OSError):
        return f"{path.parent} cannot be written ({error.strerror or 'permission denied'})", False
    return "what arrived has the wrong checksum", False
