"""Runs gathered into cells. The runs of a cell differ in their seed and in nothing else.

Whatever else differs goes into a label. Settings may change from one horizon to the next without one,
as the published settings do: a label appears once two settings compete for the same cell.
"""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from distdf._groups import grouped
from distdf.data_provider import CATALOGUE
from distdf.exp.reports.runs import DIVERGED, FINISHED, UNFINISHED, Run

Method = tuple[str, str, str]  # the labels of a model, an objective and a look-back
_LABELLED_APART = ("rollout_step", "probabilistic", "percent", "noise", "missing_rate", "corruption_seed")


class Place(NamedTuple):
    """A cell's labels."""

    dataset: str
    model: str
    loss: str
    history: str
    horizon: str
    condition: str = ""


@dataclass(frozen=True)
class Cell:
    place: Place
    runs: tuple[Run, ...]
    horizons: tuple[int, ...]  # several in an average
    variant: tuple[str, ...]  # the settings that its label names
    folds: int = 1  # several in a mean over folds

    @property
    def example(self) -> Run:
        return self.runs[0]

    @property
    def method(self) -> Method:
        return self.place[1:4]

    @property
    def is_average(self) -> bool:
        return len(self.horizons) > 1

    @property
    def diverged(self) -> bool:
        return any(run.status == DIVERGED for run in self.runs)

    @property
    def has_seen_data(self) -> bool:
        return any(run.has_seen_data for run in self.runs)

    @property
    def is_ranked(self) -> bool:
        return not (self.diverged or self.has_seen_data)

    def mean(self, metric: str) -> float | None:
        errors = self.by_seed(metric)
        return fmean(errors.values()) if errors else None

    def by_seed(self, metric: str) -> dict[int, float]:
        """Each seed's error. In an average, only seeds that finished at every horizon and fold count."""
        return {
            seed: fmean([run.metrics[metric] for run in runs])
            for seed, runs in self._whole_seeds.items()
            if all(metric in run.metrics for run in runs)
        }

    @functools.cached_property
    def _whole_seeds(self) -> dict[int, list[Run]]:
        seeds = sorted(grouped(self.runs, lambda run: run.seed).items())
        return {seed: runs for seed, runs in seeds if len(runs) == len(self.horizons) * self.folds}

    def by_window(self, metric: str, seeds: Collection[int]) -> np.ndarray | None:
        """The error of each test window, in time order, as the mean over `seeds`. None if a run lacks it.

        An average has the windows at which all its horizons start, and folds follow each other.
        """
        runs = [run for run in self.runs if run.seed in seeds]
        if not runs or any(metric not in run.windows for run in runs):
            return None
        folds = []
        for fold in grouped(runs, lambda run: run.fold).values():
            shared = min(len(run.windows[metric]) for run in fold)
            folds.append(np.mean([run.windows[metric][:shared] for run in fold], axis=0, dtype=float))
        return np.concatenate(folds)

    @property
    def trouble(self) -> str:
        """What kept runs out of the mean, such as "1 diverged", or nothing."""
        counts = Counter(run.status for run in self.runs if run.status != FINISHED)
        if self.by_seed("mse"):
            return ", ".join(f"{count} {status}" for status, count in counts.items())
        return "incomplete" if self.is_average or self.folds > 1 else ", ".join(counts)


def varying(options: Sequence[Mapping[str, str]]) -> list[str]:
    names = dict.fromkeys(name for each in options for name in each)
    return [name for name in names if len({each.get(name, "") for each in options}) > 1]


def gather(runs: Sequence[Run], always_label: Sequence[str] = ()) -> tuple[list[Cell], list[str]]:
    """The cells, averages over horizons included, and notes on the runs that were left out."""
    cells: list[Cell] = []
    notes: list[str] = []
    objectives = {model: {run.loss for run in own} for model, own in grouped(runs, _model_label).items()}
    for dataset, on_data in _by_dataset(runs).items():
        horizons, average = _averaged(on_data)
        lines = grouped(on_data, lambda run: (_model_label(run), run.loss, run.history))
        for (model, loss, history), line in lines.items():
            for (variant, label), alike in _by_variant(_without_strays(line, notes), always_label).items():
                # Beside other objectives, a model keeps one name, so that they can be compared on it.
                if len(objectives[model]) == 1 and not alike[0].loss_settings.keys() & set(variant):
                    place = Place(dataset, _labelled(model, label), loss, history, average)
                else:
                    place = Place(dataset, model, _labelled(loss, label), history, average)
                for condition, own in grouped(alike, lambda run: run.condition).items():
                    whole = Cell(place._replace(condition=condition), tuple(own), horizons, variant)
                    cells += _by_horizon(whole, notes)
    return cells, notes


