"""Fetching a catalogue file, checked against its checksum."""

import os
import sys
from pathlib import Path

from .catalogue import CATALOGUE, Entry, canonical_name
from .errors import DataError

TIMEOUT_SECONDS = 20


def dataset_folder(dataset_dir: str | Path | None) -> Path:
    return Path(dataset_dir or os.environ.get("DISTDF_DATA") or "dataset").expanduser()


def download(name: str, dataset_dir: str | Path | None = None) -> Path:
    """The path of a catalogue set, downloaded if it is missing. A file already there is left as it is."""
    entry = CATALOGUE[canonical_name(name)]
    return fetch(entry, dataset_folder(dataset_dir) / entry.path)


def fetch(entry: Entry, path: Path) -> Path:
    if path.exists():
        return path
    import pooch

    mirror = os.environ.get("DISTDF_MIRROR")
    sources = (f"{mirror.rstrip('/')}/{entry.path}",) if mirror else entry.sources
    pooch.get_logger().setLevel("WARNING")
    failures = []
    for source in sources:
        print(f"Downloading {entry.name} from {source}", file=sys.stderr)
        downloader = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), timeout=TIMEOUT_SECONDS)
        try:
            # pooch moves the file into place only once it is whole and its checksum is right.
            pooch.retrieve(source, f"sha256:{entry.sha256}", path.name, path.parent, downloader=downloader)
        except (OSError, ValueError) as error:
            failures.append(_describe_failure(error, path))
        else:
            return path
    raise DataError(
        f"{entry.name} is not at {path} and could not be downloaded: {failures[0]}. "
        f"Save {entry.sources[0]} as {path.absolute()}, or give --dataset_dir a folder that has {entry.path}."
    )


def _describe_failure(error: Exception, path: Path) -> str:
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code}"
    if isinstance(error, requests.RequestException):
        if isinstance(error, ValueError):
            return "$DISTDF_MIRROR is not an http:// or https:// address"
        return "the connection failed"
    if isinstance(error, OSError):
        return f"{path.parent} cannot be written ({error.strerror or 'permission denied'})"
    return "what arrived has the wrong checksum"
