"""Each column keeps its own span: one that is late, ended or sparse costs the others nothing."""

import numpy as np
import pandas as pd
import pytest
from test_data.samples import long_frame, sample_frame

from distdf.data_provider import DataOptions, Layout, future_of, load_table, reread_table

ROWS = np.arange(120)
KEPT = {"late": ROWS >= 90, "ended": ROWS < 110, "sparse": ROWS % 30 == 0, "brief": (ROWS > 9) & (ROWS < 14)}


def spans_of(frame, **flags):
    return load_table(DataOptions(**flags), frame, own_spans=True)


@pytest.mark.parametrize("kind", KEPT)
@pytest.mark.parametrize("place", [1, 4])
def test_another_column_changes_no_row_of_the_others(kind, place):
    frame, kept = sample_frame(120, "D"), KEPT[kind]
    alone = spans_of(frame)
    frame.insert(place, "other", frame["load"].where(kept))
    table = spans_of(frame)
    assert table.index.equals(alone.index)
    np.testing.assert_array_equal(np.delete(table.values, place - 1, axis=1), alone.values)
    assert np.isnan(table.values[:, place - 1]).tolist() == (kept.argmax() > ROWS).tolist()
    assert table.observed[:, place - 1].tolist() == kept.tolist()
    future = future_of(table, 3)
    assert future.times.equals(future_of(alone, 3).times)
    assert np.flatnonzero(future.ended_targets).tolist() == (
        [place - 1] if kind in ("ended", "brief") else []
    )
    assert reread_table(frame, Layout.from_dict(table.layout.to_dict())).digest == table.digest


def test_a_series_may_lack_a_column_and_ends_with_its_last_target():
    frame = long_frame({"a": 30, "b": 30}).assign(returns=[*np.arange(28) ** 2 / 7, *[np.nan] * 32])
    frame["sales"] **= 1.5
    table = spans_of(frame, id_col="store", features="S", target=["sales", "returns"])
    assert [series[1:] for series in table.series] == [(0, 30), (30, 60)]
    assert np.isnan(table.values[:, 1]).tolist() == [False] * 30 + [True] * 30
    assert future_of(table, 2).ended_targets.tolist() == [[False, False], [False, True]]


def test_a_models_table_has_no_nan_and_ends_with_the_file():
    frame = sample_frame(120, "D")
    frame = frame.assign(load=frame["load"][10:], visits=frame["visits"][:110])
    table = load_table(DataOptions(), frame)
    assert table.values.shape == (110, 3) and not np.isnan(table.values).any()
    future = future_of(table, 1)
    assert future.times[0] == frame["date"].max() + pd.Timedelta(days=1)
    assert future.ended_targets.tolist() == [[False, False, True]]


def test_the_cache_tells_the_two_tables_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("DISTDF_CACHE", str(tmp_path))
    sample_frame(120).assign(load=lambda frame: frame["load"][10:]).to_csv(tmp_path / "t.csv", index=False)
    options = DataOptions(data_path=str(tmp_path / "t.csv"))
    assert [len(load_table(options, own_spans=own).values) for own in (0, 1, 0, 1)] == [110, 120, 110, 120]
