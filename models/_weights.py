"""Where pretrained weights come from: a folder, or a commit on the Hugging Face hub."""

import functools
import hashlib
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from distdf._files import is_switched_on

from ._registry import ModelError

CONFIG, TENSORS = "config.json", "model.safetensors"
PATIENCE = 10.0  # seconds to wait for the hub's first answer
_HUB_NAME = re.compile(r"(?P<name>\w[\w.-]*/\w[\w.-]*)(@(?P<revision>\S+))?")

Say = Callable[[str], None]


class Weights(NamedTuple):
    label: str  # what `--weights` said
    folder: Path  # holds CONFIG and TENSORS
    origin: dict[str, str]  # what finds the same weights again

    @property
    def config(self) -> dict[str, Any]:
        try:
            config = json.loads((self.folder / CONFIG).read_bytes())
        except ValueError as error:
            raise self.refusal(f"its {CONFIG} is not JSON ({error})") from error
        if not isinstance(config, dict):
            raise self.refusal(f"its {CONFIG} does not describe a model")
        return config

    def refusal(self, reason: str, fix: str = "Choose other weights.") -> ModelError:
        return ModelError(f"Cannot use --weights {self.label}: {reason}. {fix}")


def find_weights(label: str, origin: Mapping[str, str] | None, say: Say) -> Weights:
    """The weights that `label` names today or, given the `origin` of a stored run, exactly that run's."""
    folder = Path(label).expanduser()
    if origin and "commit" in origin:
        return _from_hub(label, origin["weights"], origin["commit"], say)
    if origin:
        return _same_folder(label, [folder, Path(origin.get("folder", folder))], origin["sha256"])
    if label and folder.is_dir():
        return _from_folder(label, folder)
    if folder.is_file():
        raise ModelError(f"--weights {label} is a file. Give the folder that holds {CONFIG} and {TENSORS}.")
    if named := _HUB_NAME.fullmatch(label):
        return _from_hub(label, named["name"], named["revision"] or "main", say)
    raise ModelError(
        f"--weights {label} is neither a folder nor a name on the Hugging Face hub, "
        "such as amazon/chronos-2 or amazon/chronos-2@main."
    )


def _missing_files(folder: Path) -> list[str]:
    return [name for name in (CONFIG, TENSORS) if not (folder / name).is_file()]


def _from_folder(label: str, folder: Path) -> Weights:
    if (folder / "adapter_config.json").exists():
        raise ModelError(
            f"--weights {label} holds a LoRA adapter, which does not pin the weights that it adapts. "
            "Merge it with peft's merge_and_unload(), and save the result in a new folder."
        )
    if missing := _missing_files(folder):
        raise ModelError(
            f"--weights {label} has no {' and no '.join(missing)}. Save the model there as one safetensors "
            "file. Pickled weights (.bin, .pt, .ckpt) are never loaded, since they can run code."
        )
    digest = hashlib.sha256()
    for name in (CONFIG, TENSORS):
        with (folder / name).open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return Weights(label, folder, {"folder": str(folder.resolve()), "sha256": digest.hexdigest()})


def _same_folder(label: str, places: list[Path], digest: str) -> Weights:
    """A relative path may mean another place by now, and a project may have moved: try both."""
    present = [place for place in places if not _missing_files(place)]
    for place in present:
        if (weights := _from_folder(label, place)).origin["sha256"] == digest:
            return weights
    trouble = f"in {present[-1]} have changed since" if present else f"are no longer in {places[-1]}"
    raise ModelError(f"The weights that this run was made with {trouble}. Put them back, or run it again.")


def _from_hub(label: str, name: str, revision: str, say: Say) -> Weights:
    folder = _cached(name, revision)
    if folder is None or folder.name != revision:  # a commit cannot move, but a branch can
        try:
            commit, size = _ask_hub(name, revision)
        except Exception as error:
            if refusal := _refusal(name, revision, error, is_cached=folder is not None):
                raise ModelError(refusal) from error
            assert folder is not None
            say(f"The Hugging Face hub is out of reach. Using the cached {name}@{folder.name[:12]}.")
        else:
            if folder is None or folder.name != commit:
                folder = _download(name, revision, commit, size, say)
    return Weights(label, folder, {"weights": name, "commit": folder.name})


def _cached(name: str, revision: str) -> Path | None:
    """The cache's folder for a revision, which is named as its commit."""
    from huggingface_hub import try_to_load_from_cache

    try:
        file = try_to_load_from_cache(name, TENSORS, revision=revision)
    except ValueError as error:
        raise ModelError(f"--weights {name} is no valid name on the Hugging Face hub: {error}") from error
    return Path(file).parent if isinstance(file, str) and not _missing_files(Path(file).parent) else None


@functools.cache
def _ask_hub(name: str, revision: str) -> tuple[str, int]:
    """The revision's commit, and the size of its tensors in bytes."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_url

    if is_switched_on("DISTDF_OFFLINE"):
        raise ConnectionError("$DISTDF_OFFLINE is set")
    file = get_hf_file_metadata(hf_hub_url(name, TENSORS, revision=revision), timeout=PATIENCE)
    if not file.commit_hash:  # as from a captive portal
        raise ConnectionError("another server answered")
    return file.commit_hash, file.size or 0


def _refusal(name: str, revision: str, error: Exception, is_cached: bool) -> str | None:
    """What to tell the user after the hub failed with `error`; None if the cache can serve."""
    from huggingface_hub import errors

    status = getattr(getattr(error, "response", None), "status_code", None)
    if isinstance(error, errors.RevisionNotFoundError):
        return f"{name} has no revision {revision} on the Hugging Face hub. Check --weights."
    if isinstance(error, errors.EntryNotFoundError):
        return f"{name} has no {TENSORS}, and no other format is loaded. Choose other --weights."
    if is_cached:
        return None
    if status in (401, 403, 404):
        return (
            f"There is no folder {name}, and the Hugging Face hub does not serve {name}@{revision} "
            f"(HTTP {status}). Check --weights. For a private or gated model, set HF_TOKEN."
        )
    return (
        f"{name}@{revision} is not in the cache, and the Hugging Face hub is out of reach "
        f"({one_line(error)}). Run this once with a network. Or run `hf download {name} --revision "
        f"{revision} --local-dir FOLDER` on another machine, copy the folder here and give --weights FOLDER."
    )


def _download(name: str, revision: str, commit: str, size: int, say: Say) -> Path:
    from huggingface_hub import constants, hf_hub_download

    cache = constants.HF_HUB_CACHE
    if _cached(name, commit) is None:
        say(f"Downloading {name} ({size / 1e6:,.0f} MB) to {cache}. This happens once.")
    try:
        # By the revision as it was given, so that the cache can resolve it without the network. That comes
        # last: until the files are there, it must go on naming the weights that are.
        for file, version in ((TENSORS, commit), (CONFIG, commit), (CONFIG, revision)):
            hf_hub_download(name, file, revision=version)
    except Exception as error:
        raise ModelError(
            f"The download of {name} failed ({one_line(error)}). "
            f"Check the network and the free space in {cache}, and run this again."
        ) from error
    return Path(hf_hub_download(name, TENSORS, revision=commit, local_files_only=True)).parent


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
