"""TimesNet: time is folded into a grid of cycles and phases at its strongest periods, and convolved in 2D.

Wu et al., "TimesNet: Temporal 2D-Variation Modeling for General Time Series Analysis", ICLR 2023.
Output and input gradient match the implementation published with DistDF.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import conv2d, gelu, pad

from distdf._checks import Checked, Count, Rate
from distdf._devices import paths_for
from distdf.layers.embedding import StepEmbedding
from distdf.layers.linear import TimeLinear
from distdf.layers.normalization import full_precision, measure
from distdf.models import Context, Forecaster, Shape

Convolution = tuple[Tensor, Tensor]  # a kernel and its bias


@dataclass(frozen=True)
class Options(Checked):
    d_model: Annotated[Count, "token width"] = 512
    d_ff: Annotated[Count, "width between a block's two convolutions"] = 2048
    e_layers: Annotated[Count, "blocks"] = 2
    top_k: Annotated[Count, "periods that a block folds time at"] = 5
    num_kernels: Annotated[Count, "parallel kernels, of side 1, 3, 5 and so on"] = 6
    dropout: Annotated[Rate, "dropout on the embedding"] = 0.1


class Inception(nn.ModuleList):
    """Convolutions of growing size, whose results are averaged."""

    def __init__(self, inputs: int, outputs: int, count: int) -> None:
        convolutions = [nn.Conv2d(inputs, outputs, 2 * reach + 1, padding=reach) for reach in range(count)]
        for convolution in convolutions:
            nn.init.kaiming_normal_(convolution.weight, mode="fan_out", nonlinearity="relu")
            nn.init.zeros_(convolution.get_parameter("bias"))
        super().__init__(convolutions)

    def merged(self) -> Convolution:
        """The kernel and bias of the one convolution that gives the same average."""
        weights: list[Tensor] = [convolution.get_parameter("weight") for convolution in self]
        kernel = weights[0]
        for weight in weights[1:]:
            kernel = pad(kernel, (1, 1, 1, 1)) + weight
        biases = torch.stack([convolution.get_parameter("bias") for convolution in self])
        return kernel / len(self), biases.mean(dim=0)


def convolve(grid: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
    """A zero-padded convolution, without the taps that would meet nothing but padding."""
    centre = kernel.shape[-1] // 2
    rows, columns = (min(centre, size - 1) for size in grid.shape[2:])
    kernel = kernel[..., centre - rows : centre + rows + 1, centre - columns : centre + columns + 1]
    if paths_for(grid.device).dense_operands:
        kernel = kernel.contiguous()
    return conv2d(grid, kernel, bias, padding=(rows, columns))


class Block(nn.Module):
    def __init__(self, options: Options) -> None:
        super().__init__()
        self.top_k = options.top_k
        self.expand = Inception(options.d_model, options.d_ff, options.num_kernels)
        self.reduce = Inception(options.d_ff, options.d_model, options.num_kernels)

    def forward(self, tokens: Tensor) -> Tensor:
        """Add to [batch, time, feature] its convolutions at each period, weighted by their strengths."""
        length = tokens.shape[1]
        periods, strengths = self.find_periods(tokens)
        expand, reduce = self.expand.merged(), self.reduce.merged()
        total, on_device = tokens, periods.to(tokens.device)
        every_window = torch.arange(len(tokens), device=tokens.device)
        for period in periods.unique().tolist():
            chosen = on_device == period
            windows = every_window if self.training else chosen.any(dim=1).nonzero().squeeze(1)
            share = (strengths * chosen).sum(dim=1)[windows, None, None]
            steps = pad(tokens.index_select(0, windows), (0, 0, 0, -length % period))
            grid = rearrange(steps, "b (cycle phase) d -> b d cycle phase", phase=period)
            grid = convolve(gelu(convolve(grid, *expand)), *reduce)
            steps = rearrange(grid, "b d cycle phase -> b (cycle phase) d")[:, :length]
            total = total.index_add(0, windows, (share * steps).to(total.dtype))
        return total

    def find_periods(self, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """Each window's periods, on the CPU, and their weights, both [batch, top_k].

        In training a batch shares its periods, as published. In evaluation each window has its own, so that
        its forecast does not depend on its neighbours.
        """
        amplitudes = torch.fft.rfft(full_precision(tokens).mT).abs().mean(dim=1)[:, 1:]
        scores = amplitudes.mean(dim=0).expand_as(amplitudes) if self.training else amplitudes
        bins = scores.topk(self.top_k).indices
        # The meta device has no values to choose by, and any periods give the same shapes.
        known_bins = torch.zeros(bins.shape, dtype=torch.int64, device="cpu") if bins.is_meta else bins.cpu()
        return tokens.shape[1] // (known_bins + 1), amplitudes.gather(1, bins).softmax(dim=1)


class Model(Forecaster):
    source = "Wu et al., ICLR 2023"
    capturable = False  # it reads its periods from the batch
    mixes_channels = True
    uses_marks = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        length = shape.seq_len + shape.pred_len
        if options.top_k > length // 2:
            raise ValueError(
                f"--top_k must be at most {length // 2}, the number of frequencies in {length} steps of "
                f"history and horizon, not {options.top_k}."
            )
        self.embed = StepEmbedding(
            shape.channels, shape.marks, options.d_model, options.dropout, shape.seq_len
        )
        self.stretch = TimeLinear(shape.seq_len, length)
        self.blocks = nn.ModuleList(Block(options) for _ in range(options.e_layers))
        self.norm = nn.LayerNorm(options.d_model)  # one for all blocks, as published
        self.head = nn.Linear(options.d_model, shape.channels)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        scale = measure(history.mT)
        steps = rearrange(scale.normalize(history.mT), "b c t -> t b c")
        tokens = self.stretch(self.embed(steps, rearrange(context.history_marks, "b t m -> t b m")))
        tokens = rearrange(tokens, "t b d -> b t d").contiguous()
        for block in self.blocks:
            tokens = self.norm(block(tokens))
        return scale.restore(self.head(tokens[:, -self.shape.pred_len :]).mT).mT
