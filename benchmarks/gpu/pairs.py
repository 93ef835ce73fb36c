"""One command of Time-Series-Library, run as a whole process by its own code and by ours."""

import argparse
import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.common.processes import ROOT
from benchmarks.gpu.session import OFFLINE, Process, Session
from distdf.data_provider import CATALOGUE

# What the peer imports for other tasks and for downloads. Empty modules stand in, which only saves it time.
UNUSED_IMPORTS = {
    "sktime/__init__.py": "",
    "sktime/datasets.py": "load_from_tsfile_to_dataframe = None",
    "datasets.py": "load_dataset = None",
    "huggingface_hub.py": "hf_hub_download = None",
    "patoolib.py": "",
    "reformer_pytorch.py": "LSHSelfAttention = None",
}
QUICK_ROWS, QUICK_CHANNELS = 1200, 8


class Case(NamedTuple):
    model: str
    data: str
    epochs: int
    flags: str = ""
    ours: tuple[str, ...] = ()  # more flags, which the peer lacks


class DataFile(NamedTuple):
    path: Path
    channels: int
    our_name: str  # for --data
    peer_name: str
    origin: str


def data_file(session: Session, name: str, options: argparse.Namespace) -> DataFile | None:
    """The set if it is at hand, else a made-up file of its shape. None if that could not be written."""
    entry = CATALOGUE[name]
    path, origin = options.dataset_dir / entry.path, "the file at hand"
    rows, channels, names = entry.rows, entry.channels, (name, name if entry.split_ends else "custom")
    if options.quick:  # too short for a fixed split
        rows, channels, names = QUICK_ROWS, min(channels, QUICK_CHANNELS), ("custom", "custom")
    if options.quick or not path.is_file():
        path, origin = session.scratch / f"{name}.csv", f"made up, {rows:,} × {channels}"
        command = ["-m", "benchmarks.stand_ins", path, "--shape", rows, channels]
        writing = session.python(f"Making up {name}", command, folder=ROOT)
        if writing.status == "FAILED":
            session.write(f"Making up {name}: FAILED", writing.ending)
        if writing.status != "ok":
            return None
    return DataFile(path, channels, *names, origin)


def command_of(case: Case, file: DataFile, options: argparse.Namespace) -> list[str]:
    """Without `--data`. Patience is never used up, so both sides train for the same epochs."""
    epochs = 1 if options.quick else case.epochs
    words = (
        f"--task_name long_term_forecast --is_training 1 --model_id speed --model {case.model} --features M "
        f"--seq_len 96 --pred_len 96 --enc_in {file.channels} --dec_in {file.channels} "
        f"--c_out {file.channels} --train_epochs {epochs} --patience {epochs + 1} "
        f"--num_workers {options.num_workers} {case.flags}"
    )
    place = ["--root_path", str(file.path.parent), "--data_path", file.path.name]
    return [*words.split(), *place, *(["--no_use_gpu"] if options.device == "cpu" else [])]


def run_ours(session: Session, title: str, words: list[str], file: DataFile) -> Process:
    with tempfile.TemporaryDirectory(dir=session.scratch) as folder:
        command = [ROOT / "run.py", *words, "--data", file.our_name]
        cold = OFFLINE | {"DISTDF_CACHE": f"{folder}/cache", "DISTDF_MODEL_DIR": ""}
        return session.python(f"{title}, ours", command, folder=Path(folder), environment=cold)


def run_peer(session: Session, title: str, words: list[str], file: DataFile, peer: Path) -> Process:
    """In a folder of its own, since it writes where it runs. It also looks for models/ there."""
    with tempfile.TemporaryDirectory(dir=session.scratch) as name:
        folder = Path(name)
        (folder / "models").symlink_to(peer / "models")
        for module, text in UNUSED_IMPORTS.items():
            path = folder / "unused" / module
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        # Our checkout has the same top-level names as theirs.
        inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        others = [place for place in inherited if place and Path(place).resolve() != ROOT]
        paths = {"PYTHONPATH": os.pathsep.join([str(peer), str(folder / "unused"), *others])}
        command = [peer / "run.py", *words, "--data", file.peer_name]
        return session.python(f"{title}, the peer", command, folder=folder, environment=OFFLINE | paths)


def mse_of(process: Process) -> float | None:
    found = re.findall(r"^mse:([^,\s]+),", process.output, re.M)
    return float(found[-1]) if found else None
