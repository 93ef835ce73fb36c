"""Each fast path against its plain form."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from einops import rearrange
from torch import nn

from distdf.layers import attention, dropout
from distdf.layers.decomposition import moving_average_matrix


def plain_attention(query, key, value, heads, mask=1.0):
    query, key, value = (
        rearrange(part, "b t ... (h e) -> b ... h t e", h=heads) for part in (query, key, value)
    )
    weights = (query @ key.mT / query.shape[-1] ** 0.5).softmax(dim=-1) * mask
    return rearrange(weights @ value, "b ... h t e -> b t ... (h e)")


def assert_same_with_gradients(ours, plain, inputs):
    torch.testing.assert_close(ours, plain, rtol=1e-4, atol=1e-4)
    direction = torch.randn_like(plain)
    gradients = (torch.autograd.grad(result, inputs, direction) for result in (ours, plain))
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-4)


PACKINGS = {
    "together": lambda query, key, value: [torch.cat([query, key, value], dim=-1)],
    "value apart": lambda query, key, value: [torch.cat([query, key], dim=-1), value],
    "query apart": lambda query, key, value: [query, torch.cat([key, value], dim=-1)],
    "apart": lambda *parts: parts,
}


@pytest.mark.parametrize("fewest_sequences", [0, 10**9], ids=["kernels", "products"])
@pytest.mark.parametrize(
    ("packing", "queries", "keys", "lanes", "head_width"),
    [
        ("together", 7, 7, (3,), 32),
        ("together", 1, 1, (), 4),
        ("together", 40, 40, (), 4),
        ("value apart", 2, 2, (2, 3), 4),
        ("query apart", 12, 2, (), 6),
        ("apart", 3, 11, (2,), 6),
    ],
)
def test_attention(monkeypatch, fewest_sequences, packing, queries, keys, lanes, head_width):
    monkeypatch.setattr(attention, "FEWEST_SEQUENCES", fewest_sequences)
    parts = [
        torch.randn(3, count, *lanes, 2 * head_width, requires_grad=True) for count in (queries, keys, keys)
    ]
    ours = attention.attend(PACKINGS[packing](*parts), heads=2)
    assert_same_with_gradients(ours, plain_attention(*parts, heads=2), parts)


def test_attention_kernels_with_dropout():
    parts = [torch.randn(16, count, 4, 8, requires_grad=True) for count in (3, 5, 5)]
    state = torch.get_rng_state()
    ours = attention.attend(parts, heads=2, rate=0.3)
    torch.set_rng_state(state)
    mask = rearrange(dropout.dropout_mask(torch.empty(16, 4, 5, 3, 2), 0.3), "b lane k q h -> b lane h q k")
    assert_same_with_gradients(ours, plain_attention(*parts, heads=2, mask=mask), parts)


@pytest.mark.parametrize(
    ("packing", "heads", "head_width", "rate"),
    [("together", 8, 32, 0.0), ("value apart", 6, 15, 0.3), ("query apart", 3, 6, 0.0), ("apart", 4, 1, 0.3)],
)
def test_attention_kernels_in_bfloat16_round_the_float32_result_once(packing, heads, head_width, rate):
    parts = [torch.randn(64, 5, 3, heads * head_width).bfloat16().requires_grad_() for _ in range(3)]
    direction = torch.randn_like(parts[0])

    def attended_in(dtype):
        torch.manual_seed(0)
        packed = [part.to(dtype) for part in PACKINGS[packing](*parts)]
        attended = attention.attend(packed, heads, rate).bfloat16()
        return attended, *torch.autograd.grad(attended, parts, direction)

    for ours, plain in zip(attended_in(torch.bfloat16), attended_in(torch.float32), strict=True):
        # The two order their sums differently, which now and then tips a rounding.
        torch.testing.assert_close(ours, plain, rtol=2**-7, atol=1e-5)
        assert (ours != plain).float().mean() < 0.01


def test_attention_kernels_in_bfloat16_round_ties_to_even_and_keep_what_is_not_finite():
    first = torch.tensor([1, 1 + 2**-7, -1, torch.inf, -torch.inf, torch.nan])
    second = torch.tensor([1 + 2**-7, 1 + 2**-6, -1 - 2**-7, 0, 0, 0])
    values = torch.stack([first, second]).bfloat16().expand(128, -1, -1)
    means = attention.attend([torch.zeros_like(values), torch.zeros_like(values), values], heads=1)
    expected = torch.tensor([1, 1 + 2**-6, -1, torch.inf, -torch.inf, torch.nan]).bfloat16()
    torch.testing.assert_close(means, expected.expand_as(means), rtol=0, atol=0, equal_nan=True)


def test_attention_kernels_take_projections_of_unlike_precision():
    query, key, value = torch.randn(3, 64, 5, 8).bfloat16().float()
    mixed = attention.attend([query, key.bfloat16(), value.bfloat16()], heads=2)
    torch.testing.assert_close(mixed, plain_attention(query, key, value, heads=2))


@pytest.mark.parametrize("rate", [0.001, 0.2, 0.999])
def test_a_bfloat16_dropout_mask_is_the_float32_one_rounded(rate):
    masks = []
    for dtype in (torch.bfloat16, torch.float32):
        torch.manual_seed(0)
        masks.append(dropout.dropout_mask(torch.empty(7, 1001, dtype=dtype), rate))
    torch.testing.assert_close(masks[0], masks[1].bfloat16(), rtol=0, atol=0)


def test_attention_kernels_agree_on_any_number_of_threads_and_keep_that_number():
    script = """
import torch
from distdf.layers.attention import attend
tokens = torch.randn(64, 5, 3, 24)
torch.set_num_threads(2)
parallel = attend([tokens], heads=2)
assert torch.get_num_threads() == 2
torch.set_num_threads(1)
torch.testing.assert_close(attend([tokens], heads=2), parallel)
"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "3"}
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], env=environment, check=True)


@pytest.mark.parametrize("rate", [0.001, 0.05, 0.2, 0.5, 0.9])
def test_dropout_drops_independently_at_its_rate(rate):
    size = 1_000_003
    layer = dropout.Dropout(rate)
    first, second = layer(torch.ones(size)), layer(torch.ones(size))
    dropped = (first == 0).double()
    assert dropped.mean() == pytest.approx(rate, abs=5 * (rate * (1 - rate) / size) ** 0.5)
    assert first[first != 0].unique().item() == pytest.approx(1 / (1 - rate), rel=1e-4)
    for other in [(second == 0).double(), *(dropped.roll(lag) for lag in (1, 2, 3, 4))]:
        assert torch.corrcoef(torch.stack([dropped, other]))[0, 1].abs() < 5 / size**0.5


def test_dropout_passes_gradient_through_its_mask_and_rests_in_evaluation():
    values, layer = torch.ones(100, 100, requires_grad=True), dropout.Dropout(0.3)
    result = layer(values)
    assert torch.equal(torch.autograd.grad(result.sum(), values)[0], result)
    assert layer.eval()(values) is values


@pytest.mark.parametrize(("length", "width"), [(10, 1), (10, 5), (4, 25)])
def test_moving_average_matrix(length, width):
    series = torch.randn(2, 1, length)
    padded = nn.functional.pad(series, (width // 2, width // 2), mode="replicate")
    plain = nn.functional.avg_pool1d(padded, width, stride=1)
    torch.testing.assert_close(series @ moving_average_matrix(length, width).T, plain)
