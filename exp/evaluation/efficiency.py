"""What a run costs. It is stored apart from the metrics: those repeat to the last digit, and times do not."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils._python_dispatch import TorchDispatchMode

from distdf._devices import PLAIN, forced
from distdf.data_provider import Batch, Windows
from distdf.exp.evaluation.context import RunContext
from distdf.exp.training.forward import ForwardStep, context_of
from distdf.exp.training.runtime import same_random_streams
from distdf.exp.training.stage import Progress

_TIMED_WINDOWS, _MOST_CALLS, _ENOUGH_SECONDS = 32, 10, 0.05


def efficiency(context: RunContext, stages: Sequence[Progress]) -> dict[str, Any]:
    """The content of efficiency.json. No other process need take part."""
    step = ForwardStep(context.model, context.shape, context.table.targets, context.runtime)
    batch_size = context.config.runtime.test_batch_size or context.point.batch_size
    return {
        "parameters": sum(parameter.numel() for parameter in context.model.parameters()),
        **_inference_cost(step, context.splits.test, batch_size),
        "training_seconds": round(sum(record["seconds"] for stage in stages for record in stage.history), 3),
        "peak_memory_bytes": max(stage.peak_memory for stage in stages) or None,
    }


@torch.no_grad()
def _inference_cost(step: ForwardStep, windows: Windows, batch_size: int) -> dict[str, Any]:
    """Of one window."""
    step.model.eval()
    batch = next(windows.batches(min(batch_size, _TIMED_WINDOWS)))
    with same_random_streams(step.runtime.device):
        return {
            "inference_seconds": _fastest_call(step, batch) / len(batch.history),
            "multiply_adds": _multiply_adds(step, windows),
        }


def _forecast(step: ForwardStep, batch: Batch) -> torch.Tensor:
    return (step.quantiles if step.levels else step)(batch.history, context_of(batch))


def _fastest_call(step: ForwardStep, batch: Batch) -> float:
    times: list[float] = []
    while len(times) < _MOST_CALLS and sum(times) < _ENOUGH_SECONDS:
        started = time.perf_counter()
        _forecast(step, batch)[0, 0, 0].sum().item()  # reading a number waits for a GPU
        times.append(time.perf_counter() - started)
    return min(times)


def _multiply_adds(step: ForwardStep, windows: Windows) -> int | None:
    """What one more window adds to a batch, so that work on the weights alone does not count."""
    counts = []
    for copies in (1, 2):
        batch = windows.gather(torch.zeros(copies, dtype=torch.int64))
        try:
            with _countable_operators(), _Counter() as counter:
                _forecast(step, batch)
        except Exception:  # a user's model that cannot be counted must not lose its run
            return None
        counts.append(counter.multiply_adds)
    return counts[1] - counts[0]


class _Counter(TorchDispatchMode):
    """Counts what torch's `FlopCounterMode` does, and is tested against it.

    That one imports the compiler and Triton, which takes as long as a small run.
    """

    multiply_adds = 0

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, name = func(*args, **kwargs or {}), func.overloadpacket.__name__
        if name in ("mm", "bmm", "addmm", "baddbmm"):
            self.multiply_adds += result.numel() * args[-1].shape[-2]
        elif name == "convolution":
            values, weight, is_transposed = args[0], args[1], args[6]
            self.multiply_adds += (values if is_transposed else result).numel() * weight.shape[1:].numel()
        return result


@contextlib.contextmanager
def _countable_operators() -> Iterator[None]:
    """Stock products and convolutions, in place of our own kernels and of torch's fused ones."""
    with contextlib.ExitStack() as undo:
        undo.enter_context(forced(PLAIN))
        undo.enter_context(sdpa_kernel(SDPBackend.MATH))
        undo.callback(torch.backends.mha.set_fastpath_enabled, torch.backends.mha.get_fastpath_enabled())
        torch.backends.mha.set_fastpath_enabled(False)
        for library in (torch.backends.mkldnn, torch.backends.cudnn):  # these fuse recurrent layers
            undo.callback(setattr, library, "enabled", library.enabled)
            setattr(library, "enabled", False)  # noqa: B010
        yield
