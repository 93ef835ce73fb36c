import math

import pytest
import torch
from torch.nn import functional

from distdf.exp.errors import UsageError
from distdf.exp.probabilistic.denoiser import Denoiser
from distdf.exp.settings.diffusion import D3UOptions


def plain_denoiser(weights, heads, blocks, noisy, step, features):
    """One sample of one channel, with nothing shared or folded."""

    def layer(name, values):
        return functional.linear(values, weights[f"{name}.weight"], weights.get(f"{name}.bias"))

    def modulated(tokens, shift, scale):
        centred = tokens - tokens.mean(1, keepdim=True)
        return centred / (centred.square().mean(1, keepdim=True) + 1e-6).sqrt() * (1 + scale) + shift

    width, patch_len = weights["embed.weight"].shape
    patches = torch.cat([noisy, noisy[-1].repeat(8)]).unfold(0, patch_len, 8)
    waves = (math.sin, math.cos)
    position = [
        [waves[entry % 2](patch * 10000 ** (-(entry - entry % 2) / width)) for entry in range(width)]
        for patch in range(len(patches))
    ]
    tokens = layer("embed", patches) + torch.tensor(position)
    code = torch.tensor([wave(step * 10000 ** (-i / 128)) for wave in waves[::-1] for i in range(128)])
    condition = layer("embed_step.2", functional.silu(layer("embed_step.0", code)))
    condition = functional.silu(condition + layer("embed_features", features))
    for block in (f"blocks.{number}" for number in range(blocks)):
        a1, b1, g1, a2, b2, g2 = layer(f"{block}.modulation", condition).chunk(6)
        projected = layer(f"{block}.attention.project", modulated(tokens, a1, b1))
        query, key, value = projected.view(len(tokens), 3, heads, -1).permute(1, 2, 0, 3)
        attended = (query @ key.mT / (width / heads) ** 0.5).softmax(-1) @ value
        tokens = tokens + g1 * layer(f"{block}.attention.output", attended.transpose(0, 1).flatten(1))
        hidden = functional.gelu(layer(f"{block}.feed.0", modulated(tokens, a2, b2)), approximate="tanh")
        tokens = tokens + g2 * layer(f"{block}.feed.2", hidden)
    return layer("head", modulated(tokens, *layer("modulation", condition).chunk(2)).flatten())


@pytest.mark.parametrize(
    ("pred_len", "width", "blocks", "samples"),
    [(96, 128, 1, 20), (20, 64, 2, 30), (1, 16, 1, 3)],
)
@torch.no_grad()
def test_it_equals_the_plain_network(pred_len, width, blocks, samples):
    torch.manual_seed(0)
    denoiser = Denoiser(D3UOptions(d_model_d=width, e_layers_d=blocks), pred_len, feature_width=5)
    for parameter in denoiser.parameters():
        parameter.normal_(std=0.1)
    noisy, steps, features = torch.randn(2, samples, pred_len), [94.05, 3], torch.randn(2, 5)
    estimate = denoiser(noisy, denoiser.embed_features(features) + denoiser.step_code(torch.tensor(steps)))
    for series, sample in ((0, 0), (1, -1)):
        inputs = noisy[series, sample], steps[series], features[series]
        expected = plain_denoiser(denoiser.state_dict(), 8, blocks, *inputs)
        torch.testing.assert_close(estimate[series, sample], expected, atol=2e-4, rtol=1e-4)


@pytest.mark.parametrize("pred_len", [1, 7, 8, 15, 16, 17, 36])
def test_untrained_it_predicts_no_error_at_any_horizon(pred_len):
    denoiser = Denoiser(D3UOptions(d_model_d=16), pred_len, feature_width=5)
    assert torch.equal(denoiser(torch.randn(2, 3, pred_len), torch.randn(2, 16)), torch.zeros(2, 3, pred_len))


@pytest.mark.parametrize("samples", [1, 100])
def test_it_stays_on_its_device(samples):
    denoiser = Denoiser(D3UOptions(), 96, feature_width=5).to("meta")
    condition = denoiser.step_code(torch.zeros(2, device="meta"))
    estimate = denoiser(torch.empty(2, samples, 96, device="meta"), condition)
    assert estimate.is_meta and estimate.shape == (2, samples, 96)


@pytest.mark.parametrize(
    "flag", [{"samples": 1}, {"timesteps": 1}, {"DPMsolver_step": 0}, {"n_heads_d": 0}, {"d_model_d": 100}]
)
def test_a_bad_option_is_named(flag):
    with pytest.raises(UsageError, match=f"--{next(iter(flag))} "):
        D3UOptions(**flag)
