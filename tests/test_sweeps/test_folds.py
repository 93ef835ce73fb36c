"""Folds, and repeating a table from its manifest."""

import numpy as np
import pandas as pd
import pytest

from distdf.data_provider import DataOptions, load_table, partition_rows


@pytest.mark.parametrize("seed", range(8))
def test_folds_test_on_periods_that_follow_each_other_and_their_own_training(seed):
    random = np.random.default_rng(seed)
    count, is_dated = int(random.integers(2, 7)), seed % 4 < 3
    parts = []
    for name in "abc"[: 1 + seed % 3]:
        days = pd.date_range("2020", periods=600)[random.integers(100) :]
        parts.append(pd.DataFrame({"id": name, "y": random.normal(size=len(days))}).assign(date=days))
    frame = pd.concat(parts).drop(columns=[] if is_dated else "date")
    table = load_table(DataOptions(id_col="id"), frame)
    folds = [partition_rows(table, DataOptions(fold=f"{own}/{count}")) for own in range(1, count + 1)]
    for earlier, later in zip(folds, folds[1:], strict=False):
        assert (earlier.edges[:, 3] == later.edges[:, 2]).all()
    for fold in folds:
        assert (np.diff(fold.edges) >= 0).all() and len(fold.rows(0)) >= len(fold.rows(2)) - 6 > 0
        train, validation, test = (table.position[fold.rows(split)] for split in range(3))
        assert not is_dated or (train.max() < validation.min() and validation.max() < test.min())
    assert folds[-1].rows(2)[-1] == len(table.values) - 1


def test_the_last_of_three_folds_is_the_usual_split():
    table = load_table(DataOptions(), pd.DataFrame({"OT": np.random.default_rng(0).normal(size=17420)}))
    edges = [partition_rows(table, DataOptions("ETTh1", fold=fold)).edges[0] for fold in ("1/3", "3/3", None)]
    assert np.array_equal(edges, [[0, 2880, 5760, 8640], [0, 8640, 11520, 14400], [0, 8640, 11520, 14400]])
