"""Fetching a catalogue file, checked against its checksum."""

import hashlib
import math
import os
import re
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from distdf._files import atomic_file, is_switched_on
from distdf.data_provider.catalogue import CATALOGUE, Entry, Original, canonical_name, dataset_folder
from distdf.data_provider.errors import DataError, blaming

TIMEOUT_SECONDS = 20
PAUSES = (1.0, 3.0)  # seconds before each further round of the sources that may yet answer
LONGEST_WAIT = 60  # seconds that a busy server may ask for
_HUGGING_FACE = "https://huggingface.co"
_OFFLINE = "DISTDF_OFFLINE", "HF_HUB_OFFLINE"


class _Failure(NamedTuple):
    cause: str
    wait: float = math.inf  # seconds until asking again makes sense


def download(name: str, dataset_dir: str | Path | None = None) -> Path:
    """The path of a catalogue set, downloaded if it is missing. A file already there is left as it is."""
    entry = CATALOGUE[canonical_name(name)]
    return fetch(entry, dataset_folder(dataset_dir) / entry.path)


def fetch(entry: Entry, path: Path) -> Path:
    """`path`, downloaded if it is missing. With `$DISTDF_MIRROR`, no other source is asked."""
    if path.exists():
        return path
    if original := entry.original:
        public = replace(entry, path=f"more/{original.file}", sha256=original.sha256, original=None)
        return _convert(fetch(public, path.with_name(original.file)), original, path)
    mirror = os.environ.get("DISTDF_MIRROR")
    sources = [f"{mirror.rstrip('/')}/{entry.path}"] if mirror else list(public_sources(entry))
    failures: dict[str, _Failure] = {}
    if switch := next(filter(is_switched_on, _OFFLINE), None):
        sources, failures = [], {switch: _Failure(f"${switch} is set")}
    for pause in (*PAUSES, None):
        for source in sources:
            try:
                return _retrieve(source, entry, path)
            except (OSError, ValueError) as error:
                failures[source] = _failure(error, path)
        sources = [source for source in sources if failures[source].wait <= LONGEST_WAIT]
        if not sources or pause is None:
            break
        time.sleep(max(pause, *(failures[source].wait for source in sources)))
    raise DataError(
        f"{entry.name} is not at {path} and could not be downloaded: {next(iter(failures.values())).cause}. "
        f"Save {entry.sources[0]} as {path.absolute()}, or give --dataset_dir a folder that has {entry.path}."
    )


def public_sources(entry: Entry) -> tuple[str, ...]:
    """The catalogue's addresses. `$HF_ENDPOINT` stands in for Hugging Face, as in its own tools."""
    endpoint = os.environ.get("HF_ENDPOINT", "").rstrip("/") or _HUGGING_FACE
    return tuple(source.replace(_HUGGING_FACE, endpoint, 1) for source in entry.sources)


def _convert(source: Path, original: Original, path: Path) -> Path:
    import pandas as pd

    with blaming(source), source.open("rb") as public:
        if hashlib.file_digest(public, "sha256").hexdigest() != original.sha256:
            raise DataError("it has the wrong checksum. Delete it, and it is downloaded again.")
    frame = pd.read_csv(source, index_col=original.time)
    times = pd.to_datetime(frame.index, utc=True) + pd.Timedelta(hours=original.hours_from_utc)
    frame = frame[original.columns.split() or frame.columns].set_axis(times.tz_localize(None).rename("date"))
    frame = frame.round(original.decimals) if original.decimals else frame
    with atomic_file(path) as file:
        frame.to_csv(file, lineterminator="\n", compression="gzip")
    return path


def _retrieve(source: str, entry: Entry, path: Path) -> Path:
    import pooch

    pooch.get_logger().setLevel("WARNING")
    print(f"Downloading {entry.name} from {re.sub('//[^/]*@', '//', source)}", file=sys.stderr)  # no password
    downloader = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), timeout=TIMEOUT_SECONDS)
    # pooch's own file is private to its user, whatever the umask. A copy is an ordinary file.
    with tempfile.TemporaryDirectory() as folder:
        whole = pooch.retrieve(source, f"sha256:{entry.sha256}", path.name, folder, downloader=downloader)
        with Path(whole).open("rb") as fetched, atomic_file(path) as file:
            shutil.copyfileobj(fetched, file)
    return path


def _failure(error: Exception, path: Path) -> _Failure:
    import requests
    from urllib3 import Retry
    from urllib3.exceptions import InvalidHeader

    if isinstance(error, requests.HTTPError) and error.response is not None:
        status, wait = error.response.status_code, 0.0
        with suppress(InvalidHeader):
            wait = Retry().parse_retry_after(error.response.headers.get("Retry-After", "0"))
        is_busy = status in (408, 429) or status >= 500
        return _Failure(f"the server answered {status}", wait if is_busy else math.inf)
    if isinstance(error, requests.RequestException):
        if isinstance(error, ValueError):
            return _Failure("$DISTDF_MIRROR or $HF_ENDPOINT is not an http:// or https:// address")
        return _Failure("the connection failed", 0)
    if isinstance(error, OSError):
        return _Failure(f"{path.parent} cannot be written ({error.strerror or 'permission denied'})")
    return _Failure("what arrived has the wrong checksum")
