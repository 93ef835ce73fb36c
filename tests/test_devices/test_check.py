"""`run.py check` passes, and fails when a kernel is wrong."""

import pytest
from test_models.small import names_built_whole

from distdf._devices import CUDA, forced
from distdf.exp.cli import run_command
from distdf.exp.selftest import cases, checks
from distdf.layers import attention, dropout
from distdf.losses import _alignment_kernel, loss_names


def test_it_passes_and_covers_the_registries(capsys, tmp_path):
    assert run_command(["check", "--device", "cpu"]) == 0
    out = capsys.readouterr().out
    assert "torch 2." in out and "Device: cpu" in out and "because it was asked for" in out
    assert all(f"ok      {name} " in out for name in [*names_built_whole(), *loss_names()])
    assert "validation MSE" in out and not list(tmp_path.iterdir())


@pytest.fixture
def failures(monkeypatch, capsys):
    """What a short check finds wrong."""
    monkeypatch.setattr(cases, "model_cases", lambda: [cases.model_case("PatchTST")])
    monkeypatch.setattr(checks, "_training", lambda device, **flags: (True, ""))

    def run(*objectives):
        monkeypatch.setattr(cases, "objective_cases", lambda: map(cases.objective_case, objectives))
        assert run_command(["check", "--device", "cpu"]) == 1
        return capsys.readouterr().out.splitlines()[-1].partition(" s: ")[2]

    return run


def test_a_gradient_that_is_one_percent_off_fails(failures, monkeypatch):
    right = _alignment_kernel.align
    monkeypatch.setattr(
        _alignment_kernel, "align", lambda costs, *rest: (right(costs, *rest), costs.mul_(1.01))[0]
    )
    assert failures("DF", "Soft-DTW", "DILATE") == "Soft-DTW, DILATE."


def test_a_wrong_attention_kernel_fails(failures, monkeypatch):
    right = attention._blend
    monkeypatch.setattr(attention, "_blend", lambda *parts, out: right(*parts, out).mul_(1.01))
    assert failures() == "attention, 4 tokens, PatchTST."


def test_a_kernel_that_raises_fails_and_the_rest_go_on(failures, monkeypatch):
    monkeypatch.setattr(dropout, "dropout_mask", lambda like, rate: 1 / 0)
    assert failures("DF") == "dropout."


def test_a_wrong_gpu_kernel_fails_though_training_would_avoid_it(failures, interpreted_kernel, monkeypatch):
    monkeypatch.setattr(interpreted_kernel, "align", lambda costs, *rest: costs.new_zeros(len(costs), 2))
    with forced(CUDA):
        assert failures("DILATE") == "Soft-DTW and DILATE in Triton."


def test_a_device_that_is_not_here_is_a_mistake(capsys):
    assert run_command(["check", "--device", "cuda:99"]) == 2
    assert "not available here" in capsys.readouterr().err
