"""What `run.py check` does and prints. A check that raises fails, and the others go on."""

import importlib.metadata
import os
import platform
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from distdf import __version__
from distdf._devices import CUDA, paths_for
from distdf.exp.errors import UsageError
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.failures import users_frames
from distdf.exp.inference.predict import predict
from distdf.exp.inference.trained_run import load_run
from distdf.exp.selftest import cases
from distdf.exp.selftest.agreement import TOLERANCE, Case, compare
from distdf.exp.selftest.conformance import Check, own_sections
from distdf.exp.settings.model_dir import NOWHERE
from distdf.exp.training.hardware import explain_device, has_native_bfloat16
from distdf.exp.training.stage import Record
from distdf.losses import alignment_kernel_fault

_FORCES_TF32 = "TORCH_ALLOW_TF32_CUBLAS_OVERRIDE"
_PREDICTIONS_AGREE = 0.05  # of their spread, which leaves room for TF32 and bfloat16
_LIBRARIES = ("torch", "triton", "numpy", "pandas", "numba", "scipy")
_TRAINING = {
    **{"data": "demo", "model": "PatchTST", "loss": "DistDF", "preset": False, "quiet": True},
    **{"seq_len": 48, "pred_len": 24, "d_model": 32, "d_ff": 64, "n_heads": 4, "e_layers": 1},
    **{"learning_rate": 0.003, "train_epochs": 2, "max_steps": 20, "eval_stride": 20},
}


def self_test(name: str) -> bool:
    print(f"distdf {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(f"{library} {_version(library)}" for library in _LIBRARIES), flush=True)
    device, reason, notes = explain_device(name)
    print(f"Device: {device} ({_describe(device)}), because {reason}.")
    for note in notes:
        print(f"Note: {note}")
    print(f"Errors are relative to the CPU's plain path, and may reach {TOLERANCE:g}.")
    if os.environ.get(_FORCES_TF32) == "1":
        print(f"Note: ${_FORCES_TF32} rounds every product to TF32. Unset it if a comparison fails.")
    print("Times are of one forward and backward pass at a small size.")
    print("Pretrained models are left out: they would need a download.")
    return _run(_sections(device))


def check_own(flags: Mapping[str, Any]) -> bool:
    return _run(own_sections(flags))


def _run(sections: Iterable[tuple[str, dict[str, Check]]]) -> bool:
    started, failed, total = time.perf_counter(), list[str](), 0
    for heading, checks in sections:
        print(f"\n{heading}")
        for title, check in checks.items():
            passed, finding = _outcome(check)
            print(f"  {'ok' if passed else 'FAILED':<8}{title:<36}{finding}", flush=True)
            failed += [] if passed else [title]
            total += 1
    verdict = f"{len(failed)} of {total} checks FAILED" if failed else f"All {total} checks passed"
    print(
        f"\n{verdict} in {time.perf_counter() - started:.0f} s"
        + (f": {', '.join(failed)}." if failed else ".")
    )
    return not failed


def _sections(device: torch.device) -> Iterator[tuple[str, dict[str, Check]]]:
    if paths_for(device).alignment == "triton":
        yield "Kernels", {"Soft-DTW and DILATE in Triton": partial(_kernel, device)}
    groups = {"Blocks": cases.block_cases, "Models": cases.model_cases, "Objectives": cases.objective_cases}
    for heading, group in groups.items():
        yield heading, {case.name: partial(_comparison, case, device) for case in group()}
    trainings: dict[str, Check] = {"PatchTST with DistDF": partial(_training, device)}
    if device.type == "cuda" or has_native_bfloat16(device):
        trainings["the same with --use_amp"] = partial(_training, device, use_amp=True)
    if paths_for(device) == CUDA:
        trainings["the same with --cuda_graph"] = partial(_training, device, cuda_graph=True)
    yield "Whole runs: training, test, storing and prediction", trainings


def _outcome(check: Check) -> tuple[bool, str]:
    try:
        return check()
    except Exception as error:
        theirs = f"\n{users_frames(error)}".rstrip()
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = (
            "" if isinstance(error, UsageError) else f" ({Path(frame.filename).name}, line {frame.lineno})"
        )
        return False, f"{type(error).__name__}: {' '.join(str(error).split())[:300]}{place}{theirs}"


def _kernel(device: torch.device) -> tuple[bool, str]:
    with warnings.catch_warnings(action="ignore"):  # the line says the same
        fault = alignment_kernel_fault(device)
    if fault is None:
        return True, "agrees with the plain form"
    return not fault.is_wrong, f"unused, so they align on the CPU: {fault.reason}"


def _comparison(case: Case, device: torch.device) -> tuple[bool, str]:
    agreement = compare(case, device)
    return agreement.holds, f"error {agreement.error:<8.0e}{1000 * agreement.seconds:8.1f} ms"


def _training(device: torch.device, **flags: bool) -> tuple[bool, str]:
    epochs: list[Record] = []
    with tempfile.TemporaryDirectory() as folder:
        places = {"device": str(device), "results": folder, "checkpoints": folder}
        experiment = Exp_Long_Term_Forecast(_TRAINING | places | flags | {"model_dir": NOWHERE})
        before = experiment.vali()
        metrics = experiment.train(epochs.append).test()
        table = experiment.table
        latest = pd.DataFrame(table.values, table.index, table.columns).rename_axis("date").reset_index()
        here, on_cpu = (
            predict(load_run(experiment.folder.results, device=own), latest)[list(table.columns)].to_numpy()
            for own in (str(device), "cpu")
        )
    difference = abs(here - on_cpu).max() / on_cpu.std()
    has_learnt = metrics["val_mse"] < 0.9 * before and metrics["mse"] < metrics["naive"]["Naive"]["mse"]
    return has_learnt and difference < _PREDICTIONS_AGREE, (
        f"{experiment.runtime.precision}, validation MSE {before:.3f} to {metrics['val_mse']:.3f}, "
        f"test {metrics['mse']:.3f}, prediction's error {difference:.0e}, "
        f"{epochs[-1]['seconds']:.2f} s for {experiment.config.training.max_steps} steps"
    )


def _describe(device: torch.device) -> str:
    if device.type != "cuda":
        return f"{platform.machine()}, CPU threads: {torch.get_num_threads()}"
    card = torch.cuda.get_device_properties(device)
    toolkit = f"CUDA {torch.version.cuda}" if torch.version.cuda else f"ROCm {torch.version.hip}"
    return (
        f"{card.name}, capability {card.major}.{card.minor}, {card.total_memory / 2**30:.0f} GiB, {toolkit}"
    )


def _version(library: str) -> str:
    try:
        return torch.__version__ if library == "torch" else importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "absent"
