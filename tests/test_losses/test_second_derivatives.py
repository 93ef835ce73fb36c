"""Each fast path gives the plain path's second derivatives, or refuses. None gives other numbers."""

import pytest
import torch
from test_losses.batches import random_batch, ready_loss
from test_losses.test_conformance import DETACHING, every_variant
from test_models.small import batch_for, jolted, names_built_whole, small_model
from torch.autograd import forward_ad

from distdf._devices import CPU, CUDA, MPS, forced, paths_for
from distdf.layers import attention, plain_paths
from distdf.layers.dropout import dropout_mask
from distdf.losses import LossError

FUSED_REFUSAL = "derivative for aten::_scaled_dot_product.* is not implemented"


def curvature(value, inputs):
    """The gradient, and the Hessian times a fixed direction, each as one vector."""
    first = torch.autograd.grad(value, inputs, create_graph=True, materialize_grads=True)
    slope = torch.cat(
        [torch.view_as_real(one).flatten() if one.is_complex() else one.flatten() for one in first]
    )
    if not slope.requires_grad:
        return slope, torch.zeros_like(slope)
    second = torch.autograd.grad(
        slope @ torch.arange(len(slope)).cos().to(slope), inputs, materialize_grads=True
    )
    return slope.detach(), torch.cat([one.flatten() for one in second])


def assert_near(found, expected, share):
    for ours, right in zip(found, expected, strict=True):
        assert (ours - right).norm() <= share * right.norm()


@pytest.mark.parametrize("parts", [(3,), (1, 2), (2, 1), (1, 1, 1), "one tensor twice"])
@pytest.mark.parametrize(("dtype", "share"), [(torch.float32, 1e-5), (torch.bfloat16, 0.03)])
def test_the_attention_kernel(parts, dtype, share):
    torch.manual_seed(0)
    tokens = torch.randn(32, 5, 2, 48).to(dtype).requires_grad_()

    def loss(tokens):
        split = (
            tokens.split(16, -1)[:2] if isinstance(parts, str) else tokens.split([16 * n for n in parts], -1)
        )
        projections = [*split, split[1]] if isinstance(parts, str) else split
        return attention.attend(projections, heads=2).float().sin().sum()

    found = curvature(loss(tokens), [tokens])
    with plain_paths():
        assert_near(found, curvature(loss(tokens.float()), [tokens]), share)


def test_the_attention_kernel_keeps_its_dropout():
    tokens = torch.randn(64, 5, 3 * 16, requires_grad=True)
    torch.manual_seed(0)
    found = curvature(attention.attend([tokens], heads=2, rate=0.3).sin().sum(), [tokens])
    torch.manual_seed(0)
    mask = dropout_mask(torch.empty(64, 5, 5, 2), 0.3).permute(0, 3, 2, 1)
    query, key, value = tokens.unflatten(2, (3, 2, 8)).permute(2, 0, 3, 1, 4)
    attended = ((query @ key.mT / 8**0.5).softmax(-1) * mask) @ value
    assert_near(found, curvature(attended.sin().sum(), [tokens]), 1e-5)


def test_fused_attention_refuses_and_the_plain_paths_answer():
    tokens = torch.randn(1, 1, 40, 4, dtype=torch.float64, requires_grad=True)

    def attended(tokens):
        return attention.attend_heads(tokens, tokens, tokens, 0.0).sin().sum()

    with pytest.raises(RuntimeError, match=FUSED_REFUSAL):
        curvature(attended(tokens), [tokens])
    with plain_paths():
        assert torch.autograd.gradgradcheck(attended, tokens, fast_mode=True)


@pytest.mark.parametrize("name", names_built_whole())
def test_every_model(name, monkeypatch):
    monkeypatch.setattr(attention, "FEWEST_SEQUENCES", 0)
    torch.manual_seed(0)
    model, (history, context) = jolted(small_model(name)).eval(), batch_for(size=2)
    inputs = [history.requires_grad_(), *(weight for weight in model.parameters() if weight.requires_grad)]

    def derivatives():
        torch.manual_seed(0)
        return curvature(model(history, context).square().mean(), inputs)

    with plain_paths():
        expected = derivatives()
    try:
        assert_near(derivatives(), expected, 1e-3)
    except RuntimeError as error:
        with pytest.raises(RuntimeError, match=FUSED_REFUSAL):
            raise error


def refuses(name, options, on_plain_paths):
    """Whether the gradient is in closed form."""
    kind = options.get("discrepancy", "bound") if name == "DistDF" else name
    return kind in (
        "bures",
        "Soft-DTW",
        "DILATE",
        "PSLoss",
        *(() if on_plain_paths else ("bound", "DualMAE")),
    )


@every_variant
@pytest.mark.parametrize("paths", [CPU, CUDA, MPS, None], ids=["cpu", "cuda", "mps", "plain"])
def test_every_objective(name, options, paths):
    forecast, *data = random_batch(4, steps=4, channels=2, history=3)
    loss = ready_loss(name, forecast, gamma=0.9, **options)
    forecast.requires_grad_()
    if paths is CUDA and name in ("Soft-DTW", "DILATE"):
        paths = MPS  # Triton's interpreter is slow, and its result is handed over in the same way
    with forced(paths) if paths else plain_paths():
        if refuses(name, options, paths is None):
            with pytest.raises(LossError, match="no second derivative"):
                curvature(loss(forecast, *data), [forecast])
            with pytest.raises(LossError, match="closed form"), forward_ad.dual_level():
                loss(forward_ad.make_dual(forecast.detach(), torch.ones_like(forecast)), *data)
        elif name not in DETACHING:
            assert torch.autograd.gradgradcheck(lambda one: loss(one, *data), forecast, fast_mode=True)


def test_the_switch_ends_with_its_block_and_keeps_what_mps_needs():
    devices = [torch.device(name) for name in ("cpu", "cuda", "mps")]
    with pytest.raises(ZeroDivisionError), plain_paths():
        on_cpu, on_cuda, on_mps = map(paths_for, devices)
        raise ZeroDivisionError
    assert not on_cpu.cpu_kernels and on_cuda.alignment == "sweep" and not on_mps.closed_gradients
    assert on_mps.dense_operands and on_mps.decompose_on_cpu and on_mps.alignment == "cpu"
    assert list(map(paths_for, devices)) == [CPU, CUDA, MPS] and torch.backends.cuda.flash_sdp_enabled()


def test_torch_func_works_on_the_plain_paths():
    model, (history, context) = small_model("iTransformer").eval(), batch_for(size=32)
    loss = ready_loss("DistDF", history)

    def objective(history):
        forecast = model(history, context)
        return loss(forecast, torch.zeros_like(forecast), torch.zeros_like(history))

    with plain_paths():
        found = torch.func.grad(objective)(history)
    assert_near([found], torch.autograd.grad(objective(history.requires_grad_()), history), 1e-3)
