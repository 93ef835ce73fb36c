"""A stored run as an ONNX model that takes and gives original units."""

import contextlib
import io
import itertools
import json
import logging
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from distdf.data_provider import Scaler
from distdf.exp.errors import UsageError, import_extra
from distdf.exp.inference.trained_run import TrainedRun, load_run
from distdf.exp.store.outputs import outputs, require_free
from distdf.models import Context

_INPUTS = ("history", "history_marks", "horizon_marks", "position", "series_mean", "series_std")
OLDEST_TORCH = "2.5"  # whose exporter first takes `dynamic_shapes`
_TOLERANCE = 1e-3  # in training deviations


class _InOriginalUnits(nn.Module):
    """Its columns are the channels, then the covariates."""

    # Not `mean` or `floor`: some exporters give operations those names.
    column_mean: Tensor
    column_std: Tensor
    column_floor: Tensor

    def __init__(self, run: TrainedRun) -> None:
        super().__init__()
        self.model, self.step, self.shape = run.model, run.step, run.shape
        self.has_floor = run.scales is not None and not run.config.task.allow_negative
        never_negative = run.scales.never_negative[:, run.targets].all(axis=0) if run.scales else False
        floor = np.where(never_negative, 0, np.finfo(np.float32).min)
        for name, values in {**vars(_scaler_of(run)), "floor": floor}.items():
            self.register_buffer(f"column_{name}", torch.tensor(values, dtype=torch.float32))

    def forward(
        self,
        history: Tensor,
        history_marks: Tensor,
        horizon_marks: Tensor,
        position: Tensor,
        series_mean: Tensor | None = None,
        series_std: Tensor | None = None,
    ) -> Tensor:
        """In a run of many series, each window brings the mean and deviation [batch, columns] of its own."""
        channels, calendar = self.shape.channels, self.shape.marks - self.shape.known
        mean = self.column_mean[None, None] if series_mean is None else series_mean[:, None]
        std = self.column_std[None, None] if series_std is None else series_std[:, None]

        def scaled(marks: Tensor) -> Tensor:
            known = (marks[..., calendar:] - mean[..., channels:]) / std[..., channels:]
            return torch.cat([marks[..., :calendar], known], dim=2)

        if self.shape.known:
            history_marks, horizon_marks = scaled(history_marks), scaled(horizon_marks)
        mean, std = mean[..., :channels], std[..., :channels]
        forecast = self.step((history - mean) / std, Context(history_marks, horizon_marks, position))
        forecast = forecast * self.step.targets_of(std) + self.step.targets_of(mean)
        return forecast.maximum(self.column_floor) if self.has_floor else forecast


def _scaler_of(run: TrainedRun) -> Scaler:
    """Of the first series, and every column."""
    return Scaler(run.scales.mean[0], run.scales.std[0]) if run.scales else run.scaler


