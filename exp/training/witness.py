"""Telling whether a model is still the one that it was: by its weights, and by one fixed forecast."""

import zlib

import torch
from torch import Tensor, nn

from distdf.exp.training.runtime import same_random_streams, seed_everything
from distdf.models import Context, Forecaster, Shape

_VALUES = 32  # of the forecast, evenly spaced
# Relative to the largest value. Another device may round to TF32.
_ROUNDING, _ROUNDING_ELSEWHERE = 1e-4, 1e-2


def checksum(module: nn.Module) -> int:
    """Of its weights, its stored buffers, and which weights are trained."""
    total = 0
    for name, tensor in module.state_dict(keep_vars=True).items():
        if isinstance(tensor, Tensor) and not tensor.is_sparse and not nn.parameter.is_lazy(tensor):
            content = tensor.detach().cpu().resolve_conj().reshape(-1).contiguous().view(torch.uint8).numpy()
            total = zlib.crc32(content.data, zlib.crc32(f"{name} {tensor.requires_grad}".encode(), total))
    return total


def made_up_window(shape: Shape, device: torch.device) -> tuple[Tensor, Context]:
    history = torch.linspace(0, 50, shape.seq_len * shape.channels, device=device).sin()
    marks = torch.zeros(1, shape.seq_len + shape.pred_len, shape.marks, device=device)
    position = torch.zeros(1, dtype=torch.int64, device=device)
    context = Context(marks[:, : shape.seq_len], marks[:, shape.seq_len :], position)
    return history.view(1, shape.seq_len, shape.channels), context


@torch.no_grad()
def fixed_forecast(model: Forecaster, device: torch.device) -> Tensor:
    return model.eval()(*made_up_window(model.shape, device))


def witness_of(model: Forecaster, device: torch.device) -> dict[str, object]:
    """To store beside its weights. It has no values if the model draws random numbers, or overflows."""
    with same_random_streams(device):
        first, second = (_sample(model, device, seed) for seed in (0, 1))
    is_usable = torch.equal(first, second) and first.isfinite().all()
    return {"device": device.type, "values": first.tolist() if is_usable else []}


def forecasts_as_before(model: Forecaster, device: torch.device, witness: dict) -> bool:
    with same_random_streams(device):
        now, before = _sample(model, device, 0), torch.tensor(witness["values"])
    tolerance = _ROUNDING if device.type == witness["device"] == "cpu" else _ROUNDING_ELSEWHERE
    return bool((now - before).abs().max() <= tolerance * max(1.0, before.abs().max().item()))


def _sample(model: Forecaster, device: torch.device, seed: int) -> Tensor:
    seed_everything(seed)
    forecast = fixed_forecast(model, device).float().cpu().flatten()
    return forecast[torch.linspace(0, len(forecast) - 1, _VALUES).long()]
