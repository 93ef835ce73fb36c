"""Test forecasts that other code has made: checked against our windows, scored, and stored as a run."""

import dataclasses
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from distdf._reads import file_digest
from distdf.data_provider import Scaler, Windows
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.by_window import WindowErrors
from distdf.exp.evaluation.forecast_files import upstream_order
from distdf.exp.evaluation.scoring import Accuracy
from distdf.exp.evaluation.units import Units
from distdf.exp.evaluation.verdicts import warnings_on
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.settings.flags import spell_flags
from distdf.exp.store.provenance import shipped_digests
from distdf.exp.store.run_folder import CONFIG, METRICS, SHOWCASE, RunFolder
from distdf.exp.store.storage import write_json

_ARRAY_FLAGS = ("pred", "name", "true", "inverse", "as_given")
_ROUNDING = 2e-3  # of a standardised label: float16's, or a deviation over n - 1 rows
_TELLING = 0.4  # another reading of an array is the right one if it leaves under this share of the error
_USUAL_BATCHES = (*(2**power for power in range(1, 13)), 10, 24, 48, 50, 96, 100)


def score_arrays(
    flags: Mapping[str, Any], pred: str, name: str, true: str | None, inverse: bool, as_given: bool
) -> tuple[Path, dict[str, Any]]:
    """The run's folder and its metrics. `flags` are the command's, which name the data as a training's do."""
    file = Path(pred).expanduser()
    forecasts, beside = _opened(file), file.with_name("true.npy")
    true = true or (str(beside) if file.name == "pred.npy" and beside.exists() else None)
    # A naive model's experiment has the windows, and describes them as any run does.
    task = {flag: value for flag, value in flags.items() if flag not in _ARRAY_FLAGS}
    naive = {"model": "Naive", "model_dir": "none", "device": "cpu", "pred_len": forecasts.shape[1]}
    experiment = Exp_Long_Term_Forecast(naive | task)
    config, table, windows = experiment.config, experiment.table, experiment.splits.test
    units, say = Units(table, experiment.splits, config.task.allow_negative), experiment.runtime.say
    say(*table.notes, *experiment.splits.summary)
    arrays = _Arrays(units, np.argsort(upstream_order(config, table)), inverse)
    arrays.require_shape(pred, forecasts)
    if true:
        arrays.require_labels(true, _opened(Path(true).expanduser()), experiment.point.batch_size)
    else:
        say("Note: only the labels can prove the split and the scale. Give --true true.npy.")
    if not as_given and (mismatch := arrays.mismatch(forecasts)):
        raise UsageError(f"{pred} seems to hold {mismatch}. If it is right as it is, give --as_given 1.")

    config = dataclasses.replace(
        config, task=dataclasses.replace(config.task, model=f"<{name}>", loss="<external>")
    )
    place = Path(config.output.results, config.run_name(table.name, {"data": experiment.filing.name}))
    folder, digest = RunFolder(place, place), file_digest(file)
    if (folder.metrics() or {}).get("forecasts", digest) != digest and not config.runtime.rerun:
        raise UsageError(f"{place} holds other forecasts. Give another --name or --seed, or --rerun 1.")
    accuracy, size, raised = Accuracy(experiment.step, units, windows), experiment.point.batch_size, 0
    by_window = WindowErrors(dataclasses.replace(experiment.context, folder=folder), units, windows)
    for first, batch in zip(range(0, len(windows), size), windows.batches(size), strict=True):
        given = torch.from_numpy(arrays.read(forecasts, slice(first, first + size)))
        floored = units.floored(given, windows.starts[first : first + size])
        raised += int((floored != given).sum())
        accuracy.add(first, batch, floored)
        by_window.add(first, batch, floored)
    metrics = {"status": "finished", "test_windows": len(windows), **accuracy.finish(), "forecasts": digest}
    if raised:
        say(f"Note: as in a training, {raised:,} values below 0 count as 0. Not so with --allow_negative.")
    say(*warnings_on(metrics, config, experiment.shape))
    description = experiment.recorder.description() | {
        "name": folder.name,
        "command": shlex.join(["python", "run.py", "score", *spell_flags(flags)]),
        "checkpoints": None,
        "options": config.sections(),
        "names": {"model": name, "loss": "external"},
        "parameters": None,
        "shipped_code": shipped_digests(["data_provider", "exp/evaluation"]),
    }
    with folder.locked():
        write_json(place / CONFIG, description)
        write_json(place / SHOWCASE, {"panels": []})
        folder.write_history([])
        write_json(place / METRICS, metrics | by_window.finish())
    return place, metrics


