"""Tiny Time Mixers: a pretrained MLP mixer over patches, of 0.8 million weights, one channel at a time.

Ekambaram et al., "Tiny Time Mixers (TTMs)", NeurIPS 2024. With the published weights, the tests hold its
forecasts and gradients to those of granite-tsfm 0.3.12.
"""

import re
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

import torch
from einops import rearrange
from safetensors.torch import load_file
from torch import Tensor, nn

from distdf._checks import Checked, Rate
from distdf.layers.dropout import Dropout
from distdf.layers.linear import TimeLinear
from distdf.models import Context, Shape
from distdf.models._pretrained import SERIES_PER_BATCH, WEIGHTS_HELP, Pretrained
from distdf.models._weights import TENSORS, Weights

_SMALLEST_VARIANCE = 1e-5
# The variants of the makers' code that this file lacks: switches that must be off, and fixed choices.
_OFF = """resolution_prefix_tuning self_attn use_positional_encoding decoder_raw_residual
    decoder_adaptive_patching_levels enable_forecast_channel_mixing categorical_vocab_size_list
    exogenous_channel_indices prediction_channel_indices prediction_filter_length masked_context_length
    multi_scale register_tokens fft_length multi_quantile_head decompose enable_base_norm_always
    use_register_context_gating"""
_FIXED: dict[str, list[Any]] = {
    "architectures": [["TinyTimeMixerForPrediction"]],
    "mode": ["common_channel"],
    "decoder_mode": ["common_channel"],
    "scaling": ["std"],
    "norm_mlp": ["LayerNorm"],
    "gate_mode": ["softmax"],
    "gated_attn": [True],
    "use_decoder": [True],
    "loss": ["mse", "mae"],
    "minimum_scale": [_SMALLEST_VARIANCE],
}
_OUR_NAMES = {
    r"^backbone\.encoder\.patcher": "patcher",
    r"^backbone\.encoder\.mlp_mixer_encoder\.mixers\.(\d+)\.mixer_layers": r"encoder.\1",
    r"^decoder\.adapter": "adapter",
    r"^decoder\.decoder_block\.mixers": "decoder",
    r"^head\.base_forecast_block": "head",
    r"norm\.norm": "norm",
    r"mlp\.fc": "fc",
    r"gating_block\.attn_layer": "gate",
}


@dataclass(frozen=True)
class Options(Checked):
    weights: Annotated[str, WEIGHTS_HELP] = "ibm-granite/granite-timeseries-ttm-r2"
    finetune: Annotated[
        Literal["head", "all"] | None,
        "train the decoder and the head, or every weight (default: nothing, zero-shot)",
    ] = None
    head_dropout: Annotated[Rate | None, "in the decoder and the head (default: the weights' own)"] = None
    padding: Annotated[
        Literal["zero", "mean", "season"],
        "before a short history: the makers' zeros, the window's mean, or its whole seasons over again",
    ] = "zero"


@dataclass(frozen=True)
class _Sizes:
    """As config.json names them."""

    context_length: int
    prediction_length: int
    patch_length: int
    patch_stride: int
    num_patches: int
    d_model: int
    decoder_d_model: int
    adaptive_patching_levels: int
    num_layers: int
    decoder_num_layers: int
    expansion_factor: int
    norm_eps: float
    dropout: float
    head_dropout: float

    def oddity(self) -> str | None:
        """Sizes at which the makers' code takes another path."""
        if (
            self.patch_stride != self.patch_length
            or self.num_patches * self.patch_length != self.context_length
        ):
            return "patches that do not tile the context"
        if self.num_patches < 2 or self.adaptive_patching_levels < 1:
            return "a single patch, or no adaptive patching"
        narrowest, rest = divmod(self.d_model, 2 ** (self.adaptive_patching_levels - 1))
        if rest or narrowest <= 4 or self.d_model == self.decoder_d_model:
            return f"d_model {self.d_model}"
        return None


class _Mixer(nn.Module):
    """A gated MLP along the patches, if given, or the features of [patches, series, features]."""

    def __init__(self, features: int, patches: int | None, sizes: _Sizes, dropout: float) -> None:
        super().__init__()
        width, self.axis, linear = (patches, 0, TimeLinear) if patches else (features, 2, nn.Linear)
        self.norm = nn.LayerNorm(features, sizes.norm_eps)
        self.fc1 = linear(width, sizes.expansion_factor * width)
        self.fc2 = linear(sizes.expansion_factor * width, width)
        self.gate = linear(width, width)
        self.dropout = Dropout(dropout)

    def forward(self, tokens: Tensor) -> Tensor:
        values = self.dropout(self.fc2(self.dropout(nn.functional.gelu(self.fc1(self.norm(tokens))))))
        return tokens + values * self.gate(values).softmax(dim=self.axis)


def _layers(count: int, patches: int, features: int, sizes: _Sizes, dropout: float) -> nn.Sequential:
    layers = nn.Sequential(*(nn.Sequential() for _ in range(count)))
    for layer in layers:
        layer.add_module("patch_mixer", _Mixer(features, patches, sizes, dropout))
        layer.add_module("feature_mixer", _Mixer(features, None, sizes, dropout))
    return layers


