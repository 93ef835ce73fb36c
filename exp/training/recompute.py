"""Training on a batch whose activations do not fit in memory.

The model runs on a few windows at a time and forgets their activations, which the backward pass computes
again. The objective still sees the whole batch, so a statistic of the batch, such as DistDF, is unchanged.
"""

import math

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from distdf.exp.errors import UsageError
from distdf.exp.training.probes import Call, activation_bytes, changes_buffers, mixes_windows
from distdf.exp.training.runtime import Runtime
from distdf.models import Context, Forecaster

_HOST_BYTES = 6 << 30  # fixed, since the chunks decide dropout's masks, and so a run's digits
_SHARE_OF_A_CARD = 0.5  # the rest is for the weights, the optimiser and the backward pass's own tensors
_FEWEST_VALUES = 1 << 18  # in a batch's history: no model of the zoo nears those limits with fewer


def in_chunks(call: Call, windows: int) -> Call:
    """`call` with the same value and gradient, keeping the activations of so many `windows` at most."""

    def chunked(history: Tensor, context: Context) -> Tensor:
        chunks = zip(*(part.split(windows) for part in (history, *context)), strict=True)
        return torch.cat(
            [checkpoint(call, own, Context(*rest), use_reentrant=False) for own, *rest in chunks]
        )

    return chunked


def chunk_size(model: Forecaster, call: Call, history: Tensor, context: Context, runtime: Runtime) -> int:
    """The windows in a chunk of this training batch, or 0 if it is best taken whole."""
    windows, size = len(history), runtime.options.recompute
    if size is None and history.numel() >= _FEWEST_VALUES and runtime.processes == 1:
        size = max(1, _budget(runtime.device) // max(1, activation_bytes(model, call, history, context)))
    if not size or size >= windows:
        return 0
    if not (obstacle := _obstacle(model, call, history, context, runtime)):
        return math.ceil(windows / math.ceil(windows / size))  # as many chunks, of equal size
    if runtime.options.recompute:
        raise UsageError(f"--recompute cannot split this batch: {obstacle}. Leave it out.")
    return 0


def _budget(device: torch.device) -> int:
    if device.type != "cuda":
        return _HOST_BYTES
    return int(_SHARE_OF_A_CARD * torch.cuda.get_device_properties(device).total_memory)


def _obstacle(model: Forecaster, call: Call, history: Tensor, context: Context, runtime: Runtime) -> str:
    if runtime.processes > 1:
        return "several processes share it already"
    if mixes_windows(model, call, history, context):
        return "the model mixes its windows in training, as batch normalisation does"
    if model.penalty() is not None or changes_buffers(model, call, history, context):
        return "the model keeps a penalty or a running mean of each call"
    return ""
