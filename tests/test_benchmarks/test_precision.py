"""The emulated bfloat16 products give what PyTorch's own give."""

import pytest
import torch
from torch.nn import functional
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.precision import WidenedProducts, final_mse

PRODUCTS = {
    "mm": (torch.mm, [(9, 200), (200, 7)]),
    "addmm": (functional.linear, [(9, 200), (7, 200), (7,)]),
    "bmm": (torch.bmm, [(2, 30, 200), (2, 200, 7)]),
    "baddbmm": (torch.baddbmm, [(2, 30, 7), (2, 30, 200), (2, 200, 7)]),
}


class NarrowProducts(TorchDispatchMode):
    """Collects the products that reach the processor in bfloat16."""

    def __init__(self):
        super().__init__()
        self.names = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name = func.overloadpacket.__name__
        is_product = any(part in name for part in ("mm", "mv", "linear", "convolution", "attention"))
        if is_product and args[0].dtype == torch.bfloat16:
            self.names.add(name)
        return func(*args, **kwargs or {})


def result_and_gradients(function, shapes):
    torch.manual_seed(0)
    inputs = [torch.randn(shape).bfloat16().requires_grad_() for shape in shapes]
    result = function(*inputs)
    return result, *torch.autograd.grad(result, inputs, torch.randn(result.shape).bfloat16())


@pytest.mark.parametrize("name", PRODUCTS)
def test_products_equal_the_real_ones(name):
    with NarrowProducts() as real_calls:
        real = result_and_gradients(*PRODUCTS[name])
    with NarrowProducts() as widened_calls, WidenedProducts():
        widened = result_and_gradients(*PRODUCTS[name])
    assert name in real_calls.names
    assert not widened_calls.names
    for found, expected in zip(widened, real, strict=True):
        # Another order of summation can tip a rounding, by one unit in the last place.
        torch.testing.assert_close(found, expected, rtol=2**-7, atol=1e-4)
        assert (found == expected).float().mean() > 0.98


def test_attention_is_near_the_real_one():
    attention = functional.scaled_dot_product_attention, [(2, 4, 11, 32)] * 3
    with NarrowProducts() as calls, WidenedProducts():
        widened = result_and_gradients(*attention)
    assert not calls.names
    torch.testing.assert_close(widened, result_and_gradients(*attention), rtol=2**-6, atol=2**-6)


@pytest.mark.parametrize("model", ["iTransformer", "TQNet"])
def test_a_whole_run_is_rounded_and_leaves_no_product_out(model, tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.precision.has_native_bfloat16", lambda device: False)
    flags = {"model": model, "data": "demo", "d_model": 16, "device": "cpu", "quiet": True}
    flags |= {"train_epochs": 1, "max_steps": 2, "eval_stride": 100}
    flags |= {"results": str(tmp_path), "checkpoints": str(tmp_path)}
    with NarrowProducts() as calls:
        half = final_mse(flags, bfloat16=True)
    assert not calls.names
    assert 0 < abs(half / final_mse(flags, bfloat16=False) - 1) < 0.05