class _Network(nn.Module):
    def __init__(self, sizes: _Sizes, pads_with_mean: bool) -> None:
        super().__init__()
        self.pads_with_mean = pads_with_mean
        self.sizes, patches, width = sizes, sizes.num_patches, sizes.decoder_d_model
        self.splits = [2**level for level in reversed(range(sizes.adaptive_patching_levels))]
        self.patcher = nn.Linear(sizes.patch_length, sizes.d_model)
        self.encoder = nn.ModuleList(
            _layers(sizes.num_layers, patches * split, sizes.d_model // split, sizes, sizes.dropout)
            for split in self.splits
        )
        self.adapter = nn.Linear(sizes.d_model, width)
        self.decoder = _layers(sizes.decoder_num_layers, patches, width, sizes, sizes.head_dropout)
        self.dropout = Dropout(sizes.head_dropout)
        self.head = nn.Linear(patches * width, sizes.prediction_length)

    def forward(self, series: Tensor, future: Tensor) -> Tensor:
        """[series, 1, steps] → [series, 1, horizon or more]. A long horizon continues its own forecasts."""
        context, steps = self.sizes.context_length, series.shape[2]
        padding = torch.nan if self.pads_with_mean else 0.0
        known = nn.functional.pad(series[:, 0, -context:], (max(0, context - steps), 0), value=padding)
        if self.pads_with_mean:
            known = known.where(~known.isnan(), _mean_of_observed(known))
        start = known.shape[1]
        while known.shape[1] < start + future.shape[2]:
            known = torch.cat([known, self.forecast(known[:, -context:])], dim=1)
        return known[:, None, start:]

    def forecast(self, series: Tensor) -> Tensor:
        level = _mean_of_observed(series)
        observed, series = ~series.isnan(), series.where(~series.isnan(), 0)
        variance = _mean_of_observed((series - level).square().where(observed, torch.nan))
        spread = (variance + _SMALLEST_VARIANCE).sqrt()
        tokens = self.patcher(
            rearrange((series - level) / spread, "s (n p) -> n s p", n=self.sizes.num_patches)
        )
        for split, layers in zip(self.splits, self.encoder, strict=True):
            tokens = layers(rearrange(tokens, "n s (f d) -> (n f) s d", f=split))
            tokens = rearrange(tokens, "(n f) s d -> n s (f d)", f=split)
        tokens = rearrange(self.decoder(self.adapter(tokens)), "n s d -> s (n d)")
        return self.head(self.dropout(tokens)) * spread + level


def _mean_of_observed(series: Tensor) -> Tensor:
    observed = ~series.isnan()
    return series.where(observed, 0).sum(dim=1, keepdim=True) / observed.sum(dim=1, keepdim=True).clamp(min=1)


class Model(Pretrained):
    source = "Ekambaram et al., NeurIPS 2024; pretrained"
    trained_on = ("PEMS03", "PEMS04", "PEMS07", "PEMS08")

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.evaluation_batch = max(1, SERIES_PER_BATCH // (len(shape.targets) or shape.channels))

    @classmethod
    def training_defaults(cls, options: Options, benchmark: str | None = None) -> dict[str, Any]:
        """The schedule, the batch size and the dropout for ETT are those of the makers' benchmark script."""
        # A user's series may have left its training mean far behind, and zeros would pull it back there.
        padding = {} if benchmark else {"padding": "season"}
        if not options.finetune:
            return padding
        steps = {"lradj": "TST", "train_epochs": 3, "max_steps": 100, "max_grad_norm": 1.0}
        rate = 5e-4 if options.finetune == "head" else 1e-4
        dropout = {"head_dropout": 0.7} if (benchmark or "").startswith("ETT") else {}
        size = {"ECL": 32, "Traffic": 8}.get(benchmark or "", 64)
        return {"learning_rate": rate, "batch_size": size, **steps, **dropout, **padding}

    def read(self, weights: Weights) -> nn.Module:
        network = _Network(_sizes_of(weights, self.options.head_dropout), self.options.padding != "zero")
        tensors = {_our_name(name): tensor for name, tensor in load_file(weights.folder / TENSORS).items()}
        if strange := tensors.keys() ^ network.state_dict().keys():
            raise weights.refusal(f"their tensors do not match their config.json, such as {min(strange)}")
        network.load_state_dict(tensors)
        return network

    def unfreeze(self, part: str) -> None:
        network = self.network
        for module in (network.adapter, network.decoder, network.head) if part == "head" else (network,):
            module.requires_grad_()

    def forward(self, history: Tensor, context: Context) -> Tensor:
        steps, season = history.shape[1], self.shape.season
        if self.options.padding == "season" and 1 < season <= steps and isinstance(self.network, _Network):
            rows = torch.arange(steps - self.network.sizes.context_length, steps, device=history.device)
            history = history.index_select(1, rows.where(rows >= 0, rows % (steps // season * season)))
        return self.each_channel(self.network, history)


def _sizes_of(weights: Weights, head_dropout: float | None) -> _Sizes:
    config: dict[str, Any] = weights.config | ({} if head_dropout is None else {"head_dropout": head_dropout})
    names = [field.name for field in fields(_Sizes)]
    if missing := [name for name in names if name not in config]:
        raise weights.refusal(f"they are not a Tiny Time Mixer's, since config.json has no {missing[0]}")
    sizes = _Sizes(**{name: config[name] for name in names})
    odd = [key for key in _OFF.split() if config.get(key)]
    odd += [key for key, usual in _FIXED.items() if key in config and config[key] not in usual]
    if variant := f"{odd[0]} = {config[odd[0]]}" if odd else sizes.oddity():
        raise weights.refusal(f"they are of a variant that this TTM lacks ({variant})")
    return sizes


def _our_name(name: str) -> str:
    for theirs, ours in _OUR_NAMES.items():
        name = re.sub(theirs, ours, name)
    return name
