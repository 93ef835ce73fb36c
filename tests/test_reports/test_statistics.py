import numpy as np
import pytest
from scipy import stats

from distdf.exp.reports import Run, paired_difference
from distdf.exp.reports.cells import gather
from distdf.exp.reports.comparisons import compare


def test_the_interval_is_scipys_paired_one_over_shared_seeds():
    difference = paired_difference({1: 0.41, 2: 0.52, 3: 0.38, 9: 7.0}, {3: 0.40, 2: 0.53, 1: 0.44, 8: 0.0})
    expected = stats.ttest_rel([0.41, 0.52, 0.38], [0.44, 0.53, 0.40]).confidence_interval()
    assert difference.interval == pytest.approx(tuple(expected))
    assert (difference.seeds, difference.percent) == (3, pytest.approx(-100 * 0.06 / 1.37))


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        ({1: 0.1}, "one seed: noise unknown"),
        ({1: 0.4, 2: 0.5}, "within noise"),
        ({1: 0.3, 2: 0.401}, "better"),
        ({1: 0.5, 2: 0.601}, "worse"),
    ],
)
def test_verdicts(errors, verdict):
    assert paired_difference(errors, {1: 0.4, 2: 0.5}).verdict == verdict


def test_no_shared_seed_gives_no_difference():
    assert paired_difference({1: 0.4}, {2: 0.4}) is None


def test_without_a_true_difference_95_percent_of_intervals_cover_zero():
    """A seed's luck is shared by both objectives, and an objective's by its horizons."""
    seeds = 3
    random, covered = np.random.default_rng(seeds), {"96": [], "Avg": []}
    for _ in range(2000):
        errors = 0.4 + sum(
            random.normal(0, 0.003, shape) for shape in [(seeds, 1, 1), (seeds, 2, 1), (seeds, 2, 4)]
        )
        runs = [
            Run(
                "ETTh1",
                "M",
                ("DF", "DistDF")[loss],
                96,
                (96, 192, 336, 720)[horizon],
                seed,
                "finished",
                metrics={"mse": mse},
            )
            for (seed, loss, horizon), mse in np.ndenumerate(errors)
        ]
        for comparison in compare(gather(runs)[0]):
            if comparison.cell.place.horizon in covered:
                covered[comparison.cell.place.horizon].append(comparison.verdict("mse") == "within noise")
    coverage = {horizon: float(np.mean(hits)) for horizon, hits in covered.items()}
    print(f"{seeds} seeds: {coverage}")
    assert coverage == pytest.approx({"96": 0.95, "Avg": 0.95}, abs=0.015)
