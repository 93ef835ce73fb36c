"""A stored run as an ONNX model that takes and gives original units."""

import contextlib
import io
import json
import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from distdf.exp.errors import UsageError, import_extra
from distdf.exp.forecasting.trained_run import TrainedRun, load_run
from distdf.exp.store.storage import atomic_file
from distdf.models import Context

_INPUTS = ("history", "history_marks", "horizon_marks", "position")
_TOLERANCE = 1e-3  # in training deviations


class _InOriginalUnits(nn.Module):
    mean: Tensor
    std: Tensor

    def __init__(self, run: TrainedRun) -> None:
        super().__init__()
        self.model, self.step = run.model, run.step
        self.register_buffer("mean", torch.tensor(run.scaler.mean, dtype=torch.float32))
        self.register_buffer("std", torch.tensor(run.scaler.std, dtype=torch.float32))

    def forward(
        self, history: Tensor, history_marks: Tensor, horizon_marks: Tensor, position: Tensor
    ) -> Tensor:
        forecast = self.step(
            (history - self.mean) / self.std, Context(history_marks, horizon_marks, position)
        )
        return forecast * self.step.targets_of(self.std, 0) + self.step.targets_of(self.mean, 0)


def export_onnx(run: str | Path, out: str | Path, checkpoints: str | Path | None = None) -> dict[str, Any]:
    """Write the model if onnxruntime reproduces its forecasts. Returns its inputs' shapes by name."""
    runtime = import_extra("onnxruntime", "onnx")
    import_extra("onnxscript", "onnx")
    trained = load_run(run, checkpoints, "cpu")
    if trained.config.diffusion:
        raise UsageError(
            "A --probabilistic run samples in a loop, which is not exported. Export a point run."
        )
    module = _InOriginalUnits(trained).eval()
    try:
        model = _trace(module, trained)
        session = runtime.InferenceSession(model, providers=["CPUExecutionProvider"])
        difference = max(_difference(session, module, trained, batch) for batch in (1, 5))
    except Exception as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0][:200]
        raise UsageError(
            f"{trained.spec.name} cannot be exported: ONNX needs one fixed graph of the operations that it "
            f"knows, and tracing it failed with: {cause}. Use `run.py predict`, or another model."
        ) from error
    if not difference <= _TOLERANCE:
        raise UsageError(
            f"{trained.spec.name} cannot be exported: onnxruntime's forecasts differ by {difference:.2g} "
            "training deviations, as when a model branches on its input. Use `run.py predict`."
        )
    with atomic_file(Path(out)) as file:
        file.write(model)
    return {node.name: node.shape for node in session.get_inputs()}


def _trace(module: nn.Module, run: TrainedRun) -> bytes:
    """The serialised graph, with a free batch size and only the inputs that the model reads."""
    batch = torch.export.Dim("batch")
    logging.disable(logging.ERROR)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            contextlib.redirect_stderr(io.StringIO()),
            torch.no_grad(),
        ):
            program = torch.onnx.export(
                module,
                tuple(_example(run, 3).values()),
                input_names=_INPUTS,
                output_names=["forecast"],
                dynamic_shapes=[{0: batch}] * len(_INPUTS),
                dynamo=True,
                verbose=False,
            )
    finally:
        logging.disable(logging.NOTSET)
    assert program is not None
    model = program.model_proto
    read = {name for node in model.graph.node for name in node.input}
    for unread in [node for node in model.graph.input if node.name not in read]:
        model.graph.input.remove(unread)
    columns = run.layout.columns
    for key, names in (("channels", columns), ("targets", [columns[target] for target in run.targets])):
        model.metadata_props.add(key=key, value=json.dumps(names))
    return model.SerializeToString()


def _example(run: TrainedRun, batch: int) -> dict[str, Tensor]:
    shape, random = run.shape, np.random.default_rng(batch)
    history = run.scaler.inverse(random.normal(size=(batch, shape.seq_len, shape.channels)))
    marks = [
        random.uniform(-0.5, 0.5, (batch, steps, shape.marks)) for steps in (shape.seq_len, shape.pred_len)
    ]
    tensors = [torch.tensor(part, dtype=torch.float32) for part in (history, *marks)]
    return dict(zip(_INPUTS, [*tensors, torch.tensor(random.integers(0, 10_000, batch))], strict=True))


@torch.no_grad()
def _difference(session: Any, module: nn.Module, run: TrainedRun, batch: int) -> float:
    inputs = _example(run, batch)
    (theirs,) = session.run(None, {node.name: inputs[node.name].numpy() for node in session.get_inputs()})
    ours = module(**inputs).numpy()
    # Beyond float32's own rounding, which is coarse for a large mean with a small deviation.
    excess = np.abs(theirs - ours) - 2 * np.spacing(np.abs(ours))
    return float((excess.clip(min=0) / run.scaler.std[run.targets]).max())
