import numpy as np
import pytest
from scipy.stats import rankdata, ttest_1samp
from statsmodels.stats.multitest import multipletests
from test_benchmarks.test_results_page import table_row

from benchmarks.results.cells import Cell
from benchmarks.results.objectives import first_to_try, objectives_table, records_of
from benchmarks.results.studies import STUDIES
from distdf.exp.sweeps.recipe import Recipe
from distdf.losses import loss_names

PAIRS = [(model, dataset) for model in ("A", "B") for dataset in ("ETTh1", "ETTh2")]


def cells(loss, errors, swings=None):
    """`errors` is [pair, seed], and `swings` are added to them along the test period."""
    study = "control" if loss == "DF" else "objectives"

    def stretches(own):
        return {} if swings is None else dict(enumerate(own[:, None] + swings))

    return [
        Cell(study, dataset, model, "96", loss, "", dict(enumerate(own)), {}, by_stretch=stretches(own))
        for (model, dataset), own in zip(PAIRS, errors, strict=False)
    ]


def test_changes_ranks_and_verdicts_are_those_of_scipy_and_statsmodels():
    random = np.random.default_rng(0)
    plain = random.uniform(0.2, 0.5, (4, 1)) + random.normal(0, 0.01, (4, 3))
    effects = np.linspace(-0.02, 0.02, 12)[:, None, None]
    others = plain * (1 + effects + random.normal(0, 0.005, (12, 4, 3)))
    every = cells("DF", plain) + [cell for name, own in enumerate(others) for cell in cells(str(name), own)]
    records = {one.loss: one for one in records_of(every)}
    changes = 100 * (others / plain - 1)
    ranks = rankdata(np.vstack([changes.mean(2), np.zeros(4)]), axis=0).mean(1)
    p_values = ttest_1samp(changes.mean(1), 0, axis=1).pvalue
    is_clear = multipletests(p_values, method="holm")[0]
    assert 0 < is_clear.sum() < (p_values < 0.05).sum()  # so the correction matters here
    for name, change in enumerate(changes.mean((1, 2))):
        verdict = ("better" if change < 0 else "worse") if is_clear[name] else "within noise"
        own = records[str(name)]
        assert (own.change(), own.rank, own.verdict) == (pytest.approx(change), ranks[name], verdict)


def test_an_objective_that_lacks_a_pair_moves_no_rank_and_is_not_advised():
    plain, noise = np.full((4, 3), 0.4), np.array([-1e-4, 0, 1e-4])
    every = cells("DF", plain) + cells("Part", plain[:2] / 2 + noise) + cells("DistDF", plain + 0.04 + noise)
    records = records_of(every)
    assert [(one.loss, one.rank) for one in records] == [("DF", 1), ("DistDF", 2), ("Part", 1)]
    assert "none beats DF beyond noise" in first_to_try(every) and "Part" not in first_to_try(every)
    assert table_row(objectives_table(records, {}), "Part")[1:4] == ["-50.0%", "-50.0%", "-50.0%"]
    advice = first_to_try(every + cells("MAE", plain - 0.02 + noise))
    assert (
        "MAE (-5.0%)" in advice
        and "noise: MAE." in advice
        and "DistDF changes it by +10.0% (worse)" in advice
    )


@pytest.mark.parametrize(("swing", "verdict"), [(0.001, "better"), (0.1, "within noise")])
def test_a_gain_on_every_seed_must_also_hold_along_the_test_period(swing, verdict):
    plain, noise = np.full((4, 3), 0.4), np.array([-1e-4, 0, 1e-4])
    every = cells("DF", plain, np.zeros(24)) + cells(
        "MAE", plain - 0.01 + noise, swing * np.linspace(-1, 1, 24)
    )
    assert records_of(every)[0].verdict == verdict


def test_the_study_has_every_objective_and_differs_from_its_control_in_nothing_else():
    runs, control = (Recipe.read(STUDIES / f"{name}.yaml").runs({}) for name in ("objectives", "control"))
    assert {flags["loss"] for flags in runs + control} == set(loss_names())
    assert all(flags | {"loss": "DF"} in control for flags in runs)
