"""The paths that CUDA and MPS take, forced on the CPU, against the plain path."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from test_losses.batches import random_batch, value_and_gradient
from test_losses.test_conformance import awkward_batches
from test_models.small import SHAPE, batch_for, jolted, names_built_whole, small_model
from torch.nn.functional import scaled_dot_product_attention
from torch.overrides import TorchFunctionMode

from benchmarks.launches import Launches, launches
from distdf._devices import CPU, CUDA, MPS, PLAIN, forced, paths_for
from distdf.exp.selftest import cases
from distdf.exp.selftest.agreement import compare, largest_error, seeded
from distdf.layers import fused_attention
from distdf.layers.attention import attend_heads
from distdf.losses import build_loss

HERE = torch.device("cpu")
# Triton's interpreter is too slow for these sizes. test_kernel.py runs it.
OFF_CPU = {"cuda": dataclasses.replace(CUDA, alignment="cpu"), "mps": MPS}
EVERY_CASE = [*cases.block_cases(), *cases.model_cases(), *cases.objective_cases()]
every_case = pytest.mark.parametrize("case", EVERY_CASE, ids=lambda case: case.name)


class Calls(TorchFunctionMode):
    """The arguments of each call of one of PyTorch's functions."""

    def __init__(self, name):
        super().__init__()
        self.name, self.arguments = name, []

    def __torch_function__(self, func, types, args=(), kwargs=None):
        if func.__name__ == self.name:
            self.arguments.append(args)
        return func(*args, **kwargs or {})


def test_each_device_has_its_paths_until_others_are_forced():
    devices = [torch.device(name) for name in ("cpu", "cuda:1", "mps")]
    with forced(PLAIN):
        assert [paths_for(device) for device in devices] == [PLAIN] * 3
    assert [paths_for(device) for device in devices] == [CPU, CUDA, MPS]


@every_case
@pytest.mark.parametrize("kind", OFF_CPU)
def test_values_and_gradients_are_those_of_the_plain_path(case, kind):
    with forced(PLAIN):
        expected = seeded(case, HERE)()
    with forced(OFF_CPU[kind]):
        assert largest_error(seeded(case, HERE)(), expected) < 1e-4


@every_case
@pytest.mark.skipif(
    not (torch.cuda.is_available() or torch.backends.mps.is_available()), reason="needs a GPU"
)
def test_on_a_real_gpu_too(case):
    assert compare(case, torch.device("cuda:0" if torch.cuda.is_available() else "mps")).holds


@pytest.mark.skipif(not torch.version.cuda, reason="needs a CUDA build of torch, but no GPU")
def test_on_fake_cuda_tensors():
    pytest.importorskip("torch", minversion="2.13")  # the program leans on PyTorch's internals
    program = Path(__file__).with_name("fake_cuda.py")
    subprocess.run(
        [sys.executable, program], env=os.environ | {"PYTHONPATH": str(program.parents[2])}, check=True
    )


@pytest.mark.parametrize("name", names_built_whole())
def test_in_training_too_with_the_same_dropout(name):
    case = cases.model_case(name, training=True)
    with forced(PLAIN):
        expected = seeded(case, HERE)()
    with forced(CUDA):
        assert largest_error(seeded(case, HERE)(), expected) < 1e-3


@pytest.mark.parametrize("name", names_built_whole())
def test_float16_stays_near_float32(name):
    torch.manual_seed(0)
    model, (history, context) = jolted(small_model(name)).eval(), batch_for(size=2)
    history.requires_grad_()
    with forced(CUDA):
        expected = model(history, context)
        with torch.autocast("cpu", torch.float16):
            forecast = model(history, context)
    (gradient,) = torch.autograd.grad(forecast.float().square().mean(), history)
    assert (forecast - expected).abs().median() < 0.01 * expected.std() and gradient.isfinite().all()


