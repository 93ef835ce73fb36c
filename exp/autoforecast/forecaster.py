"""From a file to a forecast: the steps of `forecast`, in order."""

import dataclasses
import hashlib
import itertools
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

from distdf._text import suggestion
from distdf.data_provider import DataOptions, load_table
from distdf.exp.autoforecast import leaderboard
from distdf.exp.autoforecast.backtests import Backtests, Trial, plan_shifts
from distdf.exp.autoforecast.candidates import CANDIDATES, Candidate
from distdf.exp.autoforecast.candidates.pretrained import Pretrained
from distdf.exp.autoforecast.candidates.series import typical_length
from distdf.exp.autoforecast.combination import CombinedRun
from distdf.exp.autoforecast.options import ForecastOptions
from distdf.exp.autoforecast.page import PAGE, write_page
from distdf.exp.autoforecast.panel import Lines, Method
from distdf.exp.autoforecast.resume import kept_in
from distdf.exp.autoforecast.seasons import seasons_of_clock, seasons_of_values
from distdf.exp.autoforecast.shared_sample import Pool
from distdf.exp.autoforecast.weights import fit_blend, mean_of
from distdf.exp.autoforecast.workers import Workers, workers_for
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.recorder import library_versions
from distdf.exp.processing.inputs import Continuation
from distdf.exp.processing.options import Treatment
from distdf.exp.processing.prediction import Prediction, require_levels
from distdf.exp.settings.config import path_safe
from distdf.exp.settings.flags import build_options, changed_options, flags_of, spell_flags
from distdf.exp.store.provenance import changes_since, shipped_digests, warn
from distdf.exp.store.run_folder import COMBINATION, CONFIG, METRICS, RunFolder
from distdf.exp.store.storage import read_json, relative_path, write_json
from distdf.exp.training.runtime import choose_device
from distdf.models import ModelError

