"""What `forecast` stores: several candidates, each line's weights on them, and the sizes of its errors."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from distdf.data_provider import DataOptions, Layout, places_in, reread_table
from distdf.exp.autoforecast import format_2 as _format_2
from distdf.exp.autoforecast.blend import Blend as Blend
from distdf.exp.autoforecast.blend import Mixture, vetted
from distdf.exp.autoforecast.blend import blended as blended
from distdf.exp.autoforecast.candidates import CANDIDATES, Candidate, Line
from distdf.exp.autoforecast.candidates.pretrained import Pretrained
from distdf.exp.autoforecast.panel import Lines, Method, blocks_of, outlook_of
from distdf.exp.errors import UsageError
from distdf.exp.processing.inputs import Continuation
from distdf.exp.processing.options import Treatment
from distdf.exp.processing.prediction import Prediction
from distdf.exp.processing.quantiles import bands_of
from distdf.exp.processing.series_stats import Survey, from_lines
from distdf.exp.settings.flags import build_options
from distdf.exp.store.run_folder import COMBINATION, CONFIG, RunFolder
from distdf.exp.store.storage import read_json, read_tensors, write_tensors

_SHOWN_ROWS = 96


def lines_of(ends: Continuation, seasons: Sequence[int]) -> list[Line]:
    """Each target of each series, the targets changing fastest."""
    return list(Lines(ends, seasons, Method()))


@dataclasses.dataclass(frozen=True)
class CombinedRun:
    folder: RunFolder
    layout: Layout
    ids: list[str | None]
    candidates: list[Candidate]
    blend: Blend
    backtests: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))  # its own, for the page
    treatment: Treatment = Treatment()
    method: Method = Method()

    @property
    def targets(self) -> list[int]:
        return [place for place, name in enumerate(self.layout.columns) if name in self.layout.targets]

    @classmethod
    def open(cls, folder: RunFolder, device: str = "cpu") -> "CombinedRun":
        layout = Layout.from_dict(read_json(folder.results / CONFIG)["data"]["layout"])
        tensors, facts = read_tensors(folder.weights(COMBINATION))
        stored = {name: tensor.numpy() for name, tensor in tensors.items()}
        _format_2.convert(stored, facts)

        def arrays(owner: str) -> dict[str, Any]:
            return {
                name.partition("/")[2]: own for name, own in stored.items() if name.startswith(f"{owner}/")
            }

        candidates = [
            CANDIDATES[name](facts["horizon"], facts["seasons"], device=device)
            for name in facts["candidates"]
        ]
        for candidate in candidates:
            candidate.state = arrays(candidate.name)
            if isinstance(candidate, Pretrained):
                candidate.weights, candidate.origin = facts["pretrained"][candidate.name]
        return cls(
            folder,
            layout,
            facts["ids"],
            candidates,
            Blend(**arrays("blend")),
            **arrays("run"),
            treatment=build_options(Treatment, facts["treatment"]),
            method=Method(**facts["method"]),
        )

    def save(self) -> None:
        owners = {"blend": vars(self.blend), **{one.name: one.state for one in self.candidates}}
        owners["run"] = {"backtests": self.backtests}
        write_tensors(
            self.folder.weights(COMBINATION),
            {
                f"{owner}/{name}": torch.tensor(array)
                for owner, own in owners.items()
                for name, array in own.items()
                if array is not None
            },
            ids=self.ids,
            candidates=[one.name for one in self.candidates],
            horizon=self.candidates[0].horizon,
            seasons=self.candidates[0].seasons,
            treatment=dataclasses.asdict(self.treatment),
            method=dataclasses.asdict(self.method),
            pretrained={
                one.name: (one.weights, one.origin) for one in self.candidates if isinstance(one, Pretrained)
            },
        )

    def predict(
        self,
        data: str | Path | pd.DataFrame,
        reading: DataOptions,
        levels: Sequence[float],
        pred_len: int | None = None,
        allow_negative: bool = False,
        flags: Mapping[str, Any] | None = None,
    ) -> Prediction:
        """`flags`, of `Treatment`, replace those that the run was made with."""
        horizon = self.candidates[0].horizon
        if pred_len and pred_len > horizon:
            raise UsageError(
                f"{self.folder.name} was back-tested to step {horizon}. For {pred_len} steps, run "
                f"`run.py forecast --pred_len {pred_len}`."
            )
        treatment = build_options(Treatment, {**dataclasses.asdict(self.treatment), **(flags or {})})
        ends = Continuation(reread_table(data, self.layout, reading), horizon, reading, None, treatment)
        return self.continued(ends, levels, allow_negative).first_steps(pred_len or horizon)

    def continued(
        self,
        ends: Continuation,
        levels: Sequence[float],
        allow_negative: bool,
        made: np.ndarray | Sequence[np.ndarray] | None = None,
        survey: Survey | None = None,
    ) -> Prediction:
        """`made` are the candidates' forecasts or outlooks, and `survey` the lines', if they are at hand."""
        seasons, targets = self.candidates[0].seasons, len(self.targets)
        series, notes = places_in(self.ids, ends.spans.ids), list[str]()
        places = np.where(series[:, None] < 0, -1, series[:, None] * targets + np.arange(targets)).ravel()
        if made is None or survey is None:
            lines = Lines(ends, seasons, self.method)
            made = [self._outlook(one, lines, notes) for one in self.candidates] if made is None else made
            survey = Survey.stacked([self._survey(line) for line in lines])
        outlooks = [np.atleast_3d(own) for own in made]
        forecasts = np.array([own[..., 0] for own in outlooks])
        kept = vetted(forecasts, survey, self.method.most_disagreement)
        own_quantiles = {at: own[..., 1:] for at, own in enumerate(outlooks) if own.shape[2] > 1}
        mixture = Mixture(self.blend, places, kept, own_quantiles, survey)
        forecast = from_lines(mixture.point(ends.treatment.point), targets)
        bands = bands_of(lambda level: from_lines(mixture.quantile(level), targets), levels)
        notes += self._dropped(np.isfinite(forecasts[..., 0]) & ~survey.admits(forecasts), ends)
        latest = ends.latest(min(max(_SHOWN_ROWS, 4 * ends.horizon), int(ends.lengths.max())))
        if (series < 0).any():
            notes.append(
                f"New, so given the common weights: series {ends.named(np.flatnonzero(series < 0))}."
            )
        if (short := np.flatnonzero(ends.lengths < 2 * min(seasons, default=2))).size:
            whose = f": series {ends.named(short)}" if latest.ids else ""
            notes.append(f"With under two seasons of rows, the forecast and its interval are rough{whose}.")
        notes = [*latest.notes, *notes, *ends.fallback_notes()]
        prediction = Prediction(self, latest, forecast, bands, None, notes, ends.table.layout)
        ends.fall_back(prediction, np.flatnonzero(ends.ended))
        never_negative = ends.never_negative & self.blend.never_negative[places].reshape(-1, targets)
        prediction = prediction if allow_negative else prediction.floored(never_negative)
        return prediction.confined(survey, ends.treatment.max_value)

    def _outlook(self, candidate: Candidate, lines: Lines, notes: list[str]) -> np.ndarray:
        try:
            blocks = blocks_of(len(lines), candidate.block_for(lines[:: len(lines) // 50 + 1]))
            return np.concatenate([outlook_of(candidate, lines[own.start : own.stop]) for own in blocks])
        except (ArithmeticError, ValueError) as error:
            notes.append(f"{candidate.name} is left out: {error}")
            return np.full((len(lines), candidate.horizon), np.nan)

    def _survey(self, line: Line) -> Survey:
        survey = Survey.of(line.values, line.season, self.candidates[0].horizon, line.observed)
        return survey if self.method.shapes_intervals else survey.evenly(line.error_unit)

    def _dropped(self, is_dropped: np.ndarray, ends: Continuation) -> list[str]:
        """A note on the [candidates, lines] that were out of proportion."""
        if not is_dropped.any():
            return []
        names = ", ".join(one.name for one, own in zip(self.candidates, is_dropped, strict=True) if own.any())
        series = np.unique(np.flatnonzero(is_dropped.any(axis=0)) // len(self.targets))
        whose = f" for series {ends.named(series)}" if ends.table.layout.id_col else ""
        return [f"Too far from the past values or the other forecasts, and so not used{whose}: {names}."]
