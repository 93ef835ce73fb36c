"""The leaderboard: each model's mean over the four horizons, as tables and as a picture."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev

from benchmarks.results.published import (
    BEST_FINE_TUNED,
    BEST_PUBLISHED,
    BEST_WITH_TUNED_HISTORY,
    DATASETS,
    PAPERS_BEST,
    WIDER_HORIZON,
    WIDER_SETS,
)
from benchmarks.results.rows import ENSEMBLE, LEADERBOARD, Row, horizons_of
from distdf.exp.reports import markdown_table, paired_difference
from distdf.exp.reports.cells import grouped
from distdf.exp.store.plots import FORECAST, OBSERVED, figure_file

OURS = "PhaseMLP"
SMALL_SETS = ("Exchange", "ILI")  # only the cheap models are run on these
_TOP = 3
_NAMES = {"pulse": "PULSE, from its own repository", "fixed": "PhaseMLP with fixed constants"}
_PUBLISHED = {"The DistDF paper's best": PAPERS_BEST, "The best published that we found": BEST_PUBLISHED}


@dataclass(frozen=True)
class Standing:
    """One model on one data set. `seeds` has the four rows of each seed that has all horizons."""

    dataset: str
    model: str
    loss: str
    seeds: list[list[Row]]

    def by_seed(self, column: str) -> list[float]:
        return [fmean(float(row[column]) for row in rows) for rows in self.seeds]

    def mean(self, column: str = "mse") -> float:
        return fmean(self.by_seed(column))

    @property
    def name(self) -> str:
        study = self.seeds[0][0]["study"]
        return _NAMES.get(study) or (self.model if self.loss == "DF" else f"{self.model} with {self.loss}")

    @property
    def margin(self) -> float | None:
        """Half of the mean's 95% interval."""
        errors = dict(enumerate(self.by_seed("mse")))
        difference = paired_difference(errors, dict.fromkeys(errors, 0.0))
        return difference.margin if difference else None

    @property
    def unused_mse(self) -> float | None:
        return (
            self.mean("unused_mse") if all(row["unused_mse"] for own in self.seeds for row in own) else None
        )

    @property
    def seconds(self) -> float:
        """For all four horizons. A training that serves several counts once."""
        trainings = ({row["trained_at"]: float(row["seconds"]) for row in rows} for rows in self.seeds)
        return fmean(sum(own.values()) for own in trainings)

    def spelled_mse(self) -> str:
        errors = self.by_seed("mse")
        return f"{fmean(errors):.4f}" + (f" ± {stdev(errors):.4f}" if len(errors) > 1 else "")


def standings(rows: Sequence[Row], *studies: str) -> list[Standing]:
    """By data set, and then from the lowest MSE up. By default, those of the leaderboard."""
    own = [row for row in rows if row["study"] in (studies or LEADERBOARD)]
    own.sort(key=lambda row: int(row["pred_len"]))
    found = []
    for (dataset, model, loss), alike in grouped(own, _entrant).items():
        seeds = grouped(alike, lambda row: row["seed"]).values()
        horizons = (WIDER_HORIZON,) if dataset in WIDER_SETS else horizons_of(dataset)
        if whole := [rows for rows in seeds if tuple(row["pred_len"] for row in rows) == horizons]:
            found.append(Standing(dataset, model, loss, whole))
    return sorted(found, key=lambda one: (one.dataset, one.mean()))


def leaderboard_table(board: Sequence[Standing]) -> str:
    datasets = (*DATASETS, *SMALL_SETS, *WIDER_SETS)
    board = sorted(board, key=lambda one: one.mean())
    lowest = [rivals[0] for rivals in grouped(board, lambda one: one.dataset).values()]

    def spelled(one: Standing) -> str:
        return f"**{one.spelled_mse()}**" if one in lowest else one.spelled_mse()

    rows = [[name, *_by_dataset(own, spelled, datasets)] for name, own in _entrants(board).items()]
    return markdown_table(["Test MSE", *datasets], rows + _published(_PUBLISHED, datasets))


def details_table(board: Sequence[Standing]) -> str:
    """Over `DATASETS`, for the models that have them all."""
    with_unused = [dataset for dataset in DATASETS if dataset.startswith("ETT")]
    rows = [
        [name, f"{fmean(one.mean('mae') for one in own):.4f}"]
        + _by_dataset(own, _spelled_unused, with_unused)
        + [f"{int(own[0].seeds[0][-1]['parameters']):,}", _seconds(sum(one.seconds for one in own))]
        for name, own in _complete(board).items()
    ]
    unused = (f"Unused {dataset}" for dataset in with_unused)
    return markdown_table(["Model", "Mean test MAE", *unused, "Parameters", "Training, s"], rows)


def top_table(board: Sequence[Standing]) -> str:
    """The models that have all of `DATASETS`, by their mean MSE there."""
    datasets, entrants = (*DATASETS, *WIDER_SETS), _entrants(board)
    rows = [
        [name, *_by_dataset(entrants[name], lambda one: f"{one.mean():.3f}", datasets)]
        + [_seconds(sum(one.seconds for one in own))]
        for name, own in list(_complete(board).items())[:_TOP]
    ]
    rows += [[*row, ""] for row in _published(_PUBLISHED, datasets)]
    return markdown_table(["Test MSE", *datasets, "Training, s"], rows)


