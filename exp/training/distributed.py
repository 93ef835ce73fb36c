"""One training over several processes, started by torchrun.

Every process holds the whole series, so only forecasts travel. Each runs the model on its share of
the batch and receives the other shares; the loss and the metrics then see the global batch, exactly
as in one process.
"""

import math
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed, nn
from torch.nn.parallel import DistributedDataParallel

from distdf.exp.errors import UsageError
from distdf.exp.training.building import core_of
from distdf.exp.training.runtime import Runtime
from distdf.models import Context, Forecaster, QuantileForecaster

Value = TypeVar("Value")


def backend_for(device: torch.device) -> str:
    if not distributed.is_available():
        raise UsageError(
            "This build of torch cannot train over several processes. Start it without torchrun."
        )
    if device.type == "mps":
        raise UsageError("Several processes cannot train on MPS. Start one, or give --device cpu.")
    if device.type == "cuda" and not distributed.is_nccl_available():
        raise UsageError(
            "One training on several GPUs needs NCCL, which this build of torch lacks, as all do on Windows. "
            "Use one GPU, or WSL. `run.py sweep --jobs N` gives each GPU a run of its own."
        )
    return "nccl" if device.type == "cuda" else "gloo"


def join_group(runtime: Runtime) -> None:
    if runtime.processes > 1 and not (distributed.is_available() and distributed.is_initialized()):
        backend = backend_for(runtime.device)
        if runtime.device.type == "cuda":
            torch.cuda.set_device(runtime.device)
        distributed.init_process_group(backend)


def leave_group() -> None:
    """Only after a success: under NCCL it waits for the other processes, so a failed one would never end."""
    if distributed.is_available() and distributed.is_initialized():
        distributed.destroy_process_group()


def wait_for_all(runtime: Runtime) -> None:
    if runtime.processes > 1:
        distributed.barrier()


def as_in_first_process(runtime: Runtime, value: Value) -> Value:
    shared = [value]
    if runtime.processes > 1:
        distributed.broadcast_object_list(shared)
    return shared[0]


def in_any_process(runtime: Runtime, holds: bool) -> bool:
    if runtime.processes == 1:
        return holds
    votes = torch.tensor(int(holds), device=runtime.device)
    distributed.all_reduce(votes)
    return bool(votes)


def from_every_process(runtime: Runtime, value: Value) -> list[Value]:
    values = [value] * runtime.processes
    if runtime.processes > 1:
        distributed.all_gather_object(values, value)
    return values


class Sharded(nn.Module):
    """A model whose batch is split over the processes, and whose forecast or quantiles are whole in each."""

    def __init__(self, model: Forecaster, runtime: Runtime, is_plug_in: bool = False) -> None:
        super().__init__()
        self.rank, self.processes = runtime.rank, runtime.processes
        learns = any(parameter.requires_grad for parameter in model.parameters())
        # A plug-in may have weights that nothing uses. The search for them would miss what a penalty uses.
        has_penalty = any(
            getattr(part, "has_penalty", type(part).penalty is not Forecaster.penalty)
            for part in core_of(model).modules()
            if isinstance(part, Forecaster)
        )
        searches = is_plug_in and not has_penalty
        called = _Quantiles(model) if isinstance(model, QuantileForecaster) else model
        self.replica = DistributedDataParallel(called, find_unused_parameters=searches) if learns else called

    def forward(self, history: Tensor, context: Context) -> Tensor:
        windows = len(history)
        share = math.ceil(windows / self.processes)
        # Shares must be equal, so the last ones repeat a window; the repeats are cut off below.
        mine = torch.arange(self.rank * share, (self.rank + 1) * share, device=history.device).clamp(
            max=windows - 1
        )
        forecast = self.replica(history[mine], Context(*(part[mine] for part in context)))
        return _GatherShares.apply(forecast.contiguous(), self.rank, self.processes)[:windows]


def shared_out(model: Forecaster, runtime: Runtime, is_plug_in: bool) -> nn.Module:
    """What stands in for `model` in each of the processes."""
    sharded = Sharded(model, runtime, is_plug_in)
    return _ShardedQuantiles(model, sharded) if isinstance(model, QuantileForecaster) else sharded


class _Quantiles(nn.Module):
    """DistributedDataParallel follows `forward` alone."""

    def __init__(self, model: QuantileForecaster) -> None:
        super().__init__()
        self.model = model

    def forward(self, history: Tensor, context: Context) -> Tensor:
        return self.model.quantiles(history, context)


class _ShardedQuantiles(QuantileForecaster):
    def __init__(self, model: QuantileForecaster, sharded: Sharded) -> None:
        super().__init__(model.options, model.shape)
        self.levels, self.sharded, self._point_of = model.levels, sharded, model.point_of

    def quantiles(self, history: Tensor, context: Context) -> Tensor:
        return self.sharded(history, context)

    def point_of(self, quantiles: Tensor) -> Tensor:
        return self._point_of(quantiles)


class _GatherShares(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, share: Tensor, rank: int, processes: int) -> Tensor:
        ctx.place = rank, processes
        shares = [torch.empty_like(share) for _ in range(processes)]
        distributed.all_gather(shares, share)
        return torch.cat(shares)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        rank, processes = ctx.place
        # The shares' gradients must add up, and DistributedDataParallel averages them.
        return gradient.chunk(processes)[rank] * processes, None, None