def test_windows_come_from_the_flat_series():
    compute = seeded(cases.block_cases()[0], HERE)
    with forced(MPS), Calls("index_select") as calls:
        compute()
    assert len(calls.arguments) >= 4 and all(source.is_contiguous() for source, *_ in calls.arguments)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(("tokens", "fused_calls"), [(4, 0), (40, 3)])
def test_attention_is_plain_when_short_and_split_when_many(monkeypatch, tokens, fused_calls, causal):
    monkeypatch.setattr(fused_attention, "MOST_SEQUENCES", 2)
    parts = [torch.randn(5, tokens, 2, 8).transpose(1, 2).requires_grad_() for _ in range(3)]
    with forced(MPS), Calls("scaled_dot_product_attention") as calls:
        attended = attend_heads(*parts, 0.0, causal)
    assert len(calls.arguments) == fused_calls
    assert all(part.is_contiguous() for arguments in calls.arguments for part in arguments)
    expected = scaled_dot_product_attention(*parts, is_causal=causal)
    results = [(one, *torch.autograd.grad(one.square().sum(), parts)) for one in (attended, expected)]
    torch.testing.assert_close(*results, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("seq_len", [7, 61])
def test_timesnet_has_dense_kernels_on_mps(seq_len):
    torch.manual_seed(0)
    shape = dataclasses.replace(SHAPE, seq_len=seq_len)
    model, batch = jolted(small_model("TimesNet", shape)).eval(), batch_for(shape, size=32)
    model.stretch.weight.data.normal_()  # for many different periods
    expected = model(*batch)
    with forced(MPS), Calls("conv2d") as shared:
        torch.testing.assert_close(model(*batch), expected, rtol=1e-4, atol=1e-4)
    assert all(kernel.is_contiguous() for _, kernel, *_ in shared.arguments)


@pytest.mark.parametrize("size", [4, 200])
def test_bures_takes_its_matrices_to_the_cpu(size):
    batch = [part.to("meta") for part in random_batch(size)]
    with forced(MPS), pytest.raises(NotImplementedError, match="Cannot copy out of meta"):
        build_loss("DistDF", discrepancy="bures")(*batch)


weights = st.sampled_from([0.0, 0.3, 1.0])


@given(st.integers(1, 30), st.integers(1, 9), st.booleans(), weights, weights, st.sampled_from([0.2, 1.0]))
def test_bound_is_the_same_in_few_launches(size, steps, joint, ridge, mean_weight, gamma):
    options = {"joint": joint, "ridge": ridge, "mean_weight": mean_weight, "gamma": gamma}
    loss, batch = build_loss("DistDF", var_weight=0.7, loss_scale=3, **options), random_batch(size, steps)
    expected = value_and_gradient(loss, *batch), loss.terms
    with forced(CUDA):
        torch.testing.assert_close((value_and_gradient(loss, *batch), loss.terms), expected)


def test_bound_in_few_launches_is_finite_on_awkward_batches():
    for name, batch in awkward_batches().items():
        with forced(CUDA):
            value, gradient = value_and_gradient(build_loss("DistDF", ridge=0), *batch)
        assert value.isfinite() and gradient.isfinite().all(), name


@pytest.mark.parametrize("size", [32, 512])
def test_bound_launches_at_most_thirty_operations(size):
    assert launches("DistDF", 96, size) <= 30


@pytest.mark.parametrize("name", ["Soft-DTW", "DILATE"])
def test_the_launches_of_an_alignment_do_not_grow_with_the_horizon(name):
    assert launches(name, 24) == launches(name, 720) < 50


@pytest.mark.parametrize("size", [4, 6])  # an even and an odd number of pairs
def test_when_deterministic_the_kernel_width_needs_no_median(monkeypatch, size):
    loss, batch = build_loss("DistDF", discrepancy="mmd_rbf"), random_batch(size)
    expected = loss(*batch)
    monkeypatch.setattr(torch, "are_deterministic_algorithms_enabled", lambda: True)
    with Launches() as step:
        assert loss(*batch) == expected
    assert not {"median", "kthvalue"} & step.counts.keys()
