"""Fredformer: the spectrum is cut into bands, and within each band a Transformer attends between channels.

Piao, Chen, Murayama, Matsubara and Sakurai, "Fredformer: Frequency Debiased Transformer for Time Series
Forecasting", KDD 2024. Output and input gradient match the implementation published with DistDF.
"""

import warnings
from dataclasses import dataclass
from typing import Annotated

import torch
from einops import rearrange
from torch import Tensor, nn

from distdf._checks import Checked, Count, Rate
from distdf.layers.attention import Attention
from distdf.layers.dropout import Dropout
from distdf.layers.linear import ChannelLinear
from distdf.layers.normalization import ChannelAffine, full_precision, measure
from distdf.layers.nystrom import NystromAttention
from distdf.layers.transformer import FeedForward
from distdf.models import Context, Forecaster, Shape

RESIDUAL_MAPS = 3
SUSPICIOUS_WEIGHTS = 250_000_000


@dataclass(frozen=True)
class Options(Checked):
    patch_len: Annotated[Count, "frequency bins in a band"] = 16
    stride: Annotated[Count, "bins from one band to the next"] = 8
    cf_dim: Annotated[Count, "token width"] = 48
    cf_mlp: Annotated[Count, "feed-forward width"] = 128
    cf_depth: Annotated[Count, "encoder blocks"] = 2
    cf_heads: Annotated[Count, "attention heads"] = 6
    cf_head_dim: Annotated[Count, "width of one head"] = 32
    cf_drop: Annotated[Rate, "dropout in the encoder"] = 0.2
    d_model: Annotated[Count, "half the width of a band's output (published: 4 to 256)"] = 512
    use_nys: Annotated[bool, "Nyström attention, for hundreds of channels"] = False
    individual: Annotated[bool, "give every channel its own head"] = False
    head_dropout: Annotated[Rate, "dropout after individual heads"] = 0.0
    revin: Annotated[bool, "normalise each window"] = True
    affine: Annotated[bool, "learn a gain and a shift after normalising"] = False
    subtract_last: Annotated[bool, "centre on the last value instead of the mean"] = False


class Block(nn.Module):
    """A pre-norm block that attends between the channels of [batch, channel, band, feature]."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        width, heads, head_width = options.cf_dim, options.cf_heads, options.cf_head_dim
        self.attention_norm = nn.LayerNorm(width)
        self.attention = (
            NystromAttention(width, heads, head_width, options.cf_drop)
            if options.use_nys
            else Attention(width, heads, head_width=head_width)
        )
        self.drop = Dropout(0.0 if options.use_nys else options.cf_drop)
        self.feed_forward_norm = nn.LayerNorm(width)
        self.feed_forward = FeedForward(width, options.cf_mlp, options.cf_drop)

    def forward(self, tokens: Tensor) -> Tensor:
        tokens = tokens + self.drop(self.attention(self.attention_norm(tokens)))
        return tokens + self.feed_forward(self.feed_forward_norm(tokens))


class SpectrumHead(nn.Module):
    """From all the bands of a channel to the real, or the imaginary, part of its horizon's spectrum."""

    def __init__(self, options: Options, shape: Shape, bands: int) -> None:
        super().__init__()
        band_width = 2 * options.d_model
        width = bands * band_width
        self.select = nn.Linear(band_width, band_width)
        self.residuals = nn.ModuleList(
            nn.Linear(width, width) for _ in range(0 if options.individual else RESIDUAL_MAPS)
        )
        self.head = (
            ChannelLinear(shape.channels, width, shape.pred_len)
            if options.individual
            else nn.Linear(width, shape.pred_len)
        )
        self.drop = Dropout(options.head_dropout if options.individual else 0.0)

    def forward(self, bands: Tensor) -> Tensor:
        features = rearrange(self.select(bands), "b c band g -> b c (band g)")
        for residual in self.residuals:
            features = features + residual(features).relu()
        return full_precision(self.drop(self.head(features)))


class Model(Forecaster):
    source = "Piao et al., KDD 2024"
    mixes_channels = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        bands = count_bands(options, shape)
        self.affine = ChannelAffine(shape.channels) if options.revin and options.affine else None
        self.embed = nn.Linear(2 * options.patch_len, options.cf_dim)
        self.embed_drop = Dropout(options.cf_drop)
        self.blocks = nn.Sequential(*(Block(options) for _ in range(options.cf_depth)))
        self.band_drop = Dropout(0.0 if options.use_nys else options.cf_drop)
        self.band_out = nn.Linear(options.cf_dim, 2 * options.d_model)
        self.real = SpectrumHead(options, shape, bands)
        self.imag = SpectrumHead(options, shape, bands)
        self.merge = nn.Linear(2 * shape.pred_len, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        scale = measure(history.mT.detach(), self.options.revin)
        if self.options.revin and self.options.subtract_last:
            scale = scale._replace(level=history.mT[..., -1:])
        series = scale.normalize(history.mT)
        bands = self.cut_bands(self.affine(series) if self.affine else series)
        bands = self.band_out(self.band_drop(self.blocks(self.embed_drop(self.embed(bands)))))
        wave = torch.view_as_real(torch.fft.ifft(torch.complex(self.real(bands), self.imag(bands))))
        forecast = self.merge(rearrange(wave, "b c t part -> b c (part t)"))
        return scale.restore(self.affine.undo(forecast) if self.affine else forecast).mT

    def cut_bands(self, series: Tensor) -> Tensor:
        spectrum = torch.view_as_real(torch.fft.fft(full_precision(series)))
        bands = spectrum.unfold(2, self.options.patch_len, self.options.stride)
        return rearrange(bands, "b c band part bin -> b c band (part bin)")


def count_bands(options: Options, shape: Shape) -> int:
    if options.patch_len > shape.seq_len:
        raise ValueError(
            f"--patch_len {options.patch_len} is wider than the spectrum of --seq_len {shape.seq_len} bins. "
            "Narrow the band or lengthen the history."
        )
    bands = (shape.seq_len - options.patch_len) // options.stride + 1
    weights = 2 * RESIDUAL_MAPS * (2 * options.d_model * bands) ** 2
    if not options.individual and weights > SUSPICIOUS_WEIGHTS:
        warnings.warn(
            f"With --d_model {options.d_model} and {bands} bands, Fredformer's heads hold "
            f"{weights / 1e6:.0f} million weights. A smaller --d_model or a larger --stride shrinks them.",
            stacklevel=2,
        )
    return bands
