"""From a file to a forecast: the steps of `forecast`, in order."""

import dataclasses
import hashlib
import itertools
import json
import shlex
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from distdf.data_provider import DataOptions, load_table
from distdf.exp.autoforecast.backtests import Backtests, plan_shifts
from distdf.exp.autoforecast.candidates import CANDIDATES, Candidate
from distdf.exp.autoforecast.candidates.pretrained import Pretrained
from distdf.exp.autoforecast.candidates.series import typical_length
from distdf.exp.autoforecast.combination import CombinedRun
from distdf.exp.autoforecast.options import ForecastOptions
from distdf.exp.autoforecast.panel import Panel, sample_at
from distdf.exp.autoforecast.seasons import seasons_of_clock, seasons_of_values
from distdf.exp.autoforecast.summary import PAGE, as_text, mase, score, write_page
from distdf.exp.autoforecast.weights import fit_blend
from distdf.exp.autoforecast.workers import Workers, workers_for
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.recorder import library_versions
from distdf.exp.processing.inputs import ForecastInputs
from distdf.exp.processing.options import ProcessingOptions, require_known
from distdf.exp.processing.prediction import Prediction
from distdf.exp.settings.config import path_safe
from distdf.exp.settings.flags import build_options, changed_options, flags_of, spell_flags
from distdf.exp.store.provenance import name_to_use, shipped_digests
from distdf.exp.store.run_folder import COMBINATION, CONFIG, METRICS, RunFolder
from distdf.exp.store.storage import relative_path, write_json
from distdf.exp.training.hardware import choose_device
from distdf.models import ModelError