def lookback_table(
    board: Sequence[Standing], ensemble: Sequence[Standing] = (), above: Sequence[Standing] = ()
) -> str:
    """`ensemble` has that study's mean and members. A setting that the page has `above` is not repeated."""
    shown = {(one.dataset, one.model, _histories(one)) for one in above}

    def spelled(one: Standing) -> str:
        is_shown = (one.dataset, one.model, _histories(one)) in shown
        return f"{'as above' if is_shown else one.spelled_mse()} ({_histories(one)})"

    rows = [
        [f"{name} (look-back)", *_by_dataset(own, spelled)]
        for name, own in sorted(grouped(board, lambda one: one.name).items())
    ]
    by_model = grouped(ensemble, lambda one: one.model)
    members = [one for one in ensemble if one.model != ENSEMBLE and one.unused_mse is not None]
    by_dataset = grouped(members, lambda one: one.dataset).values()
    rows += [
        ["TTM, fine-tuned", *_by_dataset(by_model.get("TTM", ()), Standing.spelled_mse)],
        ["**The ensemble**", *_by_dataset(by_model.get(ENSEMBLE, ()), Standing.spelled_mse)],
        *_published({"Best published, from scratch": BEST_WITH_TUNED_HISTORY}, DATASETS),
        *_published({"Best published, large and fine-tuned": BEST_FINE_TUNED}, DATASETS),
        ["Unused rows: the ensemble", *_by_dataset(by_model.get(ENSEMBLE, ()), _spelled_unused)],
        [
            "Unused rows: its best member there",
            *_by_dataset(
                [min(own, key=lambda one: one.mean("unused_mse")) for own in by_dataset],
                lambda one: f"{_spelled_unused(one)} ({one.model})",
            ),
        ],
    ]
    return markdown_table(["MSE", *DATASETS], [row for row in rows if any(row[1:])])


def draw(board: Sequence[Standing], path: Path) -> None:
    board = [one for one in board if one.model != "Naive" and one.dataset in DATASETS]  # Naive sets the scale
    models = list(dict.fromkeys([OURS, *sorted(one.model for one in board)]))
    with figure_file(path, 13, 3.4) as figure:
        for axes, dataset in zip(figure.subplots(1, len(DATASETS)), DATASETS, strict=True):
            for one in (one for one in board if one.dataset == dataset):
                marker = "*osD^vP"[models.index(one.model) % 7]
                colour, size = (FORECAST, 13) if one.model == OURS else (OBSERVED, 5)
                axes.plot(one.seconds, one.mean(), marker, color=colour, ms=size, label=one.name)
            axes.axhline(PAPERS_BEST[dataset], color="#999999", ls="--", label="the DistDF paper's best")
            axes.set(xscale="log", xlabel="training for four horizons, s")
            axes.xaxis.set_major_formatter("{x:g}")  # the default needs math text, which our style turns off
            axes.xaxis.set_minor_formatter("")
            axes.set_title(dataset, loc="left", fontweight="bold")
            axes.margins(0.1)
        figure.axes[0].set_ylabel("test MSE")
        legend = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        labels = sorted(map(str, legend))
        figure.legend([legend[label] for label in labels], labels, loc="outside lower center", ncols=4)


def _entrants(board: Sequence[Standing]) -> dict[str, list[Standing]]:
    """By name, from the lowest mean MSE on `DATASETS` up."""

    def mean(own: Sequence[Standing]) -> float:
        return fmean([one.mean() for one in own if one.dataset in DATASETS] or [math.inf])

    return dict(sorted(grouped(board, lambda one: one.name).items(), key=lambda item: mean(item[1])))


def _complete(board: Sequence[Standing]) -> dict[str, list[Standing]]:
    entrants = _entrants([one for one in board if one.dataset in DATASETS])
    return {name: own for name, own in entrants.items() if len(own) == len(DATASETS)}


def _by_dataset(
    own: Sequence[Standing], spell: Callable[[Standing], str], datasets: Sequence[str] = DATASETS
) -> list[str]:
    cells = {one.dataset: spell(one) for one in own}
    return [cells.get(dataset, "") for dataset in datasets]


def _published(figures: Mapping[str, Mapping[str, float]], datasets: Sequence[str]) -> list[list[str]]:
    return [
        [name, *(f"{mse[dataset]:.3f}" if dataset in mse else "" for dataset in datasets)]
        for name, mse in figures.items()
    ]


def _spelled_unused(standing: Standing) -> str:
    return "" if standing.unused_mse is None else f"{standing.unused_mse:.4f}"


def _entrant(row: Row) -> tuple[str, str, str]:
    return row["dataset"], row["model"], row["loss"]


def _histories(standing: Standing) -> str:
    lengths = sorted({int(row["seq_len"]) for row in standing.seeds[0]})
    return " to ".join(map(str, dict.fromkeys([lengths[0], lengths[-1]])))


def _seconds(seconds: float) -> str:
    return f"{seconds:,.0f}" if seconds >= 10 else f"{seconds:.1f}"