def _opened(file: Path) -> np.ndarray:
    try:
        array = np.lib.format.open_memmap(file, mode="r")
    except (OSError, ValueError) as error:
        raise UsageError(f"Cannot read {file} as numbers that numpy.save wrote: {error}") from error
    if array.ndim != 3 or not array.size or array.dtype.kind not in "fiu":
        raise UsageError(f"{file} holds {array.dtype} {array.shape}, not numbers [windows, steps, channels].")
    if not np.isfinite([array.min(), array.max()]).all():
        raise UsageError(f"{file} holds NaN or infinite values. Every window needs a forecast and a label.")
    return array


@dataclasses.dataclass(frozen=True)
class _Arrays:
    """Arrays in upstream's layout, beside our test windows. `places` has each target's channel in them."""

    units: Units
    places: np.ndarray
    inverse: bool

    def read(self, array: np.ndarray, windows: slice = slice(None)) -> np.ndarray:
        """Those windows, standardised and in our order of channels."""
        values = np.asarray(array[windows])[..., self.places]
        return (self._scaler(windows).transform(values) if self.inverse else values).astype(np.float32)

    def require_shape(self, name: str, array: np.ndarray) -> None:
        test, found = self.units.splits.test, len(array)
        if array.shape[1:] != (test.pred_len, len(self.places)):
            raise UsageError(
                f"{name} is {array.shape}, and our [windows, steps, channels] are "
                f"{len(test), test.pred_len, len(self.places)}. Check its axes, and --features."
            )
        if found != len(test):
            is_dropped = any(found == len(test) // size * size for size in _USUAL_BATCHES)
            cause = (
                "Its last batch was dropped: test again with drop_last=False"
                if is_dropped
                else "It has another split, or skips windows: check --data, --split and --protocol"
            )
            raise UsageError(f"{name} has {found:,} windows, and the test split has {len(test):,}. {cause}.")

    def require_labels(self, name: str, array: np.ndarray, size: int) -> None:
        self.require_shape(name, array)
        for number, batch in enumerate(self.units.splits.test.batches(size)):
            labels = self.read(array, slice(number * size, (number + 1) * size))
            agree = np.isclose(labels, batch.label.numpy(), _ROUNDING, _ROUNDING)
            if not (agree if batch.observed is None else agree[batch.observed.numpy()]).all():
                other = self.mismatch(array) or "another split or file, or windows out of time order"
                raise UsageError(f"{name} differs from our labels. It holds {other}.")

    def mismatch(self, array: np.ndarray) -> str | None:
        """The reading, if there is one, under which its first steps lie far nearer to the labels."""
        splits, first = self.units.splits, self.read(array[:, :1]).astype(float)
        values, labels = first[:, 0], self._first_labels(splits.test)
        error, scaler = np.square(values - labels).sum(), self._scaler(slice(None))
        rescaled = (scaler.inverse(first) if self.inverse else scaler.transform(first))[:, 0]
        if np.square(rescaled - labels).sum() < _TELLING * error:
            units = "standardised values" if self.inverse else "original units"
            return f"another scale, {units}: give --inverse {int(not self.inverse)}"
        matches = linear_sum_assignment(cdist(values.T, labels.T, "sqeuclidean"))[1]
        moved = np.flatnonzero(matches != np.arange(len(matches)))
        if _follows(values[:, moved], labels[:, matches[moved]], np.square(values - labels)[:, moved].sum()):
            held, wanted = (self.units.channels[place] for place in (matches[moved[0]], moved[0]))
            return f"another order of channels: {held} stands in the place of {wanted}"
        if len(splits.val) == len(values) and _follows(values, self._first_labels(splits.val), error):
            return "another split: the validation windows"
        centred = values - values.mean(0)
        slopes = (centred * labels).sum(0) / np.square(centred).sum(0).clip(min=1e-12)
        if _follows(slopes * centred + labels.mean(0), labels, error, _TELLING):
            return "another scale: standardise on the training rows, or give original units and --inverse 1"
        return None

    def _first_labels(self, windows: Windows) -> np.ndarray:
        return self.units.splits.at(windows.starts[:, None])[:, 0].double().numpy()

    def _scaler(self, windows: slice) -> Scaler:
        return self.units.scaler(self.units.splits.test.starts[windows])


def _follows(values: np.ndarray, labels: np.ndarray, error_as_given: float, share: float = 1) -> bool:
    """Poor forecasts fit other labels by chance, so these must also leave under a `share` of the variance."""
    spread = np.square(labels - labels.mean(0)).sum()
    return bool(np.square(values - labels).sum() < min(_TELLING * error_as_given, share * spread))