_PAGE_LEVEL = 80
_USUAL_HORIZON = 12
_CODE = ("data_provider", "exp/autoforecast", "exp/processing", "exp/training", "layers", "losses", "models")
_SECONDS_A_STEP = 2e-5  # of each line, to weigh and write it once the back-tests have ended
_SECONDS_TO_LOAD = 8  # pretrained weights and their package, which cannot be cut short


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
        known = {*flags_of(ForecastOptions), *flags_of(Treatment), *flags_of(DataOptions)} - {"split"}
        for name in self.given.keys() - known:
            raise UsageError(f"`forecast` has no flag --{name}.{suggestion(name, known, '--')} See --help.")
        self.options = options = build_options(ForecastOptions, self.given)
        require_levels(options.level)
        treatment = build_options(Treatment, self.given)
        self.device = str(choose_device(options.device))
        # No candidate reads another channel, so a target needs none.
        self.reading = build_options(
            DataOptions, self.given | ({"features": "S"} if "target" in self.given else {})
        )
        self.table = table = load_table(self.reading, frame)
        season = options.season or table.season
        if options.season and season > (
            longest := max(series.stop - series.start for series in table.series)
        ):
            raise UsageError(
                f"--season {season} is more than the {longest:,} rows of the longest series. Lower it."
            )
        self.horizon = options.pred_len or (season if season > 1 else _USUAL_HORIZON)
        self.ends = Continuation(table, self.horizon, self.reading, future, treatment)
        self._scored = np.repeat(~self.ends.ended, len(table.targets))
        self._notes: list[str] = []
        self._kinds = self._available()
        identity = [table.digest, self.horizon, options.season, season, options.seed, options.time_limit]
        identity += [self._kinds, changed_options(treatment)]
        digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:10]
        name = f"{path_safe(table.name)}_forecast_T{self.horizon}_{digest}"
        self.folder = RunFolder(Path(options.results, name), Path(options.checkpoints, name))

    def say(self, *lines: str) -> None:
        if lines and not self.options.quiet:
            print(*lines, sep="\n", file=sys.stderr, flush=True)

    def run(self) -> Prediction:
        """Back-test, combine and store, unless that is done already; then forecast."""
        try:
            with workers_for(self.options.jobs, self.options.ray_address) as workers, self.folder.locked():
                prediction, metrics = self._run(workers)
        except MemoryError as error:
            error.add_note("To need less memory, lower --jobs or --pred_len, or split the file by series.")
            raise
        self.say(
            *leaderboard.as_text(metrics),
            f"Run folder: {self.folder.results}",
            f"Page: {self.folder.results / PAGE}",
        )
        return prediction if self.options.level else dataclasses.replace(prediction, bands={})

    def _available(self) -> dict[str, dict[str, str]]:
        """The candidates' names, each with what identifies its pretrained weights."""
        choice, kinds = self.options.pretrained, dict[str, dict[str, str]]()
        for name, kind in CANDIDATES.items():
            if not issubclass(kind, Pretrained):
                kinds[name] = {}
            elif choice != "0" and (choice or kind.is_installed()):
                try:
                    kinds[name] = kind.find(self._weights, self.say)
                except ModelError as error:
                    message = str(error).replace("--weights", "--pretrained")
                    if choice and not error.__cause__:  # what the network refuses has a cause; a mistake none
                        raise UsageError(message) from error
                    self._notes.append(f"{name} is left out. {message}")
        return kinds

    @property
    def _weights(self) -> str | None:
        return None if self.options.pretrained == "1" else self.options.pretrained

    def _run(self, workers: Workers) -> tuple[Prediction, dict[str, Any]]:
        options, ends, folder = self.options, self.ends, self.folder
        metrics = None if options.rerun else folder.metrics()
        # What failed last time may work now.
        if metrics and not metrics.get("failed") and folder.weights(COMBINATION).exists():
            self.say("These back-tests are finished already; --rerun 1 repeats them.")
            warn(
                f"{line} --rerun 1 makes it anew."
                for line in changes_since(read_json(folder.results / CONFIG))
            )
            run = CombinedRun.open(folder, self.device)
            lines = Lines(ends, run.candidates[0].seasons, run.method)
            tests = Backtests(lines, self.horizon, [], self._scored, None, workers, options.quiet)
            trials, dropped = self._try(tests, run.candidates, math.inf, are_fitted=True)
            if dropped:
                raise UsageError(" ".join([*self._notes_on(dropped), "Add --rerun 1."]))
        else:
            seasons, tests = self._plan(workers)
            with kept_in(folder.state("backtests"), tests.works, shipped_digests(_CODE)) as has_begun:
                self.say(*["Carrying on from the back-tests that were finished."] * has_begun)
                run, trials, metrics = self._make(seasons, tests)
        made = [one.forecast if one.outlook is None else one.outlook for one in trials]
        levels = options.level or (_PAGE_LEVEL,)
        prediction = run.continued(ends, levels, options.allow_negative, made, tests.surveys[-1])
        prediction.notes.extend(self._notes)
        write_page(folder.results, self.table.name, prediction, run.backtests, metrics)
        return prediction, metrics

    def _make(self, seasons: list[int], tests: Backtests) -> tuple[CombinedRun, list[Trial], dict[str, Any]]:
        ends, options = self.ends, self.options
        candidates = [
            CANDIDATES[name](self.horizon, seasons, options.seed, self.device) for name in self._kinds
        ]
        for one in candidates:
            if isinstance(one, Pretrained):
                one.weights, one.origin = self._weights, self._kinds[one.name]
        deadline = self.started + options.time_limit - _SECONDS_A_STEP * len(tests.lines) * self.horizon
        trials, dropped = self._try(tests, list(filter(tests.suits, candidates)), deadline)
        candidates = [one.candidate for one in trials]
        # Back-tests may hold no promotion, and would then not show what ignoring one costs.
        priors = np.array(
            [1 if one.uses_known or not tests.lines[0].known.size else 1e-6 for one in candidates]
        )
        backtests = np.array([one.backtests for one in trials])
        blend, combined = fit_blend(tests, backtests, ends.never_negative.ravel(), priors, candidates)
        run = CombinedRun(
            self.folder, self.table.layout, ends.spans.ids, candidates, blend, combined, ends.treatment
        )
        origins = {one.name: len(one.origins_among(tests.shifts)) for one in candidates}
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
            "fewer_origins": {name: count for name, count in origins.items() if count < len(tests.shifts)},
            "seasons": seasons,
            "failed": [name for name, cause in dropped.items() if cause],
            "notes": self._notes_on(dropped),
        }
        self.folder.restart()
        run.save()
        write_json(self.folder.results / CONFIG, self._description())
        write_json(self.folder.results / METRICS, metrics)
        return run, trials, metrics

    def _plan(self, workers: Workers) -> tuple[list[int], Backtests]:
        ends, given = self.ends, self.options.season
        seasons = [given] * (given > 1) if given else seasons_of_clock(self.table, 0)
        counts, sample = Pool.of(Lines(ends, seasons, Method()), self._scored, self.horizon)
        if not given:
            seasons = seasons_of_clock(self.table, typical_length(sample))
        shifts = plan_shifts(sample, self.horizon)
        if not (given or self.table.layout.is_dated or seasons):
            earliest = max(shifts, default=0)  # so that no back-test learns it from its own future
            seasons = seasons_of_values(
                [line.cut(earliest) for line in sample if len(line.values) > earliest]
            )
        lines = Lines(ends, seasons, Method())
        pool = Pool(counts, [dataclasses.replace(line, season=lines.season) for line in sample])
        return seasons, Backtests(
            lines, self.horizon, shifts, self._scored, pool, workers, self.options.quiet
        )

    def _try(
        self, tests: Backtests, candidates: Sequence[Candidate], deadline: float, are_fitted: bool = False
    ) -> tuple[list[Trial], dict[str, str | None]]:
        """In rounds, so that the costly never starve the cheap: the quick, the others, the pretrained."""
        trials, dropped = list[Trial](), dict[str, str | None]()
        for (_, loads), group in itertools.groupby(candidates, lambda one: (one.is_quick, one.is_pretrained)):
            together = list(group)
            names = [one.name for one in together]
            if trials and time.monotonic() + loads * _SECONDS_TO_LOAD > deadline:
                dropped |= dict.fromkeys(names)
                continue
            if not are_fitted:
                self.say(f"Back-testing {', '.join(names)} on {len(tests.lines):,} series.")
            finished, causes = tests.run_together(together, deadline, are_fitted)
            trials += finished
            dropped |= {name: causes[name] for name in names if name in causes}
        return trials, dropped

    def _notes_on(self, dropped: Mapping[str, str | None]) -> list[str]:
        notes = [
            f"{name} failed, and is dropped: {cause.replace('--weights', '--pretrained')}"
            for name, cause in dropped.items()
            if cause
        ]
        if late := [name for name, cause in dropped.items() if not cause]:
            notes.append(f"Dropped to keep to --time_limit {self.options.time_limit:g}: {', '.join(late)}.")
        return notes

    def _description(self) -> dict[str, Any]:
        table, options = self.table, self.options
        return {
            "kind": COMBINATION,
            "name": self.folder.name,
            "command": shlex.join(["python", "run.py", "forecast", *spell_flags(self.given)]),
            "checkpoints": relative_path(self.folder.checkpoints, self.folder.results),
            "options": {
                "forecast": dataclasses.asdict(options),
                "treatment": dataclasses.asdict(self.ends.treatment),
                "data": dataclasses.asdict(self.reading),
                "output": {"results": options.results, "checkpoints": options.checkpoints},
            },
            "data": {
                "name": table.name,
                "hash": table.digest,
                "notes": table.notes,
                "layout": table.layout.to_dict(),
            },
            "candidates": self._kinds,
            "shipped_code": shipped_digests(_CODE),
            "versions": library_versions("statsmodels", "scikit-learn"),
        }


Forecaster = AutoForecast  # its released name, which is also that of the models' base class