_PAGE_LEVEL = 80
_USUAL_HORIZON = 12
# All that the numbers pass through. The rest of `exp` only names, stores and draws them.
_OF_EXP = ("exp/autoforecast", "exp/processing", "exp/training", "exp/settings/options.py")
_CODE = ("data_provider", "layers", "losses", "models", *_OF_EXP)
_SECONDS_A_STEP = 2e-5  # of each series, to weigh and write it once the back-tests have ended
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
    """One `forecast` of a file or a `frame`. Building it reads and checks everything, and writes nothing."""

    def __init__(
        self, flags: Mapping[str, Any], frame: pd.DataFrame | None = None, future: pd.DataFrame | None = None
    ) -> None:
        self.started = time.monotonic()
        self.given = {name: own for name, own in flags.items() if own is not None}
        known = {*flags_of(ForecastOptions), *flags_of(ProcessingOptions), *flags_of(DataOptions)}
        known -= {"split", "fold"}
        require_known("forecast", self.given, known)
        self.options = options = build_options(ForecastOptions, self.given)
        processing = build_options(ProcessingOptions, self.given)
        self.device = str(choose_device(options.device))
        # No candidate reads another channel, so a target needs none.
        features = {"features": "S"} if "target" in self.given else {}
        self.reading = build_options(DataOptions, self.given | features)
        self.table = table = load_table(self.reading, frame, own_spans=True)
        season = options.season or table.season
        longest = max(series.stop - series.start for series in table.series)
        if options.season and season > longest:
            raise UsageError(
                f"--season {season} is more than the {longest:,} rows of the longest series. Lower it."
            )
        self.horizon = options.pred_len or (season if season > 1 else _USUAL_HORIZON)
        self.inputs = ForecastInputs(table, self.horizon, self.reading, processing, future)
        self._notes: list[str] = []
        self._weights = None if options.pretrained == "1" else options.pretrained
        self._kinds = self._available()
        identity = [table.digest, self.horizon, options.season, season, options.seed, options.time_limit]
        identity += [self._kinds, changed_options(processing)]
        digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:10]
        name = f"{path_safe(table.name)}_forecast_T{self.horizon}_{digest}"
        name = name_to_use(name, [Path(options.results)], options.keep_results)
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
            *as_text(metrics),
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

    def _run(self, workers: Workers) -> tuple[Prediction, dict[str, Any]]:
        options, inputs, folder = self.options, self.inputs, self.folder
        asked = dataclasses.replace(options, level=options.level or (_PAGE_LEVEL,))
        metrics = None if options.rerun else folder.metrics()
        # What failed last time may work now.
        if metrics and not metrics.get("failed") and folder.weights(COMBINATION).exists():
            self.say("These back-tests are finished already; --rerun 1 repeats them.")
            run = CombinedRun.open(folder, self.device)
            prediction = run.forecast(inputs, asked, workers)
        else:
            seasons, tests = self._plan(workers)
            if options.rerun:
                folder.state("backtests").unlink(missing_ok=True)
            plan = hashlib.sha256(inputs.future.known.tobytes()).hexdigest()
            with tests.kept_in(folder.state("backtests"), {**shipped_digests(_CODE), "plan": plan}):
                if tests.works:
                    self.say("Carrying on from the back-tests that were finished.")
                run, metrics = self._make(seasons, tests)
            prediction = run.combine(inputs, tests, asked)
        prediction.notes.extend(self._notes)
        write_page(folder.results, self.table.name, prediction, run.backtests, metrics)
        return prediction, metrics

    def _make(self, seasons: list[int], tests: Backtests) -> tuple[CombinedRun, dict[str, Any]]:
        """Back-test the candidates that suit the data, weigh them, and store the run and its metrics."""
        inputs, options = self.inputs, self.options
        arguments = self.horizon, seasons, options.seed, self.device
        candidates = [CANDIDATES[name](*arguments) for name in self._kinds]
        for one in candidates:
            if isinstance(one, Pretrained):
                one.weights, one.origin = self._weights, self._kinds[one.name]
        deadline = self.started + options.time_limit - _SECONDS_A_STEP * len(tests.panel) * self.horizon
        candidates, dropped = self._try(tests, list(filter(tests.suits, candidates)), deadline)
        blend, combined = fit_blend(tests, candidates, inputs.never_negative.ravel())
        ids, layout = inputs.spans.ids, self.table.layout
        run = CombinedRun(self.folder, layout, ids, candidates, blend, combined, inputs.processing)
        origins = {one.name: len(one.origins_among(tests.shifts)) for one in candidates}
        metrics = {
            "status": "finished",
            "leaderboard": score(tests, [one.name for one in candidates], blend, combined),
            "per_line": {
                "id": [name for name in ids for _ in layout.targets],
                "target": list(layout.targets) * len(ids),
                "mase": mase(tests, combined).tolist(),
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
        return run, metrics

    def _plan(self, workers: Workers) -> tuple[list[int], Backtests]:
        """The seasons, and back-tests at origins that suit the series' lengths."""
        given = self.options.season
        seasons = [] if given == 1 else [given] if given else seasons_of_clock(self.table, 0)
        panel = Panel(self.inputs, seasons)
        sample = sample_at(panel, panel.have_say, 0)
        if not given:
            seasons = seasons_of_clock(self.table, typical_length(sample))
        shifts = plan_shifts(sample, self.horizon)
        if not (given or self.table.layout.is_dated or seasons):
            # From the earliest origin's rows, so that no back-test learns it from its own future.
            seasons = seasons_of_values(sample_at(panel, panel.have_say, max(shifts, default=0)))
        panel = Panel(self.inputs, seasons)
        return seasons, Backtests(panel, panel.have_say, shifts, workers, self.options.quiet)

    def _try(
        self, tests: Backtests, candidates: Sequence[Candidate], deadline: float
    ) -> tuple[list[Candidate], dict[str, str | None]]:
        """In rounds, so that the costly never starve the cheap: the quick, the others, the pretrained."""
        kept, dropped = list[Candidate](), dict[str, str | None]()
        for (_, loads), group in itertools.groupby(candidates, lambda one: (one.is_quick, one.is_pretrained)):
            together = list(group)
            names = [one.name for one in together]
            if kept and time.monotonic() + (_SECONDS_TO_LOAD if loads else 0) > deadline:
                dropped |= dict.fromkeys(names)
                continue
            self.say(f"Back-testing {', '.join(names)} on {len(tests.panel):,} series.")
            finished, causes = tests.run_together(together, deadline)
            kept += finished
            dropped |= {name: causes[name] for name in names if name in causes}
        return kept, dropped

    def _notes_on(self, dropped: Mapping[str, str | None]) -> list[str]:
        notes = [f"{name} failed, and is dropped: {cause}" for name, cause in dropped.items() if cause]
        late = [name for name, cause in dropped.items() if not cause]
        if late:
            notes.append(f"Dropped to keep to --time_limit {self.options.time_limit:g}: {', '.join(late)}.")
        return [note.replace("--weights", "--pretrained") for note in notes]

    def _description(self) -> dict[str, Any]:
        table, options = self.table, self.options
        return {
            "kind": COMBINATION,
            "name": self.folder.name,
            "command": shlex.join(["python", "run.py", "forecast", *spell_flags(self.given)]),
            "checkpoints": relative_path(self.folder.checkpoints, self.folder.results),
            "options": {
                "forecast": dataclasses.asdict(options),
                "treatment": dataclasses.asdict(self.inputs.processing),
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
