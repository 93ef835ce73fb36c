"""Ridge: the best linear map from a centred history and its spread, found in closed form.

Toner and Darlow, "An Analysis of Linear Time Series Forecasting Models", ICML 2024. The folds follow Huang,
Xu and Darlow's SearchCast. The tests hold the weights to a plain fit on every window.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from distdf._checks import Checked, Positive
from distdf.layers.normalization import measure
from distdf.models import Context, Forecaster, Past, Shape
from distdf.models._least_squares import PENALTIES, Examples, folds, same_step_effects, total_scores

HISTORIES = (6, 12, 24, 48, 96, 192, 336, 512, 720)
MOST_KNOWN_FEATURES = 1024
KNOWN_FACTORS = (0.3, 1.0)


@dataclass(frozen=True)
class Options(Checked):
    penalty: Annotated[
        Positive | None, "on the squared weights, against a sum of errors (default: chosen)"
    ] = None
    individual: Annotated[bool, "give every channel its own weights"] = False


def known_rows(shape: Shape) -> int:
    """How many last rows of each covariate are features: the horizon and what history fits, or 0."""
    rows = min(shape.seq_len + shape.pred_len, MOST_KNOWN_FEATURES // shape.known) if shape.known else 0
    return rows if rows >= shape.pred_len else 0


def groups(options: Options, past: Past) -> list[list[int]]:
    """The channels that share weights."""
    return [[one] for one in past.targets] if options.individual else [list(past.targets)]


def unexplained(past: Past, channels: list[int], effects: np.ndarray) -> np.ndarray:
    values = past.values[channels]
    return values - effects[channels] @ past.known if effects.any() else values


class Choice(NamedTuple):
    error: float  # on the folds
    effects: np.ndarray
    factors: np.ndarray  # of the features; they say how much the covariates' windows count
    penalty: float


def fixed(*size: int) -> nn.Parameter:
    return nn.Parameter(torch.zeros(size), requires_grad=False)


class Model(Forecaster):
    source = "Toner and Darlow, ICML 2024"
    uses_known = closed_form = True

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.uses_marks, self.known_rows = shape.known > 0, known_rows(shape)
        features = shape.seq_len + 1 + shape.known * self.known_rows
        self.weight = fixed(shape.channels if options.individual else 1, features, shape.pred_len)
        self.effects = fixed(shape.channels, shape.known) if shape.known else None

    def forward(self, history: Tensor, context: Context) -> Tensor:
        if self.effects is None:
            return self.extend(history.mT).mT
        marks = torch.cat([context.history_marks, context.horizon_marks], dim=1)
        known = marks[..., -self.shape.known :].mT
        before, ahead = (self.effects @ known).split([self.shape.seq_len, self.shape.pred_len], dim=2)
        recent = known[..., known.shape[2] - self.known_rows :]
        if self.known_rows > self.shape.pred_len:
            recent = recent - recent[..., : -self.shape.pred_len].mean(dim=2, keepdim=True)
        recent = recent.flatten(1)
        return (self.extend(history.mT - before, recent[:, None].expand(-1, history.shape[2], -1)) + ahead).mT

    def extend(self, series: Tensor, *known: Tensor) -> Tensor:
        scale = measure(series)
        features = torch.cat([series - scale.level, scale.spread, *known], dim=2)
        if self.options.individual:
            return torch.einsum("bcf,cft->bct", features, self.weight) + scale.level
        return features @ self.weight[0] + scale.level

    @classmethod
    def choose_history(cls, options: Options, shape: Shape, past: Past) -> int:
        # Each series' windows lose one look-back of rows; a typical one keeps half of them.
        room = np.median(past.edges[:, 1] - past.edges[:, 0]) / 2 - shape.pred_len
        seasons = [count * shape.season + 1 for count in (1, 2, 7)] if shape.season > 1 else []
        histories = sorted(
            {
                shape.seq_len,
                *(rows for rows in (*HISTORIES, *seasons) if 1 < rows <= min(room, HISTORIES[-1])),
            }
        )
        scores = np.zeros(len(histories))
        effects = same_step_effects(past.values, past.known, past.edges)
        for channels in groups(options, past):
            examples = Examples(unexplained(past, channels, effects), past.known, 0, shape.pred_len)
            by_history = folds(examples, past.edges, histories)
            scores += [total_scores(own, _tried(options)).min() for own in by_history]
        return histories[int(scores.argmin())]

    def solve(self, past: Past, on_all_rows: bool = False) -> list[str]:
        history, starts, ends = self.shape.seq_len, past.edges[:, 0], past.edges[:, 2 if on_all_rows else 1]
        effects, penalties = same_step_effects(past.values, past.known, past.edges), []
        self.weight.zero_()
        for channels in groups(self.options, past):
            tried = [effects, 0 * effects] if effects.any() else [effects]
            choice = min((self._choose(past, channels, own) for own in tried), key=lambda own: own.error)
            examples = self._examples(past, channels, choice.effects)
            (equations,) = examples.equations(examples.origins(starts, starts, ends, history), [history])
            weight = equations.scaled(choice.factors).solve(choice.penalty) * choice.factors[:, None]
            group = channels[0] if self.options.individual else 0
            self.weight[group, : len(weight)] = torch.tensor(weight).float()
            if self.effects is not None:
                self.effects[channels] = self.effects.new_tensor(choice.effects[channels])
            penalties.append(choice.penalty)
        chosen = " to ".join(f"{penalty:.3g}" for penalty in sorted({min(penalties), max(penalties)}))
        return [] if self.options.penalty else [f"Penalty, chosen on folds before the test split: {chosen}."]

    def _examples(self, past: Past, channels: list[int], effects: np.ndarray) -> Examples:
        return Examples(
            unexplained(past, channels, effects), past.known, self.known_rows, self.shape.pred_len
        )

    def _choose(self, past: Past, channels: list[int], effects: np.ndarray) -> Choice:
        own, penalties = np.ones(self.shape.seq_len + 1), _tried(self.options)
        known = self.shape.known * self.known_rows
        choices = [own, *(np.r_[own, np.full(known, factor)] for factor in KNOWN_FACTORS if known)]
        if len(choices) == len(penalties) == 1 and not self.shape.known:
            return Choice(0, effects, own, penalties[0])
        (pairs,) = folds(self._examples(past, channels, effects), past.edges, [self.shape.seq_len])
        scaled = ([(fit.scaled(factors), held.scaled(factors)) for fit, held in pairs] for factors in choices)
        scores = np.array([total_scores(one, penalties) for one in scaled])
        choice, penalty = np.unravel_index(scores.argmin(), scores.shape)
        return Choice(scores.min(), effects, choices[choice], penalties[penalty])


def _tried(options: Options) -> np.ndarray:
    return PENALTIES if options.penalty is None else np.array([options.penalty])
