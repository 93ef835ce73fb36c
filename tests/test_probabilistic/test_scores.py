import math
import sys

import numpy as np
import pytest

from distdf.exp.probabilistic.scores import SampleScores


def draw(count=30, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(6, 3, 5, count)).astype("f"), random.normal(0.2, 1.5, (6, 3, 5)).astype("f")


def scored(*batches):
    scores = SampleScores()
    for batch in batches:
        scores.add(*batch)
    report = scores.report()
    return report.pop("coverage") | report


@pytest.mark.parametrize("count", [2, 7, 100])
def test_the_scores_agree_with_scoringrules(count, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)  # or importing it compiles for seconds
    rules = pytest.importorskip("scoringrules")
    samples, label = draw(count)
    report, levels = scored((samples, label)), np.arange(1, 20) / 20
    samples, label = samples.astype(float), label.astype(float)
    expected = rules.crps_ensemble(label, samples, estimator="nrg", backend="numpy").mean()
    assert report["crps"] == pytest.approx(expected, rel=1e-6)
    for name, axes in (("crps_sum", 1), ("crps_sum_d3u", (1, 2))):
        quantiles = np.moveaxis(np.quantile(samples.sum(axes), levels, axis=-1), 0, -1)
        losses = rules.crps_quantile(label.sum(axes), quantiles, levels, backend="numpy")
        assert report[name] == pytest.approx(losses.sum() / np.abs(label.sum(axes)).sum(), rel=1e-6)


def test_crps_of_a_known_case():
    report = scored((np.array([[[[3.0, 1.0]]]]), np.array([[[0.0]]])))
    assert report["crps"] == 1.5 and math.isnan(report["crps_sum"])


def test_calibrated_samples_cover_their_level_less_the_finite_sample_loss():
    random = np.random.default_rng(0)
    report = scored((random.normal(size=(400, 5, 20, 100)), random.normal(size=(400, 5, 20))))
    for level in (50, 80, 95):
        assert report[str(level)] == pytest.approx(level / 100 * 99 / 101, abs=0.007)


def test_batching_changes_nothing_and_the_samples_stay_as_they_were():
    samples, label = draw()
    in_parts = scored((samples[:1], label[:1]), (samples[1:], label[1:]))
    assert in_parts == pytest.approx(scored((samples, label)))
    assert np.array_equal(samples, draw()[0])


def test_filled_labels_are_left_out():
    samples, label = draw()
    observed = np.ones(label.shape, bool)
    observed[:, 0], observed[5] = False, False
    report = scored((samples, np.where(observed, label, 1e6), observed))
    assert report == pytest.approx(scored((samples[:5, 1:], label[:5, 1:])))
