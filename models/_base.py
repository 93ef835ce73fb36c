"""What every model is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from torch import Tensor, nn

from distdf.layers.quantiles import at_levels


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
    """The standardised rows before the test split, on the CPU, for a model that `solve`s."""

    values: np.ndarray  # [channels, rows]
    known: np.ndarray  # [known, rows]
    edges: np.ndarray  # [series, 3]: the rows at which each starts, and ends its training and its validation
    targets: Sequence[int]
    position: np.ndarray = np.empty(0, np.int64)  # [rows], as in `Context`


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
    reads_past: bool = False  # whether `solve` finds some of them, before the first step of training
    takes_missing: bool = False  # whether NaN in `history` may stand for a missing value
    usual_history: ClassVar[int | None] = None  # its `seq_len` when none is given, if the data has room
    is_pretrained: bool = (
        False  # whether `load_pretrained` gives it weights; a run stores only what it trains
    )
    trained_on: tuple[str, ...] = ()  # the benchmark sets among the data of those weights
    evaluation_batch: int | None = None  # windows in a batch of forecasts, if the usual number does not suit
    most_validation_windows: int | None = None  # for a model too costly to validate on all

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
    def training_defaults(cls, options: Any, benchmark: str | None = None) -> dict[str, Any]:
        """Flags that suit these options on this data. They replace the preset, and a given flag wins."""
        return {}

    @classmethod
    def needed_history(cls, options: Any, shape: Shape) -> int:
        """The `seq_len` below which it works only in part. On a user's file, it is the least default."""
        return 1

    def load_pretrained(
        self, origin: Mapping[str, str] | None = None, say: Callable[[str], None] = lambda line: None
    ) -> dict[str, str]:
        """Fetch and load its weights, which building must not do, and return the facts that identify them.

        Those enter the run's name. They come back as `origin` when it is opened, and must then be met.
        """
        return {}

    @classmethod
    def choose_history(cls, options: Any, shape: Shape, past: Past) -> int:
        """For a `closed_form` model: the `seq_len` to use when none is given. `shape` has the usual one."""
        return shape.seq_len

    def solve(self, past: Past, on_all_rows: bool = False) -> list[str]:
        """With `closed_form` or `reads_past`: fit the training rows, or all. Returns notes on its choices."""
        raise NotImplementedError

    def penalty(self) -> Tensor | None:
        """A term of the model's own from its last training call, which is added to the objective."""
        return None

    def wraps(self, model: "Forecaster") -> None:
        """For a module around `model`: declare what that one does."""
        for name in _INHERITED:
            setattr(self, name, getattr(model, name))


_INHERITED = (
    "mixes_channels",
    "uses_marks",
    "uses_known",
    "trained_on",
    "evaluation_batch",
    "most_validation_windows",
)


class QuantileForecaster(Forecaster):
    """A model with quantiles of its own. It defines `levels` and `quantiles`, and `forward` follows."""

    levels: tuple[float, ...]  # rising, between 0 and 1

    def quantiles(self, history: Tensor, context: Context) -> Tensor:
        """[batch, pred_len, channels, levels], rising along the last axis."""
        raise NotImplementedError

    def point_of(self, quantiles: Tensor) -> Tensor:
        """The point forecast, which is what any objective but `Quantile` sees: the median."""
        return at_levels(quantiles, self.levels, [0.5])[..., 0]

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return self.point_of(self.quantiles(history, context))
