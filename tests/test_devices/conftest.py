import importlib
import sys

import pytest
import torch
from test_sweeps.conftest import empty_folder, no_figures  # noqa: F401

from distdf.losses import _alignment_gpu


@pytest.fixture(autouse=True)
def any_device(monkeypatch):
    monkeypatch.delenv("DISTDF_DEVICE")


@pytest.fixture
def small():
    lengths = {"seq_len": 32, "pred_len": 8, "max_steps": 3, "train_epochs": 2, "eval_stride": 100}
    return {"data": "demo", "device": "cpu", **lengths}


@pytest.fixture
def untried_kernel():
    _alignment_gpu.alignment_kernel_fault.cache_clear()
    yield
    _alignment_gpu.alignment_kernel_fault.cache_clear()


@pytest.fixture
def interpreted_kernel(monkeypatch, untried_kernel):
    """The GPU kernel's module, with Triton's interpreter in the GPU's place. It takes 25 ms a diagonal."""
    pytest.importorskip("triton", minversion="3")
    name = "distdf.losses._alignment_triton"
    monkeypatch.setenv("TRITON_INTERPRET", "1")
    monkeypatch.setattr(_alignment_gpu, "TRIAL_STEPS", 3)
    spec = importlib.util.find_spec(name)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setattr("distdf.losses._alignment_triton", module, raising=False)
    return module


@pytest.fixture
def machine(monkeypatch):
    """Makes PyTorch describe another machine: its cards' capabilities, its driver and its own build."""

    def describe(cards=(), driver_fits=True, mps=False, release="2.13.0", cuda="13.0", targets=None):
        targets = targets or ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120", "compute_120"]
        for name, value in {
            "cuda.device_count": lambda: len(cards),
            "cuda.is_available": lambda: bool(cards) and driver_fits,
            "cuda.get_arch_list": lambda: targets,
            "cuda.get_device_capability": lambda index: cards[getattr(index, "index", index)],
            "cuda.get_device_name": lambda index: "a card",
            "backends.mps.is_available": lambda: mps,
            "version.cuda": cuda,
            "__version__": type(torch.__version__)(release),
        }.items():
            monkeypatch.setattr(f"torch.{name}", value)
        monkeypatch.setattr("shutil.which", lambda name: None)

    return describe
