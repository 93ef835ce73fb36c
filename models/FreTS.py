"""FreTS: each value is lifted to a vector, filtered in the frequency domain, and read by a perceptron.

Yi et al., "Frequency-domain MLPs are More Effective Learners in Time Series Forecasting", NeurIPS 2023.
Output and input gradient match the implementation published with DistDF. That code, like the authors',
skips the paper's channel learner and uses only the diagonals of its complex layers; two flags restore them.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import linear

from distdf.layers.normalization import full_precision
from distdf.models import Context, Forecaster, Shape

FEATURES = 128
HIDDEN = 256
THRESHOLD = 0.01


@dataclass(frozen=True)
class Options:
    channel_learner: Annotated[bool, "filter along channels before time, as in the paper"] = False
    dense_filter: Annotated[bool, "let filters mix features, as in the paper"] = False


def transform(series: Tensor) -> Tensor:
    """[..., length] to [..., bin, part]."""
    return torch.view_as_real(torch.fft.rfft(full_precision(series), norm="ortho"))


class Filter(nn.Module):
    """A complex layer and a threshold, on the orthonormal one-sided spectrum of `length` points.

    Spectra are real tensors [..., bin, part, feature], and the inverse transform is the matrix
    `synthesis` [bin * part, length], so that it can be folded into the next layer.
    """

    synthesis: Tensor

    def __init__(self, length: int, dense: bool) -> None:
        super().__init__()
        gains = (FEATURES, FEATURES) if dense else (FEATURES,)
        self.real, self.imag = (nn.Parameter(0.02 * torch.randn(gains)) for _ in range(2))
        self.real_bias, self.imag_bias = (nn.Parameter(0.02 * torch.randn(FEATURES)) for _ in range(2))
        bins = torch.arange(length // 2 + 1)[:, None]
        angles = (bins * torch.arange(length) % length) * (2 * math.pi / length)
        waves = torch.stack([angles.cos(), -angles.sin()], dim=1) / math.sqrt(length)
        copies = torch.where(2 * bins % length == 0, 1, 2)  # most bins stand for their mirror image too
        self.register_buffer("synthesis", (copies[..., None] * waves).flatten(0, 1), False)

    def forward(self, points: Tensor) -> Tensor:
        """The filtered spectrum [..., bin * part, feature] of [..., length, feature]."""
        spectrum = rearrange(transform(points.mT), "... e bin part -> ... bin part e")
        return (self.amplify(spectrum) + self.offset()).relu().flatten(-3, -2)

    def of_lifted(self, series: Tensor, lift: Tensor) -> Tensor:
        """`forward(series[..., None] * lift)`, with one transform instead of one for each feature."""
        gains = self.amplify(torch.eye(2, device=lift.device)[..., None] * lift).flatten(1)
        filtered = linear(transform(series), gains.T, self.offset().flatten()).relu()
        return rearrange(filtered, "... bin (part e) -> ... (bin part) e", part=2)

    def amplify(self, spectrum: Tensor) -> Tensor:
        times = torch.matmul if self.real.ndim == 2 else torch.mul
        real, imag = spectrum.unbind(-2)
        parts = (
            times(real, self.real) - times(imag, self.imag),
            times(real, self.imag) + times(imag, self.real),
        )
        return torch.stack(parts, dim=-2)

    def offset(self) -> Tensor:
        return torch.stack([self.real_bias, self.imag_bias]) - THRESHOLD


class Model(Forecaster):
    source = "Yi et al., NeurIPS 2023"

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.mixes_channels = options.channel_learner
        self.lift = nn.Parameter(torch.randn(FEATURES))
        self.channel_filter = (
            Filter(shape.channels, options.dense_filter) if options.channel_learner else None
        )
        self.filter = Filter(shape.seq_len, options.dense_filter)
        self.hidden = nn.Linear(shape.seq_len * FEATURES, HIDDEN)
        self.head = nn.Linear(HIDDEN, shape.pred_len)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        if self.channel_filter is None:
            spectrum = self.filter.of_lifted(history.mT, self.lift)
        else:
            mixed = self.channel_filter.synthesis.T @ self.channel_filter.of_lifted(history, self.lift)
            spectrum = self.filter(rearrange(mixed, "b t c e -> b c t e"))
        # The hidden layer reads the filtered series plus the lifted one. Its weights absorb both the
        # inverse transform and the lift, so that neither series is built.
        weight = rearrange(self.hidden.weight, "h (t e) -> h t e", e=FEATURES)
        on_spectrum = torch.bmm(self.filter.synthesis.expand(HIDDEN, -1, -1), weight).flatten(1)
        hidden = linear(spectrum.flatten(2), on_spectrum, self.hidden.bias) + linear(
            history.mT, weight @ self.lift
        )
        return self.head(nn.functional.leaky_relu(hidden)).mT
