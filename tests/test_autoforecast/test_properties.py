"""What holds of any file: no origin sees later rows, and no column costs another anything."""

import numpy as np
import pandas as pd
import pytest
from test_autoforecast.test_proportion import KINDS, disturbed, drawn

from distdf.exp import forecast
from distdf.exp.autoforecast import forecaster
from distdf.exp.autoforecast.candidates import CANDIDATES

pytestmark = pytest.mark.usefixtures("quickest")


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_rows_after_an_origin_change_nothing_at_it(seed, monkeypatch, quickest):
    random, seen, fit_blend = np.random.default_rng(seed), [], forecaster.fit_blend
    frame, horizon = drawn(random)
    total = np.resize(random.uniform(1, 2, 11).cumsum(), len(frame))
    frame = frame.assign(z=frame["y"].to_numpy()[::-1], total=total)[:-horizon]
    frame.loc[random.integers(1, len(frame) // 2, 3), "z"] = np.nan
    shifts = [2 * horizon // 3 + 4, 4, 2]

    def spy(tests, *arguments):
        blend, combined = fit_blend(tests, *arguments)
        stats = [part for own in tests.stats[:2] for part in own]
        made = [combined, *(work.backtests for work in tests.works.values())]
        seen.append(([own[:2] for own in (*made, tests.naive_errors)] + stats, tests.labels))
        return blend, combined

    quickest["Ridge"] = CANDIDATES["Ridge"]
    monkeypatch.setattr(forecaster, "fit_blend", spy)
    monkeypatch.setattr(forecaster, "plan_shifts", lambda *arguments: shifts)
    changed = frame.copy()
    changed.iloc[-4:, 1:] *= [[[40, 1, 0.1], [0, 1e4, 3], [1e-3, 0, -1]][seed % 3]] * random.uniform(
        1, 2, (4, 3)
    )
    for own in frame, changed:
        forecast(own, horizon, jobs=1, quiet=True)
    (before, _), (after, labels) = seen
    for one, other in zip(before, after, strict=True):
        np.testing.assert_array_equal(one, other)
    np.testing.assert_array_equal(labels[1, :, :4].T, changed.iloc[-4:, 1:])


@pytest.mark.parametrize("seed", range(3))
def test_a_late_an_ended_and_a_sparse_column_change_no_other(seed, quickest):
    random = np.random.default_rng(seed)
    frame, horizon = drawn(random)
    frame = frame[:-horizon].assign(y=disturbed(KINDS[seed], frame["y"].to_numpy(), horizon, random)[0])
    rows, other = np.arange(len(frame)), 50 + random.normal(size=len(frame))
    spans = {"late": rows > 0.6 * len(rows), "ended": rows < 5, "sparse": rows % 9 == 0}
    wider = frame.assign(**{name: np.where(is_in, other, np.nan) for name, is_in in spans.items()})
    quickest["Ridge"] = CANDIDATES["Ridge"]
    alone, beside = (forecast(own, horizon, 80, jobs=1, quiet=True) for own in (frame, wider))
    pd.testing.assert_frame_equal(beside[alone.columns], alone, rtol=1e-4)
    assert beside[["late", "sparse"]].stack().between(42, 58).all()
    assert beside["ended"].isna().all() or len(rows) < 60
