"""The GPU kernel of Soft-DTW and DILATE, in Triton's interpreter, against the CPU's kernel."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from test_losses.batches import random_batch, value_and_gradient

from distdf._devices import CUDA, forced
from distdf.losses import _alignment_kernel, alignment_kernel_fault, build_loss

HERE = torch.device("cpu")


@pytest.mark.parametrize("shape_weight", [None, 0.3])
@pytest.mark.parametrize(
    ("windows", "steps", "temperature"), [(2, 1, 1.0), (2, 2, 100.0), (2, 4, 0.1), (1, 13, 0.01), (1, 6, 1.0)]
)
def test_it_agrees_with_the_cpu_kernel(interpreted_kernel, windows, steps, temperature, shape_weight):
    forecast, label, _ = random_batch(windows, steps)
    costs = torch.cdist(label, forecast).square()
    same_costs = costs.clone()
    terms = interpreted_kernel.align(costs, temperature, shape_weight)
    expected = _alignment_kernel.align(same_costs, temperature, shape_weight)
    torch.testing.assert_close((*terms.T, costs), (*expected, same_costs), rtol=1e-5, atol=1e-5)


@pytest.mark.filterwarnings("error:Soft-DTW and DILATE align on the CPU")
@pytest.mark.parametrize("name", ["Soft-DTW", "DILATE"])
def test_the_objectives_use_it(interpreted_kernel, monkeypatch, name):
    loss, batch = build_loss(name), random_batch(2, 4, dtype=torch.float32)
    expected, random_state = value_and_gradient(loss, *batch), torch.get_rng_state()
    monkeypatch.delattr(_alignment_kernel, "align")
    with forced(CUDA):
        torch.testing.assert_close(value_and_gradient(loss, *batch), expected)
    assert torch.equal(torch.get_rng_state(), random_state)


def falls_back(words):
    loss, batch = build_loss("DILATE"), random_batch()
    with forced(CUDA), pytest.warns(UserWarning, match=f"align on the CPU.*{words}") as notes:
        results = [value_and_gradient(loss, *batch) for _ in range(2)]
    torch.testing.assert_close(results, [value_and_gradient(loss, *batch)] * 2)
    assert len(notes) == 1


def test_a_wrong_kernel_gives_way_to_the_cpus(interpreted_kernel, monkeypatch):
    right = interpreted_kernel.align
    monkeypatch.setattr(interpreted_kernel, "align", lambda costs, *rest: right(costs.mul_(1.01), *rest))
    falls_back("wrong values")
    assert alignment_kernel_fault(HERE).is_wrong


def test_without_triton_the_cpus_kernel_is_used(untried_kernel, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    monkeypatch.delitem(sys.modules, "distdf.losses._alignment_triton", raising=False)
    monkeypatch.delattr("distdf.losses._alignment_triton", raising=False)
    falls_back("ModuleNotFoundError")
    assert not alignment_kernel_fault(HERE).is_wrong


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("name", ["Soft-DTW", "DILATE"])
def test_on_a_real_gpu_at_a_long_horizon(name):
    loss, batch = build_loss(name, gamma=1), random_batch(4, 720, dtype=torch.float32)
    found = value_and_gradient(loss, *(part.cuda() for part in batch))
    torch.testing.assert_close(
        found, value_and_gradient(loss, *batch), rtol=1e-3, atol=1e-3, check_device=False
    )
    assert alignment_kernel_fault(found[0].device) is None


def test_it_compiles_for_a_real_card(tmp_path):
    pytest.importorskip("triton", minversion="3")
    environment = os.environ | {
        "TRITON_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }
    program = Path(__file__).with_name("compile_kernel.py")
    subprocess.run([sys.executable, program, "75"], env=environment, check=True)
