"""What the pretrained models share: loading on request, choosing what to fine-tune, and batch sizes."""

import importlib.metadata
import importlib.util
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any, ClassVar, NoReturn

import torch
from torch import Tensor, nn
from torch.torch_version import TorchVersion
from torch.utils.checkpoint import checkpoint

from ._base import Forecaster, Shape
from ._registry import ModelError
from ._weights import Say, Weights, find_weights, one_line

WEIGHTS_HELP = "a name on the Hugging Face hub, NAME@REVISION, or a folder"
SERIES_PER_BATCH = 512
SERIES_VALIDATED, FEWEST_WINDOWS_VALIDATED = 2048, 32
# Steps of history and horizon in one call of a network. More would outgrow a CPU's caches.
STEPS_PER_CALL, ACCELERATOR_MULTIPLE = 1 << 15, 4

# Groups of series [groups, members, steps], NaN where missing, and what is known of their future
# [groups, members, horizon], NaN elsewhere, to a forecast [groups, members, horizon or more, ...].
Step = Callable[[Tensor, Tensor], Tensor]


class Pretrained(Forecaster):
    """A model whose `network` comes from `--weights`. Nothing of it trains without `--finetune`."""

    is_pretrained = takes_missing = True
    usual_history = 512
    package: ClassVar[str | None] = None  # the makers', from the extra

    def __init__(self, options: Any, shape: Shape) -> None:
        super().__init__(options, shape)
        self.network: Any = _NotLoaded()
        self.register_buffer("place", torch.empty(0), persistent=False)  # where the weights are to go
        self.finetune: str | None = getattr(options, "finetune", None)

    def read(self, weights: Weights) -> nn.Module:
        """The network, in float32 on the CPU."""
        raise NotImplementedError

    def unfreeze(self, part: str) -> None:
        """Let `--finetune part` train."""
        raise NotImplementedError

    def find_pretrained(self, say: Say = lambda line: None) -> dict[str, str]:
        """What `load_pretrained` would return, without the seconds that importing and reading take."""
        return self._find(None, say).origin

    def _find(self, origin: Mapping[str, str] | None, say: Say) -> Weights:
        for package in filter(None, [self.package, "peft" if self.finetune == "lora" else None]):
            if importlib.util.find_spec(package) is None:  # before a download that would be in vain
                raise _needs(package, "is not installed")
        return find_weights(self.options.weights, origin, say)

    def load_pretrained(
        self, origin: Mapping[str, str] | None = None, say: Say = lambda line: None
    ) -> dict[str, str]:
        weights = self._find(origin, say)
        if self.package:
            import_extra(self.package)
        with torch.random.fork_rng([]):  # a library's throwaway initial values must not move the run's seed
            try:
                self.network = self.read(weights).requires_grad_(False)
            except (ModelError, MemoryError):
                raise
            except Exception as error:
                raise weights.refusal(f"they do not load ({one_line(error)})") from error
        if self.finetune:
            self.unfreeze(self.finetune)
        self.to(self.get_buffer("place").device).train(self.training)
        return weights.origin

    def size_batches(self, series: int) -> None:
        """For a costly network that forecasts `series` series a window."""
        self.evaluation_batch = max(1, SERIES_PER_BATCH // series)
        self.most_validation_windows = max(FEWEST_WINDOWS_VALIDATED, SERIES_VALIDATED // series)

    def each_channel(self, step: Step, history: Tensor) -> Tensor:
        """Forecast each scored channel as a series of its own. Nobody reads the others, which are 0."""
        shape, targets = self.shape, list(self.shape.targets)
        channels = history.mT[:, targets] if targets else history.mT
        series = channels.reshape(-1, 1, history.shape[1]).float()
        forecast = step(series, series.new_full((series.shape[0], 1, shape.pred_len), torch.nan))
        forecast = forecast[:, 0, : shape.pred_len].unflatten(0, channels.shape[:2])
        if targets:
            scored = forecast
            forecast = scored.new_zeros(history.shape[0], shape.channels, *scored.shape[2:])
            forecast[:, targets] = scored
        return forecast.transpose(1, 2)


class _NotLoaded(nn.Module):
    """Random weights in its place would forecast nonsense without a word."""

    def forward(self, *inputs: Tensor) -> NoReturn:
        raise ModelError("This model has no weights yet. Call its load_pretrained() first.")


def import_extra(package: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except Exception as error:
        raise _needs(package, f"fails to import ({one_line(error)})") from error


def _needs(package: str, trouble: str) -> ModelError:
    return ModelError(
        f"This model needs {package}, which {trouble}. In the checkout, run: {install_command()}"
    )


def install_command() -> str:
    """Left alone, pip replaces torch and NumPy 1 to suit the newest Chronos. Named, they stay."""
    torch_version, numpy_version = (importlib.metadata.version(name) for name in ("torch", "numpy"))
    words = ['pip install ".[pretrained]"', f"torch=={torch_version.partition('+')[0]}"]
    if numpy_version.startswith("1."):
        words.append(f"numpy=={numpy_version}")
    if TorchVersion(torch_version) < "2.7":  # newer ones install beside it, and then refuse to use it
        words += ['"transformers<5"', '"peft<1"']  # peft 1 is to drop those releases of transformers
    return " ".join(words)


def in_calls(step: Step, series: Tensor, future: Tensor, trains: bool = False) -> Tensor:
    """`step` on a few groups at a time, without the padding that starts all series of a call.

    If the network `trains`, the backward pass computes each call again, so that one call's memory serves.
    """
    lengths, order = _lengths(series).sort(descending=True, stable=True)
    steps = STEPS_PER_CALL * (1 if series.device.type == "cpu" else ACCELERATOR_MULTIPLE)
    calls = list(_calls(lengths.tolist(), future.shape[2], steps // series.shape[1]))
    recompute = trains and torch.is_grad_enabled() and len(calls) > 1
    forecasts = []
    for groups, length in calls:
        inputs = series[order[groups], :, -length:], future[order[groups]]
        forecasts.append(checkpoint(step, *inputs, use_reentrant=False) if recompute else step(*inputs))
    return torch.cat(forecasts)[order.argsort()]


def _lengths(series: Tensor) -> Tensor:
    """Each group's steps from its first value on."""
    padding = series.isnan().all(dim=1).int().cumprod(dim=1).sum(dim=1)
    return (series.shape[2] - padding).clamp(min=1)


def _calls(lengths: list[int], horizon: int, steps: int) -> Iterator[tuple[slice, int]]:
    start = 0
    while start < len(lengths):
        count = max(1, steps // (lengths[start] + horizon))
        yield slice(start, start + count), lengths[start]
        start += count
