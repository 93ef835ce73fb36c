"""Which device and precision a run takes on machines that are only described."""

import os

import pytest
import torch

from distdf.exp import Exp_Long_Term_Forecast, UsageError
from distdf.exp.cli import run_command
from distdf.exp.failures import explain
from distdf.exp.settings.options import RuntimeOptions, TrainingOptions
from distdf.exp.sweeps import workers
from distdf.exp.training.distributed import join_group
from distdf.exp.training.hardware import explain_device, has_native_bfloat16
from distdf.exp.training.runtime import Runtime

P100, V100, T4, A100, RTX_4090, FUTURE = (6, 0), (7, 0), (7, 5), (8, 0), (8, 9), (13, 0)
ORIN = (8, 7)


@pytest.mark.parametrize(
    ("description", "device", "note"),
    [
        ({}, "cpu", None),
        *(({"cards": [card]}, "cuda:0", None) for card in (T4, A100, RTX_4090, FUTURE)),
        ({"cards": [T4], "driver_fits": False}, "cpu", "CUDA 13.0, which needs driver 580"),
        ({"cards": [P100]}, "cpu", "capability 6.0, for which torch 2.13.0 has no kernels"),
        ({"cards": [V100, A100]}, "cuda:1", "Install a build for CUDA 12.6"),
        ({"cards": [ORIN]}, "cpu", "8.7, for which torch 2.13.0 has no kernels. Install NVIDIA's build"),
        ({"cards": [ORIN], "targets": ["sm_72", "sm_87"]}, "cuda:0", None),
        ({"cards": [ORIN], "targets": ["sm_80", "compute_80"]}, "cuda:0", None),
        ({"cards": [RTX_4090], "targets": ["sm_72", "sm_87"]}, "cpu", "capability 8.9"),
        ({"mps": True}, "cpu", "before 2.14"),
        ({"mps": True, "release": "2.14.0"}, "mps", None),
    ],
)
def test_auto_takes_a_device_that_works_and_says_why_not(machine, description, device, note):
    machine(**description)
    choice = explain_device("auto")
    assert str(choice.device) == device
    assert note in choice.notes[0] if note else not choice.notes


def test_a_cpu_build_beside_a_driver_is_pointed_out(machine, monkeypatch):
    machine(cuda=None)
    monkeypatch.setattr("shutil.which", lambda name: name)
    assert "CPU-only build" in explain_device("auto").notes[0]


def test_a_run_prints_why_a_card_is_unused_or_refused(machine, small, capsys):
    machine([V100])
    Exp_Long_Term_Forecast(small | {"device": "auto"}).train()
    assert "Note: GPU 0 (a card) has compute capability 7.0" in capsys.readouterr().err
    assert run_command(["--data", "demo", "--device", "cuda"]) == 2
    assert "cuda:0 is not available here. GPU 0" in capsys.readouterr().err


def test_an_old_mps_can_be_insisted_on(machine):
    machine(mps=True, release="2.5.1")
    assert "wrong products" in explain_device("mps").notes[0]
    with pytest.raises(UsageError, match="needs torch 2.6"):
        Runtime.choose(RuntimeOptions(device="mps"), TrainingOptions(force_amp=True))


def test_workers_skip_a_card_that_does_not_work(machine):
    machine([A100, V100, T4])
    assert [workers._on_gpu({"data": "demo"}, slot)["devices"] for slot in range(3)] == [0, 2, 0]


@pytest.mark.parametrize(
    ("gpu", "flag", "precision"),
    [
        (0, "use_amp", "bfloat16"),
        (1, "use_amp", "float16"),
        (1, "force_amp", "bfloat16"),
        (1, "compile", "float32"),
    ],
)
def test_use_amp_is_float16_where_the_card_has_no_bfloat16(machine, gpu, flag, precision):
    machine([A100, T4])
    assert (
        Runtime.choose(RuntimeOptions(devices=(gpu,)), TrainingOptions(**{flag: True})).precision == precision
    )


