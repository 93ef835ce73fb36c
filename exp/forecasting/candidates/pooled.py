"""Ridge and PhaseMLP from the zoo, each fitted to all lines at once."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch

from distdf.data_provider import Windows
from distdf.exp.forecasting.candidates.base import Candidate
from distdf.exp.forecasting.candidates.lines import Line, padded, typical_length
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.training.epochs import Epochs
from distdf.exp.training.forward import context_of
from distdf.exp.training.optimiser import Adam
from distdf.exp.training.schedules import rate_and_momentum
from distdf.losses import build_loss
from distdf.models import Context, Forecaster, Past, Shape, build_model

_LONGEST_HISTORY = 512


class _Pooled(Candidate):
    learns = True
    options: ClassVar[dict[str, int]] = {}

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
        return build_model(self.name, shape, **self.options)

    def fit(self, lines: Sequence[Line]) -> None:
        history = self.history_for(lines)
        stops = np.cumsum([len(line.values) for line in lines])
        starts = np.r_[0, stops[:-1]]
        values = np.concatenate([line.plain.values for line in lines], dtype=np.float32)[None]
        known = np.concatenate([line.plain.known[: len(line.values)] for line in lines], dtype=np.float32).T
        held_out = np.maximum(self.horizon, (stops - starts) // 5)
        edges = np.column_stack([starts, np.maximum(stops - held_out, starts), stops])
        positions = np.concatenate([line.position + np.arange(-len(line.values), 0) for line in lines])
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self.seed)
            model = self.model(history, len(known))
            self.train(model, Past(values, known, edges, [0]), positions)
        self.state = {name: weight.numpy() for name, weight in model.state_dict().items()}
        self.state["history"] = np.array([history])

    def train(self, model: Forecaster, past: Past, positions: np.ndarray) -> None:
        raise NotImplementedError

    @torch.no_grad()
    def forecast(self, lines: Sequence[Line]) -> np.ndarray:
        weights = {name: torch.from_numpy(weight) for name, weight in self.state.items()}
        history = int(weights.pop("history"))
        with torch.random.fork_rng(devices=[]):
            model = self.model(history, lines[0].known.shape[1]).eval()
        model.load_state_dict(weights)
        values = np.array([padded(line.plain.values, history, self.season)[-history:] for line in lines])
        span = history + self.horizon
        known = torch.tensor(np.array([padded(line.plain.known, span, 1)[-span:] for line in lines])).float()
        context = Context(
            known[:, :history], known[:, history:], torch.tensor([line.position for line in lines])
        )
        forecasts = model(torch.tensor(values[..., None]).float(), context)[..., 0].double().numpy()
        return np.array([line.plain.restore(own) for line, own in zip(lines, forecasts, strict=True)])


class Ridge(_Pooled):
    name = "Ridge"

    def suits(self, lines: Sequence[Line]) -> bool:
        return self.windows_in(lines) >= 10

    def train(self, model: Forecaster, past: Past, positions: np.ndarray) -> None:
        model.solve(past, on_all_rows=True)


class PhaseMLP(_Pooled):
    name = "PhaseMLP"
    is_costly = True
    options = {"d_model": 128}

    def suits(self, lines: Sequence[Line]) -> bool:
        return self.windows_in(lines) >= 300

    def train(self, model: Forecaster, past: Past, positions: np.ndarray) -> None:
        history = model.shape.seq_len
        starts = np.concatenate(
            [np.arange(first + history, stop - self.horizon + 1) for first, _, stop in past.edges]
        )
        series, known, position = (
            torch.from_numpy(part) for part in (past.values, past.known.T.copy(), positions)
        )
        windows = Windows(series, None, known, position, [0], torch.from_numpy(starts), history, self.horizon)
        options = TrainingOptions(
            learning_rate=0.003, lradj="warm_cosine", batch_size=128, epoch_steps=45, train_epochs=4
        )
        epochs, objective = Epochs(windows, options), build_loss("DualMAE", step_decay=0.0, time_weight=1.0)
        optimiser = Adam(list(model.parameters()), decay=0.01)
        with torch.enable_grad():
            for epoch in range(1, options.train_epochs + 1):
                for step, batch in enumerate(epochs.batches(self.seed + epoch)):
                    objective(model(batch.history, context_of(batch)), batch.label).backward()
                    optimiser.step(*rate_and_momentum(options, epoch, step, epochs.steps))
