"""The adapter that makes a model of the zoo a candidate."""

import contextlib
import dataclasses
import random
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
import torch

from distdf.data_provider import Windows
from distdf.exp.autoforecast.candidates.base import Candidate
from distdf.exp.autoforecast.candidates.series import Line, padded, typical_length
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.training.forward import ForwardStep
from distdf.exp.training.loop import Trainer
from distdf.exp.training.point_stage import ObjectiveStage
from distdf.losses import build_loss
from distdf.models import Context, Forecaster, Past, Shape, build_model

_LONGEST_HISTORY = 512
MOST_KNOWN = 6  # each column costs a model as much as the line itself; `Plain` has taken out their effects


class ZooCandidate(Candidate):
    """The model of this `name`, trained on the windows of all lines as on one channel."""

    learns, is_quick = True, False
    options: ClassVar[dict[str, int]] = {}
    objective: ClassVar[tuple[str, dict[str, Any]]] = "DF", {}
    training: ClassVar[TrainingOptions] = TrainingOptions()

    def history_for(self, lines: Sequence[Line]) -> int:
        """Two of the longest season or three horizons, and a step more, if that leaves most of the rows."""
        rows = typical_length(lines)
        wanted = max(2 * max(self.seasons, default=1) + 1, 3 * self.horizon, 12)
        fitting = [season + 1 for season in self.seasons_in(rows - self.horizon, 2)]
        return max(min(wanted, (rows - self.horizon) // 3, _LONGEST_HISTORY), *fitting[:1], 2)

    def windows_in(self, lines: Sequence[Line]) -> int:
        needed = self.history_for(lines) + self.horizon - 1
        return sum(max(len(line.values) - needed, 0) for line in lines)

    def model(self, history: int, known: int) -> Forecaster:
        season = max((own for own in self.seasons if own <= _LONGEST_HISTORY // 2), default=self.season)
        shape = Shape(history, self.horizon, 1, known, season, known=known)
        return build_model(self.name, shape, **self.options).to(self.runtime.device)

    def fit(self, lines: Sequence[Line]) -> None:
        history = self.history_for(lines)
        stops = np.cumsum([len(line.values) for line in lines])
        starts = np.r_[0, stops[:-1]]
        values = np.concatenate([line.plain.values for line in lines], dtype=np.float32)[None]
        known = np.concatenate(
            [_known(line, MOST_KNOWN)[: len(line.values)] for line in lines], dtype=np.float32
        ).T
        held_out = np.maximum(self.horizon, (stops - starts) // 5)
        edges = np.column_stack([starts, np.maximum(stops - held_out, starts), stops])
        positions = np.concatenate([line.position + np.arange(-len(line.values), 0) for line in lines])
        with _seeded(self.seed):
            model = self.model(history, len(known))
            self.train(model, Past(values, known, edges, [0]), positions)
        self.state = {name: weight.cpu().numpy() for name, weight in model.state_dict().items()}
        self.state |= {"history": np.array([history]), "most_known": np.array([MOST_KNOWN])}

    def train(self, model: Forecaster, past: Past, positions: np.ndarray) -> None:
        history, device = model.shape.seq_len, self.runtime.device
        starts = np.concatenate(
            [np.arange(first + history, stop - self.horizon + 1) for first, _, stop in past.edges]
        )
        series, known, position = (
            torch.from_numpy(part).to(device) for part in (past.values, past.known.T.copy(), positions)
        )
        windows = Windows(series, None, known, position, [0], torch.from_numpy(starts), history, self.horizon)
        objective = build_loss(self.objective[0], **self.objective[1]).to(device)
        options = dataclasses.replace(self.training, seed=self.seed)
        with torch.enable_grad():
            stage = ObjectiveStage(model, self._step(model), objective, options, past)
            Trainer(stage, windows, self.runtime).fit()

    @torch.no_grad()
    def forecast(self, lines: Sequence[Line]) -> np.ndarray:
        weights = {name: torch.tensor(weight) for name, weight in self.state.items()}
        history, most_known = (int(weights.pop(name)) for name in ("history", "most_known"))
        with _seeded(self.seed):
            model = self.model(history, _known(lines[0], most_known).shape[1]).eval()
        model.load_state_dict(weights)
        values = np.array([padded(line.plain.values, history, self.season)[-history:] for line in lines])
        span = history + self.horizon
        known = np.array([padded(_known(line, most_known), span, 1)[-span:] for line in lines])
        forecasts = self._step(model)(*self._inputs(values, known, lines))[..., 0].cpu().double().numpy()
        return np.array([line.plain.restore(own) for line, own in zip(lines, forecasts, strict=True)])

    def _step(self, model: Forecaster) -> ForwardStep:
        return ForwardStep(model, model.shape, [0], self.runtime)

    def _inputs(
        self, values: np.ndarray, known: np.ndarray, lines: Sequence[Line]
    ) -> tuple[torch.Tensor, Context]:
        """From `values` [lines, rows] and `known` [lines, rows + horizon, known]."""
        device, rows = self.runtime.device, values.shape[1]
        history, marks = (torch.tensor(part, dtype=torch.float32, device=device) for part in (values, known))
        position = torch.tensor([line.position for line in lines], device=device)
        return history[..., None], Context(marks[:, :rows], marks[:, rows:], position)


def _known(line: Line, most: int) -> np.ndarray:
    return line.plain.known if line.known.shape[1] <= most else line.known[:, :0]


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """The caller's random streams are left as they were."""
    states = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
