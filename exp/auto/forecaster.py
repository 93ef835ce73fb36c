"""From a file to a forecast: the steps of `forecast`, in order."""

import dataclasses
import hashlib
import json
import math
import shlex
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from distdf.data_provider import DataOptions, load_table
from distdf.exp.auto import leaderboard
from distdf.exp.auto.backtests import Backtests, OutOfTime, Trial, plan_shifts
from distdf.exp.auto.options import ForecastOptions
from distdf.exp.auto.page import PAGE, write_page
from distdf.exp.auto.seasons import seasons_of_clock, seasons_of_values
from distdf.exp.auto.weighing import fit_blend, mean_of
from distdf.exp.errors import UsageError, suggestion
from distdf.exp.evaluation.recorder import library_versions
from distdf.exp.forecasting.candidates import CANDIDATES, Naive, SeasonalNaive
from distdf.exp.forecasting.combination import CombinedRun, lines_of
from distdf.exp.forecasting.continuation import Continuation
from distdf.exp.forecasting.outlook import Prediction, require_levels
from distdf.exp.settings.config import path_safe
from distdf.exp.settings.flags import build_options, flags_of, spell_flags
from distdf.exp.store.run_folder import COMBINATION, CONFIG, METRICS, RunFolder
from distdf.exp.store.storage import relative_path, write_json
from distdf.exp.training.runtime import choose_device

_PAGE_LEVEL = 80
_USUAL_HORIZON = 12


def forecast(
    frame: pd.DataFrame | str | Path,
    pred_len: int | None = None,
    level: float | Sequence[float] = (),
    *,
    future: pd.DataFrame | None = None,
    **flags: Any,
) -> pd.DataFrame:
    """The next `pred_len` steps of a DataFrame or a file, as `predict` gives them.

    Keywords are the flags of `run.py forecast`. `future` stands in for `--future_path`. The result's
    `attrs["run"]` is the stored run's folder, which has the page and the leaderboard.
    """
    flags |= {"pred_len": pred_len, "level": level}
    if isinstance(frame, str | Path):
        forecaster = AutoForecast(flags | {"data_path": frame}, future=future)
    else:
        forecaster = AutoForecast(flags, frame, future)
    prediction = forecaster.run()
    forecaster.say(*prediction.notes)
    table = prediction.frame()
    table.attrs["run"] = str(forecaster.folder.results)
    return table


