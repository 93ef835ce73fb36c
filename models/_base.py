"""What every model is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from torch import Tensor, nn


@dataclass(frozen=True)
class Shape:
    """The sizes that the data and the task impose on a model."""

    seq_len: int
    pred_len: int
    channels: int
    marks: int = 0
    season: int = 1  # rows in the data's natural cycle, such as 24 for hourly rows; 1 when unknown
    targets: tuple[int, ...] = ()  # the channels that --features S or MS scores; empty when all are
    known: int = 0  # how many of the marks, the last ones, are the standardised `--known_cols`


class Context(NamedTuple):
    """What is known about a batch of windows besides their values. Data without a calendar has 0 marks."""

    history_marks: Tensor  # [batch, seq_len, marks]
    horizon_marks: Tensor  # [batch, pred_len, marks]
    position: Tensor  # [batch], int64: steps from the data's first row to the first forecast step


class Past(NamedTuple):
    """The standardised rows before the test split, on the CPU, for a model that is fitted in closed form."""

    values: np.ndarray  # [channels, rows]
    known: np.ndarray  # [known, rows]
    edges: np.ndarray  # [series, 3]: the rows at which each starts, and ends its training and its validation
    targets: Sequence[int]


class Forecaster(nn.Module):
    """The base of every model. A model file defines `Options`, a frozen dataclass, and `Model`, a subclass.

    `Model(options, shape)` raises `ValueError`, naming the flag, for options that cannot work.
    """

    source: ClassVar[str] = ""  # the paper, in a few words
    mixes_channels: bool = False  # whether one channel's history reaches another's forecast
    uses_marks: bool = False
    uses_known: bool = False  # whether it can make use of `--known_cols`
    takes_pairs: bool = False  # whether `position` may be [batch, channels], a window for each channel
    closed_form: ClassVar[bool] = False  # whether `solve` finds its weights, so that no objective applies

    def __init__(self, options: Any, shape: Shape) -> None:
        super().__init__()
        self.options = options
        self.shape = shape

    def forward(self, history: Tensor, context: Context) -> Tensor:
        """Map `history` [batch, seq_len, channels] to a forecast [batch, pred_len, channels]."""
        raise NotImplementedError

    def encode(self, history: Tensor, context: Context) -> tuple[Tensor, Tensor]:
        """The forecast, and features [batch, channels, width] for a second stage to condition on."""
        forecast = self(history, context)
        return forecast, forecast.transpose(1, 2)

    @classmethod
    def choose_history(cls, options: Any, shape: Shape, past: Past) -> int:
        """For a `closed_form` model: the `seq_len` to use when none is given. `shape` has the usual one."""
        return shape.seq_len

    def solve(self, past: Past, on_all_rows: bool = False) -> list[str]:
        """For a `closed_form` model: fit the training rows, or all, and return notes on what was chosen."""
        raise NotImplementedError

    def penalty(self) -> Tensor | None:
        """A term of the model's own from its last training call, which is added to the objective."""
        return None
