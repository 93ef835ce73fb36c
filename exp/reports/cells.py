"""Runs gathered into cells. The runs of a cell differ in their seed and in nothing else.

Whatever else differs goes into a label. Settings may change from one horizon to the next without one,
as the published settings do: a label appears once two settings compete for the same cell.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple, TypeVar

from distdf.data_provider import CATALOGUE
from distdf.exp.reports.runs import DIVERGED, FINISHED, UNFINISHED, Run

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
_MODEL_PROTOCOL = ("rollout_step", "probabilistic")


class Place(NamedTuple):
    """A cell's labels."""

    dataset: str
    model: str
    loss: str
    history: str
    horizon: str


@dataclass(frozen=True)
class Cell:
    place: Place
    runs: tuple[Run, ...]
    horizons: tuple[int, ...]  # several in an average
    variant: tuple[str, ...]  # the settings that its label names

    @property
    def example(self) -> Run:
        return self.runs[0]

    @property
    def is_average(self) -> bool:
        return len(self.horizons) > 1

    @property
    def diverged(self) -> bool:
        return any(run.status == DIVERGED for run in self.runs)

    def by_seed(self, metric: str) -> dict[int, float]:
        """Each seed's error. In an average, only seeds that finished at every horizon count."""
        measured = grouped((run for run in self.runs if metric in run.metrics), lambda run: run.seed)
        return {
            seed: fmean(run.metrics[metric] for run in runs)
            for seed, runs in sorted(measured.items())
            if len(runs) == len(self.horizons)
        }

    @property
    def trouble(self) -> str:
        """What kept runs out of the mean, such as "1 diverged", or nothing."""
        counts = Counter(run.status for run in self.runs if run.status != FINISHED)
        if self.by_seed("mse"):
            return ", ".join(f"{count} {status}" for status, count in counts.items())
        return "incomplete" if self.is_average else ", ".join(counts)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def varying(options: Sequence[Mapping[str, str]]) -> list[str]:
    names = dict.fromkeys(name for each in options for name in each)
    return [name for name in names if len({each.get(name, "") for each in options}) > 1]


def gather(runs: Sequence[Run], always_label: Sequence[str] = ()) -> tuple[list[Cell], list[str]]:
    """The cells, averages over horizons included, and notes on the runs that were left out."""
    cells: list[Cell] = []
    notes: list[str] = []
    for dataset, on_data in _by_dataset(runs).items():
        horizons = _averaged_horizons(on_data)
        lines = grouped(on_data, lambda run: (_model_label(run), run.loss, str(run.seq_len)))
        for (model, loss, history), line in lines.items():
            for (variant, label), alike in _by_variant(_without_strays(line, notes), always_label).items():
                place = Place(dataset, model, _labelled(loss, label), history, "")
                by_horizon = {
                    horizon: _one_per_seed(repeats, notes)
                    for horizon, repeats in grouped(alike, lambda run: run.pred_len).items()
                }
                cells += [
                    Cell(place._replace(horizon=str(horizon)), seeds, (horizon,), variant)
                    for horizon, seeds in by_horizon.items()
                ]
                averaged = tuple(run for horizon in horizons for run in by_horizon.get(horizon, ()))
                if len(horizons) > 1 and averaged:
                    label = _average_label(on_data, horizons)
                    cells.append(Cell(place._replace(horizon=label), averaged, horizons, variant))
    return cells, notes


def standard_horizons(run: Run) -> tuple[int, ...]:
    return CATALOGUE[run.dataset].horizons if run.dataset in CATALOGUE else ()


def _averaged_horizons(runs: Sequence[Run]) -> tuple[int, ...]:
    present, standard = {run.pred_len for run in runs}, standard_horizons(runs[0])
    return standard if standard and present >= set(standard) else tuple(sorted(present))


def _average_label(runs: Sequence[Run], horizons: tuple[int, ...]) -> str:
    is_plain = horizons == standard_horizons(runs[0]) and all(run.pred_len in horizons for run in runs)
    return "Avg" if is_plain else f"Avg ({', '.join(map(str, horizons))})"


def _by_dataset(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Runs by the name of their data, followed by whatever sets them apart from others of that name."""
    labelled = []
    for name, namesakes in grouped(runs, lambda run: run.dataset).items():
        keys = [key for key in varying([run.protocol for run in namesakes]) if key not in _MODEL_PROTOCOL]
        readable = [key for key in keys if key != "data"]
        if len({_named(run.protocol, keys) for run in namesakes}) == len(
            {_named(run.protocol, readable) for run in namesakes}
        ):
            keys = readable
        for run in namesakes:
            shown = [key for key in keys if run.is_trial or key not in ("max_steps", "eval_stride")]
            words = ["trial" if run.is_trial else "", _named(run.protocol, shown)]
            labelled.append((_labelled(name, ", ".join(filter(None, words))), run))
    return {
        label: [run for _, run in pairs] for label, pairs in grouped(labelled, lambda pair: pair[0]).items()
    }


def _model_label(run: Run) -> str:
    name = " + ".join(filter(None, [run.model, run.protocol.get("probabilistic")]))
    return _labelled(name, _named(run.protocol, ["rollout_step"]) if run.protocol.get("rollout_step") else "")


def _by_variant(line: Sequence[Run], always: Sequence[str]) -> dict[tuple[tuple[str, ...], str], list[Run]]:
    contested = [
        name
        for rivals in grouped(line, lambda run: run.pred_len).values()
        for name in varying([run.all_settings for run in rivals])
    ]
    wanted = [name for name in always if line[0].loss != "DF" and name in line[0].all_settings]
    names = tuple(dict.fromkeys([*wanted, *contested]))
    return grouped(line, lambda run: (names, _named(run.all_settings, names)))


def _without_strays(line: Sequence[Run], notes: list[str]) -> list[Run]:
    """An unfinished run with settings of its own, such as a search leaves behind, splits no cell."""
    ended = grouped((run for run in line if run.status != UNFINISHED), lambda run: run.pred_len)
    kept = [
        run
        for run in line
        if any(run.all_settings == other.all_settings for other in ended.get(run.pred_len, [run]))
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


def _labelled(name: str, label: str) -> str:
    return f"{name} ({label})" if label else name