class AutoForecast:
    """Building one reads and checks everything, and writes nothing."""

    def __init__(
        self, flags: Mapping[str, Any], frame: pd.DataFrame | None = None, future: pd.DataFrame | None = None
    ) -> None:
        self.started, self.given = (
            time.monotonic(),
            {name: own for name, own in flags.items() if own is not None},
        )
        known = {*flags_of(ForecastOptions), *flags_of(DataOptions)} - {"split"}
        for name in self.given.keys() - known:
            raise UsageError(f"`forecast` has no flag --{name}.{suggestion(name, known, '--')} See --help.")
        self.options = options = build_options(ForecastOptions, self.given)
        require_levels(options.level)
        self.device = str(choose_device(options.device))
        # No candidate reads another channel, so a target needs none.
        self.reading = build_options(
            DataOptions, self.given | ({"features": "S"} if "target" in self.given else {})
        )
        self.table = table = load_table(self.reading, frame)
        season = options.season or table.season
        self.horizon = options.pred_len or (season if season > 1 else _USUAL_HORIZON)
        self.ends = Continuation(table, self.horizon, self.reading, future)
        identity = [table.digest, self.horizon, season, options.seed, options.time_limit, list(CANDIDATES)]
        digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:10]
        name = f"{path_safe(table.name)}_forecast_T{self.horizon}_{digest}"
        self.folder = RunFolder(Path(options.results, name), Path(options.checkpoints, name))

    def say(self, *lines: str) -> None:
        if lines and not self.options.quiet:
            print(*lines, sep="\n", file=sys.stderr, flush=True)

    def run(self) -> Prediction:
        """Back-test, combine and store, unless that is done already; then forecast."""
        options = self.options
        with self.folder.locked():
            metrics = None if options.rerun else self.folder.metrics()
            if metrics and self.folder.weights(COMBINATION).exists():
                self.say("These back-tests are finished already; --rerun 1 repeats them.")
                run, made = CombinedRun.open(self.folder, self.device), None
            else:
                run, made, metrics = self._make()
            prediction = run.continued(
                self.ends, options.level or (_PAGE_LEVEL,), options.allow_negative, made
            )
            write_page(self.folder.results, self.table.name, prediction, run.backtests, metrics)
        self.say(
            *leaderboard.as_text(metrics),
            f"Run folder: {self.folder.results}",
            f"Page: {self.folder.results / PAGE}",
        )
        return prediction if options.level else dataclasses.replace(prediction, bands={})

    def _make(self) -> tuple[CombinedRun, np.ndarray, dict[str, Any]]:
        ends, notes = self.ends, list[str]()
        seasons, tests = self._plan()
        trials = self._try_candidates(tests, seasons, notes)
        # Back-tests may hold no holiday, and would then not show what ignoring one costs.
        priors = np.array(
            [1 if one.candidate.uses_known or not self.table.known.size else 1e-6 for one in trials]
        )
        blend, combined = fit_blend(
            tests, np.array([one.backtests for one in trials]), ends.never_negative.ravel(), priors
        )
        candidates = [one.candidate for one in trials]
        run = CombinedRun(self.folder, self.table.layout, ends.spans.ids, candidates, blend, combined)
        metrics = {
            "status": "finished",
            "leaderboard": leaderboard.score(tests, trials, blend, combined),
            "per_line": {
                "id": [name for name in ends.spans.ids for _ in run.targets],
                "target": [self.table.columns[target] for target in run.targets] * len(ends.spans.ids),
                "mase": mean_of(np.abs(combined - tests.labels) / tests.naive_errors, (0, 2)).tolist(),
                "heaviest": [candidates[place].name for place in blend.weights[:-1].argmax(axis=1)],
            },
            "origins": tests.shifts,
            "seasons": seasons,
            "notes": notes,
        }
        self.folder.restart()
        run.save()
        write_json(self.folder.results / CONFIG, self._description())
        write_json(self.folder.results / METRICS, metrics)
        return run, np.array([one.forecast for one in trials]), metrics

    def _plan(self) -> tuple[list[int], Backtests]:
        ends, given = self.ends, self.options.season
        seasons = (
            [given] * (given > 1) if given else seasons_of_clock(self.table, int(np.median(ends.lengths)))
        )
        lines, scored = lines_of(ends, seasons), np.repeat(~ends.ended, len(self.table.targets))
        shifts = plan_shifts(
            [line for line, counts in zip(lines, scored, strict=True) if counts], self.horizon
        )
        if not (given or self.table.layout.is_dated or seasons):
            earliest = max(shifts, default=0)  # so that no back-test learns it from its own future
            seasons = seasons_of_values([line.cut(earliest) for line in lines if len(line.values) > earliest])
            lines = lines_of(ends, seasons)
        return seasons, Backtests(lines, self.horizon, shifts, scored)

    def _try_candidates(self, tests: Backtests, seasons: Sequence[int], notes: list[str]) -> list[Trial]:
        trials, late = [], []
        for kind in CANDIDATES.values():
            candidate = kind(self.horizon, seasons, self.options.seed, self.device)
            deadline = math.inf if kind in (Naive, SeasonalNaive) else self.started + self.options.time_limit
            try:
                if tests.suits(candidate):
                    if time.monotonic() > deadline:
                        raise OutOfTime
                    self.say(f"Back-testing {kind.name}.")
                    trials.append(tests.run(candidate, deadline))
            except OutOfTime:
                late.append(kind.name)
            except Exception as error:  # whatever a library raises, the others still give a forecast
                if kind is Naive:
                    raise
                notes.append(f"{kind.name} failed, and is dropped: {type(error).__name__}: {error}")
        if late:
            notes.append(f"Dropped to keep to --time_limit {self.options.time_limit:g}: {', '.join(late)}.")
        return trials

    def _description(self) -> dict[str, Any]:
        table, options = self.table, self.options
        return {
            "kind": COMBINATION,
            "name": self.folder.name,
            "command": shlex.join(["python", "run.py", "forecast", *spell_flags(self.given)]),
            "checkpoints": relative_path(self.folder.checkpoints, self.folder.results),
            "options": {
                "forecast": dataclasses.asdict(options),
                "data": dataclasses.asdict(self.reading),
                "output": {"results": options.results, "checkpoints": options.checkpoints},
            },
            "data": {
                "name": table.name,
                "hash": table.digest,
                "notes": table.notes,
                "layout": table.layout.to_dict(),
            },
            "versions": library_versions("statsmodels", "scikit-learn"),
        }


Forecaster = AutoForecast  # its released name, which is also that of the models' base class
