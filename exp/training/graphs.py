"""`--cuda_graph`: the forward and backward pass of a step, recorded once and replayed as one launch.

Gathering the batch, the optimiser and the log stay outside, so schedules and averages work as ever.
`torch.cuda.make_graphed_callables` records alike, but as two graphs, and its inputs cannot be None.
"""

import contextlib
import functools
import gc
from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor

from distdf._devices import CUDA, paths_for
from distdf.data_provider import Batch
from distdf.exp.errors import UsageError
from distdf.exp.failures import is_out_of_memory
from distdf.exp.settings.code import Code
from distdf.exp.training.building import core_of
from distdf.exp.training.point_stage import PointStage
from distdf.exp.training.probes import undone
from distdf.exp.training.runtime import Runtime
from distdf.exp.training.stage import Stage

Pass = tuple[dict[str, Tensor], Sequence[Tensor | None]]  # the loss with its terms, and the gradients

_WARM_UP_PASSES = 3  # for first-use work: constants, cuFFT's plans, Triton's kernels
_FIRST_COMPARED = 3
_ROUNDING, _ROUNDING_IN_BFLOAT16 = 2e-3, 2e-2  # relative; atomic sums on a GPU come in any order

# cuBLAS keeps a workspace for each stream that it meets, so the runs of a process share one stream a card.
_side_stream = functools.cache(lambda card: torch.cuda.Stream(card))


def graph_obstacle(stage: PointStage, runtime: Runtime, code: Mapping[str, Code]) -> str:
    """Why its steps run as ever, or "". Our parts are `capturable` by default, unless pretrained."""
    if paths_for(runtime.device) != CUDA or runtime.processes > 1:
        return "except in one process on CUDA"
    if runtime.float16 or runtime.options.debug or stage.options.compile or runtime.options.recompute:
        return "beside float16, --debug, --compile or --recompute"
    parts = {"model": core_of(stage.model), "loss": stage.objective, "method": stage.method}
    for name, own in code.items():
        if not getattr(parts[name], "capturable", not own.is_own and stage.pretrained is None):
            return f"here: the {name} is not declared `capturable`"
    return ""


def record(compute: Callable[[], Pass]) -> tuple[Callable[[], None], Pass]:
    """What replays `compute`, and the tensors that each replay fills."""
    stream, graph = _side_stream(torch.cuda.current_device()), torch.cuda.CUDAGraph()
    stream.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(stream):
        for _ in range(_WARM_UP_PASSES):
            compute()
    torch.cuda.current_stream().wait_stream(stream)
    with contextlib.ExitStack() as undo:
        if gc.isenabled():  # an earlier run's graph that is freed meanwhile would spoil this one
            gc.disable()
            undo.callback(gc.enable)
        with torch.cuda.graph(graph, stream=stream):
            return graph.replay, compute()


class GraphedPass:
    """For batches of the shape of `first`. A graph freezes Python's numbers, so replays are checked."""

    def __init__(self, stage: Stage, parameters: Sequence[Tensor], first: Batch, runtime: Runtime) -> None:
        self.stage, self.parameters = stage, [weight for weight in parameters if weight.requires_grad]
        self.batch = Batch._make(part if part is None else part.clone() for part in first)
        self._rounding, self._replays = _ROUNDING_IN_BFLOAT16 if runtime.bfloat16 else _ROUNDING, 0
        try:
            with undone(stage.network, runtime.device):
                self._replay, self._outputs = record(lambda: self._compute(self.batch))
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise
            raise UsageError(f"This step cannot be recorded. Leave out --cuda_graph. ({error})") from error

    def backward(self, batch: Batch, is_compared: bool) -> tuple[Tensor, dict[str, Tensor]]:
        """Set the gradients of `batch`, and return its loss and terms. The first calls always compare."""
        expected = None
        if is_compared or self._replays < _FIRST_COMPARED:
            with undone(self.stage.network, batch.history.device):
                expected = self._compute(batch)
        for fixed, part in zip(self.batch, batch, strict=True):
            if fixed is not None and part is not None:
                fixed.copy_(part)
        self._replay()
        self._replays += 1
        if expected:
            self._compare(expected)
        # The next replay writes over its outputs, which the log keeps, and so may a method's optimizer.
        may_keep = self.stage.method and self.stage.method.has_own("optimizer_step")
        for parameter, gradient in zip(self.parameters, self._outputs[1], strict=True):
            parameter.grad = gradient.clone() if may_keep and gradient is not None else gradient
        terms = {name: value.clone() for name, value in self._outputs[0].items()}
        return terms.pop("loss"), terms

    def _compare(self, expected: Pass) -> None:
        """An ordinary step that is not finite passes, for the trainer to report."""
        for right, found in zip(_as_vectors(expected), _as_vectors(self._outputs), strict=True):
            if right.isfinite().all() and not (found - right).norm() <= self._rounding * right.norm():
                raise UsageError(
                    "A replayed step differs from the ordinary one: a number in the model, the loss or the "
                    "method changes in Python. Keep it in a buffer, or leave out --cuda_graph."
                )

    def _compute(self, batch: Batch) -> Pass:
        loss, terms = self.stage.loss(batch)
        found = torch.autograd.grad(loss, self.parameters, allow_unused=True)
        # Fused Adam needs each in its weight's layout, and clipping needs memory of its own.
        pairs = zip(self.parameters, found, strict=True)
        gradients = [one if one is None else torch.empty_like(weight).copy_(one) for weight, one in pairs]
        return {"loss": loss.detach(), **terms}, gradients


def _as_vectors(one: Pass) -> list[Tensor]:
    return [one[0]["loss"], torch.cat([gradient.flatten() for gradient in one[1] if gradient is not None])]