def export_onnx(run: str | Path, out: str | Path, checkpoints: str | Path | None = None) -> dict[str, Any]:
    """Write the model if onnxruntime reproduces its forecasts. Returns its inputs' shapes by name."""
    if torch.__version__ < OLDEST_TORCH:
        raise UsageError(
            f"Export needs torch {OLDEST_TORCH} or newer, and this is {torch.__version__}. "
            "Export the run in a newer environment: it opens there as it is."
        )
    require_free(Path(out), "export")
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # its official builds report to their maker
    runtime = import_extra("onnxruntime", "onnx")
    import_extra("onnxscript", "onnx")
    trained = load_run(run, checkpoints, "cpu")
    if trained.config.diffusion:
        raise UsageError(
            "A --probabilistic run samples in a loop, which is not exported. Export a point run."
        )
    package = getattr(trained.spec.Model, "package", None)
    if package:
        raise UsageError(
            f"{trained.spec.name} runs on the package {package}, in calls that are sized by the data, and "
            "ONNX needs one fixed graph. Use `run.py predict`."
        )
    module = _InOriginalUnits(trained).eval()
    try:
        model = _trace(module, trained)
        session = runtime.InferenceSession(model, providers=["CPUExecutionProvider"])
        difference = max(_difference(session, module, trained, batch) for batch in (1, 5))
    except Exception as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0][:200]
        if isinstance(error.__cause__ or error, ImportError):
            raise UsageError(f'The exporter does not load: {cause}. Run: pip install -U ".[onnx]"') from error
        raise UsageError(
            f"{trained.spec.name} cannot be exported: ONNX needs one fixed graph of the operations that it "
            f"knows, and tracing it failed with: {cause}. Use `run.py predict`, or another model."
        ) from error
    if not difference <= _TOLERANCE:
        raise UsageError(
            f"{trained.spec.name} cannot be exported: onnxruntime's forecasts differ by {difference:.2g} "
            "training deviations, as when a model branches on its input. Use `run.py predict`."
        )
    with outputs(Path(out).parent, "export") as scratch:
        (scratch / Path(out).name).write_bytes(model)
    return {node.name: node.shape for node in session.get_inputs()}


@torch.no_grad()
def _trace(module: nn.Module, run: TrainedRun) -> bytes:
    """The serialised graph, with a free batch size and only the inputs that the model reads."""
    example = _example(run, 3)
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            program: Any = torch.onnx.export(
                module,
                tuple(example.values()),
                input_names=list(example),
                output_names=["forecast"],
                dynamic_shapes=[{0: torch.export.Dim("batch", max=1 << 20)}] * len(example),
                dynamo=True,
                verbose=False,
            )
            model = program.model_proto
    finally:
        logging.disable(logging.NOTSET)
    read = {name for node in model.graph.node for name in node.input}
    for unread in [node for node in model.graph.input if node.name not in read]:
        model.graph.input.remove(unread)
    for node in itertools.chain(model.graph.node, *(own.node for own in model.functions)):
        del node.metadata_props[:]  # stack traces, with the paths of the author's code
    columns = run.layout.columns
    for key, names in (("channels", columns), ("targets", [columns[target] for target in run.targets])):
        model.metadata_props.add(key=key, value=json.dumps(names))
    return model.SerializeToString()


def _example(run: TrainedRun, batch: int) -> dict[str, Tensor]:
    """Random inputs by name, in original units."""
    shape, random = run.shape, np.random.default_rng(batch)
    scaler, channels = _scaler_of(run), slice(shape.channels)
    history = scaler.inverse(random.normal(size=(batch, shape.seq_len, shape.channels)), channels)
    marks = [random.uniform(-0.5, 0.5, (batch, n, shape.marks)) for n in (shape.seq_len, shape.pred_len)]
    for own in marks if shape.known else ():
        own[..., -shape.known :] = scaler.inverse(own[..., -shape.known :], slice(shape.channels, None))
    scales = [np.tile(part, (batch, 1)) for part in (scaler.mean, scaler.std) if run.scaler.mean.ndim == 2]
    tensors = [torch.tensor(part, dtype=torch.float32) for part in (history, *marks, *scales)]
    tensors.insert(3, torch.tensor(random.integers(0, 10_000, batch)))
    return dict(zip(_INPUTS, tensors, strict=False))


@torch.no_grad()
def _difference(session: Any, module: nn.Module, run: TrainedRun, batch: int) -> float:
    """The largest between onnxruntime's forecasts and ours, in training deviations."""
    inputs = _example(run, batch)
    (theirs,) = session.run(None, {node.name: inputs[node.name].numpy() for node in session.get_inputs()})
    ours = module(**inputs).numpy()
    # Beyond float32's own rounding, which is coarse for a large mean with a small deviation.
    excess = np.abs(theirs - ours) - 2 * np.spacing(np.abs(ours))
    return float((excess.clip(min=0) / _scaler_of(run).std[run.targets]).max())
