"""The choice of a library for float32 products changes their rounding, and nothing else."""

import pytest
import torch

from distdf.exp import Exp_Long_Term_Forecast
from distdf.layers import plain_paths, products


def is_offered():
    return torch.get_float32_matmul_precision() == "medium"


@pytest.fixture
def on_recent_amd(monkeypatch):
    """The choice is forced. Where oneDNN would round, as with AMX, the probe must then refuse it.

    Without AVX-512, PyTorch keeps to MKL even so, and these tests cover the switch alone.
    """
    monkeypatch.setattr(products, "_is_recent_amd", lambda: True)
    monkeypatch.setattr(products, "prefers_onednn", products.prefers_onednn.__wrapped__)


@pytest.mark.parametrize("size", [(300, 200, 150), (9000, 64, 64), (7, 64, 96, 80), (500, 12, 64, 12)])
def test_products_and_their_gradients_keep_the_precision_of_float32(on_recent_amd, size):
    *batch, rows, inner, columns = size
    generator = torch.Generator().manual_seed(0)
    inputs = [torch.randn(*batch, count, inner, generator=generator) for count in (rows, columns)]

    def results(dtype):
        left, right = (one.to(dtype).requires_grad_() for one in inputs)
        product = left @ right.mT
        return product, *torch.autograd.grad(product.square().sum(), [left, right])

    with products.fastest_products():
        found = results(torch.float32)
    for ours, exact in zip(found, results(torch.float64), strict=True):
        assert (ours - exact).norm() < 1e-5 * exact.norm()  # bfloat16 inputs would give 3e-3


def test_a_library_that_rounds_is_not_chosen(on_recent_amd, monkeypatch):
    bmm = torch.Tensor.bmm
    monkeypatch.setattr(torch.Tensor, "bmm", lambda left, right: bmm(left.bfloat16().float(), right))
    assert not products.prefers_onednn()


@pytest.mark.parametrize("precision", ["highest", "high"])
def test_a_programs_own_precision_stands(monkeypatch, precision):
    monkeypatch.setattr(products, "prefers_onednn", lambda: True)
    torch.set_float32_matmul_precision(precision)
    try:
        with products.fastest_products():
            assert is_offered() == (precision == "highest")
        with plain_paths(), products.fastest_products():
            assert not is_offered()
        assert torch.get_float32_matmul_precision() == precision
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize(("model", "is_chosen"), [("DLinear", False), ("TQNet", True)])
def test_a_run_chooses_by_the_size_of_its_products(monkeypatch, tmp_path, model, is_chosen):
    monkeypatch.setattr(products, "prefers_onednn", lambda: True)
    flags = {
        "data": "demo",
        "train_epochs": 1,
        "max_steps": 1,
        "eval_stride": 99,
        "quiet": True,
        "device": "cpu",
    }
    seen, experiment = [], Exp_Long_Term_Forecast(flags, model=model, results=tmp_path, checkpoints=tmp_path)
    experiment.train(lambda record: seen.append(is_offered()))
    assert seen == [is_chosen] and not is_offered()


@pytest.mark.parametrize(("windows", "is_chosen"), [(1, False), (64, True)])
def test_a_forecast_outside_training_chooses_in_the_same_way(monkeypatch, windows, is_chosen):
    monkeypatch.setattr(products, "prefers_onednn", lambda: True)
    seen, experiment = [], Exp_Long_Term_Forecast(model="TQNet", data="demo", device="cpu")
    experiment.model.register_forward_hook(lambda *_: seen.append(is_offered()))
    next(experiment.step.over(experiment.splits.test, windows))
    assert seen == [is_chosen] and torch.get_float32_matmul_precision() == "highest"


@pytest.mark.parametrize(("d_ff", "batch_size", "expected"), [(64, 32, 256), (2048, 32, 42), (2048, 64, 64)])
def test_a_large_model_is_evaluated_in_batches_like_those_of_training(d_ff, batch_size, expected):
    flags = {"d_model": min(d_ff, 512), "d_ff": d_ff, "e_layers": 1, "batch_size": batch_size}
    experiment = Exp_Long_Term_Forecast(flags, model="PatchTST", data="demo", pred_len=256, device="cpu")
    assert experiment.point.batch_size == expected
