import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from distdf.exp.reports import Run, paired_difference
from distdf.exp.reports.cells import gather
from distdf.exp.reports.comparisons import compare
from distdf.exp.reports.layouts import LAYOUTS
from distdf.exp.reports.ranks import ranking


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
        for comparison in compare(gather(runs)[0], metrics=()):
            if comparison.cell.place.horizon in covered:
                low, high = comparison.difference("mse").interval
                covered[comparison.cell.place.horizon].append(low <= 0 <= high)
    coverage = {horizon: float(np.mean(hits)) for horizon, hits in covered.items()}
    print(f"{seeds} seeds: {coverage}")
    assert coverage == pytest.approx({"96": 0.95, "Avg": 0.95}, abs=0.015)


def cells_of(errors):
    """`errors` is [seeds, objectives, metrics], and the first objective is DF."""
    runs = [
        Run("x", "M", f"L{loss}" if loss else "DF", 8, 8, seed, "finished", metrics={"mse": mse, "mae": mae})
        for seed, of_seed in enumerate(errors.tolist())
        for loss, (mse, mae) in enumerate(of_seed)
    ]
    return gather(runs)[0]


def test_p_values_are_scipys_and_holms_are_statsmodels():
    errors = np.random.default_rng(0).normal(0.4, 0.01, (5, 7, 2)) + 0.008 * np.arange(7)[:, None]
    raw = stats.ttest_rel(errors[:, 1:], errors[:, :1].repeat(6, 1)).pvalue.ravel()
    rejected, corrected, *_ = multipletests(raw, method="holm")
    tests = [(each, metric) for each in compare(cells_of(errors)) for metric in ("mse", "mae")]
    assert [each.difference(metric).p_value for each, metric in tests] == pytest.approx(raw)
    assert [each.p_values[metric].holm for each, metric in tests] == pytest.approx(corrected)
    assert [each.verdict(metric) == "worse" for each, metric in tests] == rejected.tolist()
    assert 0 < rejected.sum() < (raw < 0.05).sum()


def test_ten_corrected_comparisons_rarely_give_any_false_verdict(monkeypatch):
    monkeypatch.setattr("gc.collect", lambda: 0)  # statsmodels collects at each of these many calls
    random, any_verdict = np.random.default_rng(0), []
    for _ in range(2000):
        errors = 0.4 + random.normal(0, 0.003, (3, 1, 1)) + random.normal(0, 0.003, (3, 11, 2))
        comparisons = compare(cells_of(errors), metrics=("mse", "mae"))
        tests = [(each, metric) for each in comparisons for metric in ("mse", "mae")]
        any_verdict.append(any(each.verdict(metric) != "within noise" for each, metric in tests))
    print(f"any false verdict: {np.mean(any_verdict)}")
    assert len(comparisons) == 10 and 0.02 < np.mean(any_verdict) <= 0.06


def test_ranks_match_an_example_worked_by_hand():
    """Rank sums 7, 12, 17 on six sets: χ² = 12 / (6·3·4) · (49 + 144 + 289) - 3·6·4 = 25/3, so p = e^(-25/6).

    The critical difference is 2.343 · √(3·4 / (6·6)) = 1.353, with 2.343 = 3.314 / √2 from the range's table.
    """
    rows = [[1, 2, 3]] * 4 + [[2, 1, 3], [1, 3, 2]]
    runs = [
        Run(
            f"set{number}", "M", loss, 8, horizon, 1, "finished", metrics={"mse": 10**number * rank + horizon}
        )
        for number, ranks in enumerate(rows)
        for loss, rank in zip("ABC", ranks, strict=True)
        for horizon in (1, 2)
    ]
    strays = [Run(data, "M", "D", 8, 1, 1, "finished", metrics={"mse": 0.1}) for data in ("set0", "other")]
    found = ranking(gather(runs + strays)[0], LAYOUTS[None])
    assert dict(zip(found.methods, found.mean_ranks, strict=True)) == {"A": 7 / 6, "B": 2, "C": 17 / 6}
    assert found.p_value == pytest.approx(np.exp(-25 / 6))
    assert found.critical_difference == pytest.approx(1.353, abs=1e-3)
    assert found.cliques == [(7 / 6, 2), (2, 17 / 6)] and found.left_out == ["D"]


def ranked(errors):
    runs = [
        Run(data, "M", loss, 8, 8, 1, "finished", metrics={"mse": mse})
        for data, own in errors.items()
        for loss, mse in zip("ABC", own, strict=False)
    ]
    return ranking(gather(runs)[0], LAYOUTS[None])


def test_ties_share_ranks_and_two_methods_get_the_sign_test():
    tied = ranked({"x": [1, 1, 1], "y": [2, 2, 2]})
    assert (tied.mean_ranks, tied.p_value, tied.cliques) == ([2, 2, 2], 1, [(2, 2)])
    assert ranked({str(number): [1, 2] for number in range(6)}).p_value == pytest.approx(2 / 64)
