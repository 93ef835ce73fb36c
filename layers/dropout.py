"""Dropout whose masks are cheap to draw on a CPU, where PyTorch spends a 64-bit draw on every element."""

import numpy as np
import torch
from torch import Tensor, nn

from .eager import on_eager_cpu

LEVELS = 2**16
FEWEST_ELEMENTS = 4096  # below this, seeding a stream costs more than it saves


def dropout_mask(like: Tensor, rate: float) -> Tensor:
    """A CPU tensor of independent entries: 0 with probability `rate` (to within 1e-5), and 1 on average.

    Each entry takes 16 bits of a stream that is seeded from PyTorch's global generator, so
    `torch.manual_seed` and `torch.set_rng_state` govern the masks as they do stock dropout's.
    """
    dropped = min(round(rate * LEVELS), LEVELS - 1)
    seed = int(torch.empty((), dtype=torch.int64).random_())
    words = np.random.SFC64(seed).random_raw((like.numel() + 3) // 4)
    draws = torch.from_numpy(words.view(np.int16)[: like.numel()]).view(like.shape)
    kept = draws.ge_(dropped - LEVELS // 2)  # in place, because a result of type bool is not vectorised
    gain = LEVELS / (LEVELS - dropped)
    if like.dtype == torch.bfloat16:  # as wide as a draw, so the gain's bits can go in without a cast
        return kept.mul_(torch.tensor(gain, dtype=like.dtype).view(kept.dtype)).view(like.dtype)
    return kept.to(like.dtype).mul_(gain)


def dropout(values: Tensor, rate: float) -> Tensor:
    if rate == 0:
        return values
    if on_eager_cpu(values) and values.numel() >= FEWEST_ELEMENTS:
        return values * dropout_mask(values, rate)
    return nn.functional.dropout(values, rate)


class Dropout(nn.Module):
    """A replacement for `nn.Dropout`."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = rate

    def forward(self, values: Tensor) -> Tensor:
        return dropout(values, self.rate) if self.training else values

    def extra_repr(self) -> str:
        return f"rate={self.rate}"
