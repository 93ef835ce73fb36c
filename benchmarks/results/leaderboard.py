"""The leaderboard: each model's mean over the four horizons, as tables and as a picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev

from benchmarks.results.published import BEST_PUBLISHED, BEST_WITH_TUNED_HISTORY, DATASETS, PAPERS_BEST
from benchmarks.results.rows import HORIZONS, Row
from distdf.exp.reports import markdown_table, paired_difference
from distdf.exp.reports.cells import grouped
from distdf.exp.store.plots import FORECAST, OBSERVED, figure_file

OURS = "PhaseMLP"
_TOP = 3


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
        return self.model if self.loss == "DF" else f"{self.model} with {self.loss}"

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


def standings(rows: Sequence[Row], study: str = "leaderboard") -> list[Standing]:
    """By data set, and then from the lowest MSE up."""
    own = sorted((row for row in rows if row["study"] == study), key=lambda row: int(row["pred_len"]))
    found = []
    for (dataset, model, loss), alike in grouped(own, _entrant).items():
        seeds = grouped(alike, lambda row: row["seed"]).values()
        if whole := [rows for rows in seeds if tuple(row["pred_len"] for row in rows) == HORIZONS]:
            found.append(Standing(dataset, model, loss, whole))
    return sorted(found, key=lambda one: (one.dataset, one.mean()))


def leaderboard_table(board: Sequence[Standing]) -> str:
    header = ["Data", "Model", "Seeds", "MSE", "MAE", "MSE, unused rows", "Parameters", "Training, s"]
    rows = [
        [
            f"**{one.dataset}**" if place == 0 else "",
            one.name,
            str(len(one.seeds)),
            one.spelled_mse(),
            f"{one.mean('mae'):.4f}",
            "" if one.unused_mse is None else f"{one.unused_mse:.4f}",
            f"{int(one.seeds[0][-1]['parameters']):,}",
            _seconds(one.seconds),
        ]
        for rivals in grouped(board, lambda one: one.dataset).values()
        for place, one in enumerate(rivals)
    ]
    return markdown_table(header, rows, 2)


def top_table(board: Sequence[Standing]) -> str:
    """The models that have every data set, by their mean MSE."""
    whole = [own for own in grouped(board, lambda one: one.name).values() if len(own) == len(DATASETS)]
    rows = [
        [own[0].name, *(f"{one.mean():.3f}" for one in own), _seconds(sum(one.seconds for one in own))]
        for own in sorted(whole, key=lambda own: fmean(one.mean() for one in own))[:_TOP]
    ]
    others = {"The DistDF paper's best": PAPERS_BEST, "The best published that we found": BEST_PUBLISHED}
    rows += [[name, *(f"{mse:.3f}" for mse in figures.values()), ""] for name, figures in others.items()]
    return markdown_table(["Test MSE", *DATASETS, "Training, s"], rows)


def lookback_table(board: Sequence[Standing]) -> str:
    rows = []
    for name, own in sorted(grouped(board, lambda one: one.name).items()):
        cells = {one.dataset: f"{one.spelled_mse()} ({_histories(one)})" for one in own}
        rows.append([name, *(cells.get(dataset, "not run") for dataset in DATASETS)])
    rows.append(["The best published", *(f"{mse:.3f}" for mse in BEST_WITH_TUNED_HISTORY.values())])
    return markdown_table(["Test MSE (look-back)", *DATASETS], rows)


def draw(board: Sequence[Standing], path: Path) -> None:
    models = list(dict.fromkeys([OURS, *sorted(one.model for one in board)]))
    with figure_file(path, 11, 3.4) as figure:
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


def _entrant(row: Row) -> tuple[str, str, str]:
    return row["dataset"], row["model"], row["loss"]


def _histories(standing: Standing) -> str:
    lengths = sorted({int(row["seq_len"]) for row in standing.seeds[0]})
    return " to ".join(map(str, dict.fromkeys([lengths[0], lengths[-1]])))


def _seconds(seconds: float) -> str:
    return f"{seconds:,.0f}" if seconds >= 10 else f"{seconds:.1f}"