def fold_means(cells: Sequence[Cell]) -> list[Cell]:
    """A cell for the mean of every cell's folds, where all of them were run."""

    def of_mean(cell: Cell) -> Place:
        dataset = re.sub(r"fold \d+/(\d+)\)$", r"mean of \1 folds)", cell.place.dataset)
        return cell.place._replace(dataset=dataset)

    in_time_order = sorted(cells, key=lambda cell: cell.example.fold.zfill(len("50/50")))
    return [
        replace(folds[0], place=place, runs=tuple(run for own in folds for run in own.runs), folds=len(folds))
        for place, folds in grouped(in_time_order, of_mean).items()
        if len(folds) > 1 and folds[0].example.fold.endswith(f"/{len(folds)}")
    ]


def _by_horizon(line: Cell, notes: list[str]) -> list[Cell]:
    """A cell for each horizon of the line's runs, and their average over the line's own `horizons`."""
    seeds = {
        horizon: _one_per_seed(repeats, notes)
        for horizon, repeats in grouped(line.runs, lambda run: run.pred_len).items()
    }
    cells = [
        Cell(line.place._replace(horizon=str(horizon)), runs, (horizon,), line.variant)
        for horizon, runs in seeds.items()
    ]
    averaged = tuple(run for horizon in line.horizons for run in seeds.get(horizon, ()))
    return [*cells, replace(line, runs=averaged)] if line.is_average and averaged else cells


def standard_horizons(run: Run) -> tuple[int, ...]:
    if run.dataset in CATALOGUE:
        return CATALOGUE[run.dataset].horizons
    return tuple(run.config.get("data", {}).get("layout", {}).get("horizons") or ())  # of a user's own set


def _averaged(runs: Sequence[Run]) -> tuple[tuple[int, ...], str]:
    """The horizons of a data set's average, and its label."""
    present, standard = {run.pred_len for run in runs}, standard_horizons(runs[0])
    horizons = standard if standard and present >= set(standard) else tuple(sorted(present))
    return horizons, "Avg" if present == set(standard) else f"Avg ({', '.join(map(str, horizons))})"


def _by_dataset(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Runs by the name of their data, followed by whatever sets them apart from others of that name."""
    labelled = defaultdict(list)
    for (name, _), namesakes in grouped(runs, lambda run: (run.dataset, bool(run.fold))).items():
        protocols = [run.protocol for run in namesakes]
        keys = _readable([key for key in varying(protocols) if key not in _LABELLED_APART], protocols)
        for run in namesakes:
            shown = [key for key in keys if run.is_trial or key not in ("max_steps", "eval_stride")]
            words = "trial" if run.is_trial else "", _named(run.protocol, [*shown, *run.hardships])
            labelled[_labelled(name, *words, run.fold and f"fold {run.fold}")].append(run)
    return labelled


def _model_label(run: Run) -> str:
    name = " + ".join(filter(None, [run.model, run.protocol.get("probabilistic")]))
    return _labelled(name, _named(run.protocol, ["rollout_step"]) if run.protocol.get("rollout_step") else "")


def _by_variant(line: Sequence[Run], always: Sequence[str]) -> dict[tuple[tuple[str, ...], str], list[Run]]:
    contested = [
        name
        for rivals in grouped(line, lambda run: (run.pred_len, run.condition)).values()
        for name in varying([run.all_settings for run in rivals])
    ]
    wanted = [name for name in always if line[0].loss != "DF" and name in line[0].all_settings]
    names = _readable(list(dict.fromkeys([*wanted, *contested])), [run.all_settings for run in line])
    return grouped(line, lambda run: (names, _named(run.all_settings, names)))


def _readable(names: Sequence[str], options: Sequence[Mapping[str, str]]) -> tuple[str, ...]:
    """The names without those of hashes, if the others tell the options apart as well."""
    plain = [name for name in names if name not in ("data", "test_data", "origin")]
    is_enough = len({_named(own, plain) for own in options}) == len({_named(own, names) for own in options})
    return tuple(plain if is_enough else names)


def _without_strays(line: Sequence[Run], notes: list[str]) -> list[Run]:
    """An unfinished run with settings of its own, such as a search leaves behind, splits no cell."""
    ended = grouped((run for run in line if run.status != UNFINISHED), lambda run: run.pred_len)
    kept = [
        run
        for run in line
        if run.status != UNFINISHED
        or any(run.all_settings == other.all_settings for other in ended.get(run.pred_len, [run]))
    ]
    if len(kept) < len(line):
        notes.append("Unfinished runs whose settings no ended run shares are listed in runs.csv only.")
    return kept


def _one_per_seed(runs: Sequence[Run], notes: list[str]) -> tuple[Run, ...]:
    chosen = []
    for _, repeats in sorted(grouped(runs, lambda run: run.seed).items()):
        first, *others = [run for run in repeats if run.status in (FINISHED, DIVERGED)] or repeats[:1]
        chosen.append(first)
        notes += [
            f"{run.folder} repeats the settings and seed of {first.folder}: only the latter counts."
            for run in others
        ]
    return tuple(chosen)


def _named(options: Mapping[str, str], names: Iterable[str]) -> str:
    return ", ".join(f"{name}={options.get(name) or 'none'}" for name in names)


def _labelled(name: str, *labels: str) -> str:
    return f"{name} ({', '.join(filter(None, labels))})" if any(labels) else name
