"""The adapter that makes a model of the zoo a candidate, and the two that learn from all series."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch

from distdf.data_provider import Windows
from distdf.exp.autoforecast.candidates.base import Candidate
from distdf.exp.autoforecast.candidates.series import TargetSeries, padded, typical_length
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.training.forward import ForwardStep
from distdf.exp.training.loop import Trainer
from distdf.exp.training.point_stage import ObjectiveStage
from distdf.exp.training.runtime import same_random_streams
from distdf.losses import build_loss
from distdf.models import Context, Forecaster, Past, Shape, build_model

_LONGEST_HISTORY = 512
_MOST_KNOWN = 6  # each costs as much as the series itself, and `Scaled` has taken out their effects


class ZooCandidate(Candidate):
    """The model of this `name`, trained on the windows of all series as on one channel."""

    learns, is_quick = True, False
    fewest_windows: ClassVar[int] = 0
    options: ClassVar[dict[str, int]] = {}
    objective: ClassVar[tuple[str, dict[str, Any]]] = "DF", {}
    training: ClassVar[TrainingOptions] = TrainingOptions()

    def history_for(self, panel: Sequence[TargetSeries]) -> int:
        """Two of the longest season or three horizons, and a step more, if that leaves most of the rows."""
        rows = typical_length(panel)
        wanted = max(2 * max(self.seasons, default=1) + 1, 3 * self.horizon, 12)
        fitting = [season + 1 for season in self.seasons_in(rows - self.horizon, 2)]
        return max(min(wanted, (rows - self.horizon) // 3, _LONGEST_HISTORY), *fitting[:1], 2)

    def suits(self, panel: Sequence[TargetSeries]) -> bool:
        needed = self.history_for(panel) + self.horizon - 1
        return sum(max(len(series.values) - needed, 0) for series in panel) >= self.fewest_windows

    def model(self, history: int, known: int) -> Forecaster:
        season = max((own for own in self.seasons if own <= _LONGEST_HISTORY // 2), default=self.season)
        shape = Shape(history, self.horizon, 1, known, season, known=known)
        return build_model(self.name, shape, **self.options).to(self.runtime.device)

    def fit(self, panel: Sequence[TargetSeries]) -> None:
        history = self.history_for(panel)
        stops = np.cumsum([len(series.values) for series in panel])
        starts = np.r_[0, stops[:-1]]
        values = np.concatenate([series.scaled.values for series in panel], dtype=np.float32)[None]
        covariates = [_known(series, _MOST_KNOWN)[: len(series.values)] for series in panel]
        known = np.concatenate(covariates, dtype=np.float32).T
        held_out = np.maximum(self.horizon, (stops - starts) // 5)
        edges = np.column_stack([starts, np.maximum(stops - held_out, starts), stops])
        positions = np.concatenate([series.position + np.arange(-len(series.values), 0) for series in panel])
        with same_random_streams(self.runtime.device):
            torch.default_generator.manual_seed(self.seed)
            model = self.model(history, len(known))
            self.train(model, Past(values, known, edges, [0], positions))
        self.state = {name: weight.cpu().numpy() for name, weight in model.state_dict().items()}
        self.state |= {"history": np.array([history]), "most_known": np.array([_MOST_KNOWN])}

    def train(self, model: Forecaster, past: Past) -> None:
        history, device = model.shape.seq_len, self.runtime.device
        starts = [np.arange(first + history, stop - self.horizon + 1) for first, _, stop in past.edges]
        arrays = past.values, past.known.T.copy(), past.position
        series, known, position = (torch.from_numpy(array).to(device) for array in arrays)
        origins = torch.from_numpy(np.concatenate(starts))
        windows = Windows(series, None, known, position, [0], origins, history, self.horizon)
        objective = build_loss(self.objective[0], **self.objective[1]).to(device)
        options = dataclasses.replace(self.training, seed=self.seed)
        with torch.enable_grad():
            stage = ObjectiveStage(model, self._step(model), objective, options, past)
            Trainer(stage, windows, self.runtime).fit()

    @torch.no_grad()
    def forecast(self, panel: Sequence[TargetSeries]) -> np.ndarray:
        weights = {name: torch.tensor(weight) for name, weight in self.state.items()}
        history, most_known = (int(weights.pop(name)) for name in ("history", "most_known"))
        with same_random_streams(self.runtime.device):
            model = self.model(history, _known(panel[0], most_known).shape[1]).eval()
        model.load_state_dict(weights)
        values = np.array([padded(one.scaled.values, history, self.season)[-history:] for one in panel])
        span = history + self.horizon
        known = np.array([padded(_known(series, most_known), span, 1)[-span:] for series in panel])
        forecasts = self._step(model)(*self._inputs(values, known, panel))[..., 0].cpu().double().numpy()
        return np.array([series.scaled.restore(own) for series, own in zip(panel, forecasts, strict=True)])

    def _step(self, model: Forecaster) -> ForwardStep:
        return ForwardStep(model, model.shape, [0], self.runtime)

    def _inputs(
        self, values: np.ndarray, known: np.ndarray, panel: Sequence[TargetSeries]
    ) -> tuple[torch.Tensor, Context]:
        """The model's inputs, from `values` [series, rows] and `known` [series, rows + horizon, known]."""
        device, rows = self.runtime.device, values.shape[1]
        history, marks = (torch.tensor(part, dtype=torch.float32, device=device) for part in (values, known))
        position = torch.tensor([series.position for series in panel], device=device)
        return history[..., None], Context(marks[:, :rows], marks[:, rows:], position)


class Ridge(ZooCandidate):
    name = "Ridge"
    aims_at_mean = True
    fewest_windows = 10


class PhaseMLP(ZooCandidate):
    name = "PhaseMLP"
    is_costly = calls_backward = True
    fewest_windows = 300
    options = {"d_model": 128}
    objective = "DualMAE", {"step_decay": 0.0, "time_weight": 1.0}
    training = TrainingOptions(
        learning_rate=0.003,
        lradj="warm_cosine",
        batch_size=128,
        epoch_steps=45,
        train_epochs=4,
        decoupled_decay=0.01,
    )


def _known(series: TargetSeries, most: int) -> np.ndarray:
    return series.scaled.known if series.known.shape[1] <= most else series.known[:, :0]
