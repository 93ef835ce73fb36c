"""Recipes ranked by validation MSE over the horizons. Kept for its released names: no study uses it now."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from benchmarks.results.rows import HISTORY, HORIZONS, Row
from distdf.exp.reports import markdown_table, paper_figure


@dataclass(frozen=True)
class Contender:
    name: str
    val_mse: float
    mse_by_horizon: list[float]
    mae: float

    @property
    def mse(self) -> float:
        return fmean(self.mse_by_horizon)


def contenders_of(runs: Sequence[Row], ensembles: Sequence[Row]) -> dict[str, list[Contender]]:
    """By data set, the recipes that have all four horizons, from the lowest validation MSE up."""
    recipes: dict[tuple[str, str], dict[str, Row]] = defaultdict(dict)
    for row in runs:
        if row["study"] == "beyond":
            recipes[row["dataset"], f"{row['model']} with {row['loss']}"][row["pred_len"]] = row
    for row in ensembles:
        recipes[row["dataset"], f"Ensemble of {row['members']}: {row['ensemble']}"][row["pred_len"]] = row
    ranked = defaultdict(list)
    for (dataset, name), rows in recipes.items():
        if rows.keys() >= set(HORIZONS):
            val_mse, mse, mae = (
                [float(rows[horizon][score]) for horizon in HORIZONS] for score in ("val_mse", "mse", "mae")
            )
            ranked[dataset].append(Contender(name, fmean(val_mse), mse, fmean(mae)))
    return {dataset: sorted(ranked[dataset], key=lambda own: own.val_mse) for dataset in sorted(ranked)}


def verdict(dataset: str, contenders: Sequence[Contender]) -> str:
    chosen, target = contenders[0], paper_figure(dataset, "Fredformer", "DistDF", HISTORY, "avg")["mse"]
    # The paper gives three decimals, so a finer margin is no win.
    rounded = round(chosen.mse, 3)
    outcome = "beats" if rounded < target else "ties" if rounded == target else "does not beat"
    text = (
        f"**On {dataset}, the recipe that validation chose {outcome} the paper's best average**: "
        f"{chosen.mse:.4f} against {target:.3f} ({chosen.name})."
    )
    lower = sum(round(other.mse, 3) < target for other in contenders)
    if lower and outcome != "beats":
        text += (
            f" {lower} of the {len(contenders)} recipes do score lower than the paper, "
            "but to name one of them would be to choose on the test split."
        )
    return text


def contest_table(contenders: Sequence[Contender]) -> str:
    header = ["Recipe", "Validation MSE", *(f"T = {horizon}" for horizon in HORIZONS), "Test MSE", "Test MAE"]
    rows = [
        [own.name, *(f"{score:.4f}" for score in (own.val_mse, *own.mse_by_horizon, own.mse, own.mae))]
        for own in contenders
    ]
    rows[0] = [f"**{text}**" for text in rows[0]]
    return markdown_table(header, rows)