@pytest.mark.parametrize(("flags", "native"), [("fpu avx512_bf16 avx2", True), ("fpu avx512f", False)])
def test_bfloat16_is_found_without_torchs_help(monkeypatch, flags, native):
    monkeypatch.setattr("torch.backends.mkldnn.is_available", lambda: True)
    monkeypatch.delattr(torch.cpu, "get_capabilities", raising=False)
    monkeypatch.setattr("pathlib.Path.read_text", lambda *_, **__: f"flags : {flags}")
    assert has_native_bfloat16(torch.device("cpu")) == native


@pytest.mark.parametrize(("has_onednn", "precision"), [(True, "bfloat16"), (False, "float32")])
def test_bfloat16_instructions_count_only_with_onednn(monkeypatch, has_onednn, precision):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"bf16": True}, raising=False)  # as on an M2
    monkeypatch.setattr("torch.backends.mkldnn.is_available", lambda: has_onednn)
    assert Runtime.choose(RuntimeOptions(device="cpu"), TrainingOptions(use_amp=True)).precision == precision


@pytest.mark.parametrize(("device", "words"), [("cuda:0", "NCCL"), ("mps", "cannot train on MPS")])
def test_several_processes_need_a_backend(monkeypatch, device, words):
    monkeypatch.setattr("torch.distributed.is_nccl_available", lambda: False)
    with pytest.raises(UsageError, match=words):
        join_group(Runtime(torch.device(device), processes=2))


def test_windows_refuses_several_gpus_before_starting_torchrun(machine, monkeypatch, capsys):
    machine([A100, A100])
    monkeypatch.setattr("torch.distributed.is_nccl_available", lambda: False)
    monkeypatch.delattr("subprocess.call")
    monkeypatch.setattr("sys.platform", "win32")
    assert run_command(["--data", "demo", "--devices", "0,1"]) == 2
    assert "NCCL" in capsys.readouterr().err


def test_cudnn_may_take_any_kernel_by_default(monkeypatch):
    monkeypatch.setattr("torch.cuda.set_device", lambda device: None)
    with Runtime(torch.device("cuda:0")).tuned():
        assert not (torch.backends.cudnn.deterministic or torch.are_deterministic_algorithms_enabled())


def test_deterministic_holds_while_the_run_does(small, monkeypatch):
    monkeypatch.setattr("os.environ", {})
    seen = []
    experiment = Exp_Long_Term_Forecast(small, deterministic=True)
    experiment.train(lambda record: seen.append(torch.are_deterministic_algorithms_enabled()))
    assert seen == [True, True] and not torch.are_deterministic_algorithms_enabled()
    assert os.environ["CUBLAS_WORKSPACE_CONFIG"] == ":4096:8"


def test_an_operation_that_cannot_repeat_gets_one_message():
    runtime = Runtime(torch.device("cpu"), RuntimeOptions(deterministic=True))
    with runtime.tuned(), pytest.raises(RuntimeError) as refusal:
        torch.zeros(2).put_(torch.tensor([0]), torch.ones(1))
    message, status = explain(refusal.value)
    assert message.startswith("PyTorch has no repeatable kernel for put_ here. Leave out --deterministic.\n")
    assert status == 2


def test_tf32_is_set_for_the_run_and_recorded_with_the_precision(machine, monkeypatch):
    machine(cards=[(8, 0)])
    monkeypatch.setattr("torch.cuda.set_device", lambda device: None)
    on_card, on_cpu = (
        Runtime.choose(RuntimeOptions(device=name), TrainingOptions(tf32=True)) for name in ("cuda", "cpu")
    )
    with on_card.tuned():
        assert torch.backends.cuda.matmul.allow_tf32
    assert not torch.backends.cuda.matmul.allow_tf32
    assert (on_card.precision, on_cpu.precision) == ("tf32", "float32") and "no effect" in on_cpu.notes[0]
