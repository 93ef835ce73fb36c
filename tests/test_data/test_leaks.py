"""Nothing that is decided before the test depends on a test row."""

import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import load_file
from test_data.samples import of_frame, sample_frame

from distdf.data_provider import DataOptions, Scales, load_table, reread_table, split_table
from distdf.exp import Exp_Long_Term_Forecast

DAYS, TEST_FROM = 200, 160
FLAGS = {"id_col": "shop", "known_cols": ("price", "discount", "offer", "open", "late"), "absent": "missing"}


def shops(random):
    """Series with gaps, codes, a counter and covariates of five kinds. One sells nothing until late."""
    parts, day = [], np.arange(DAYS)
    for shop in range(random.randint(1, 4)):
        sales = (20 + 5 * np.sin(day * 2 * np.pi / 7) + random.normal(size=DAYS)) * 10**shop
        starts = random.choice([0, 150, 170]) if shop else 0
        part = pd.DataFrame({"shop": f"s{shop}", "day": pd.date_range("2024-01-01", periods=DAYS)})
        part["sales"] = np.where(day >= starts, sales, 0)
        part["temp"] = np.where(random.rand(DAYS) < 0.03, -999, random.normal(5, 9, DAYS))
        part["record"] = day + 1000
        part["price"] = np.where(random.rand(DAYS) < 0.49, np.nan, random.normal(5, 0.2, DAYS))
        part["discount"] = np.where(random.rand(DAYS) < 0.5, np.nan, random.choice([5, 10, 20], DAYS))
        part["offer"] = np.where(random.rand(DAYS) < 0.1, None, random.choice(["a", "b", "c"], DAYS))
        part["open"] = np.where(random.rand(DAYS) < 0.1, np.nan, day % 7 < 5)
        part["late"] = np.where(day >= (175 if shop else 3), random.normal(size=DAYS), np.nan)
        parts.append(part.drop(index=[30 + shop, *range(90, 94)]))
    return pd.concat(parts, ignore_index=True)


def with_other_test_rows(frame, random):
    frame, is_test = frame.copy(), frame["day"] >= frame["day"][0] + pd.Timedelta(days=TEST_FROM)
    for name in ("sales", "temp", "record", "price", "discount", "open", "late"):
        cells = frame[name].fillna(random.choice([0, np.nan])) * random.choice([-50, 50])
        cells += random.normal(size=len(frame))
        is_blank = (random.rand(len(frame)) < random.rand()) & (name != "sales")
        frame[name] = frame[name].astype(float).mask(is_test, cells.mask(is_blank))
    frame.loc[is_test, "offer"] = random.choice([None, *(f"new {n}" for n in range(40))], is_test.sum())
    return frame


@pytest.mark.parametrize("split", [(), ("2024-05-20", "2024-06-09")])
@pytest.mark.parametrize("seed", range(6))
def test_training_and_validation_batches_stay_the_same(seed, split):
    random, options = np.random.RandomState(seed), DataOptions(**FLAGS, split=split)
    frame = shops(random)
    tables = [load_table(options, own) for own in (frame, with_other_test_rows(frame, random))]
    assert tables[0].layout == tables[1].layout and tables[0].columns == ["sales", "temp"]
    first, second = (split_table(table, options, 14, 7) for table in tables)
    for name in ("train", "val", "test"):
        batches = (next(getattr(splits, name).batches(999)) for splits in (first, second))
        is_same = all(ours.equal(theirs) for ours, theirs in zip(*batches, strict=True))
        assert is_same == (name != "test")


@pytest.mark.parametrize("split", [(), ("2024-05-20", "2024-06-09")])
def test_an_early_fold_reads_its_columns_by_its_own_training_rows(split):
    options = DataOptions(known_cols=("offer",), split=split, fold="1/3")
    frame = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=DAYS), "sales": np.sin(np.arange(DAYS))})
    offers = np.resize(["a", "b"], DAYS)
    later = np.where(np.arange(DAYS) >= 80, np.resize(["c", "d", "e"], DAYS), offers)  # from its test on
    first, second = (load_table(options, frame.assign(offer=own)) for own in (offers, later))
    assert first.layout == second.layout


@pytest.mark.parametrize("model", ["Ridge", "PhaseMLP"])
def test_validation_errors_and_stored_weights_stay_the_same(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("plot_forecasts", "plot_training"):
        monkeypatch.setattr(f"distdf.exp.store.plots.{name}", lambda *_: None)
    flags = FLAGS | {"model": model, "pred_len": 7, "train_epochs": 2, "epoch_steps": 3, "quiet": True}
    frame = shops(random := np.random.RandomState(3))
    outcomes = []
    for own in (frame, with_other_test_rows(frame, random)):
        experiment = Exp_Long_Term_Forecast(flags, frame=own)
        outcomes.append((experiment.run(), load_file(experiment.folder.weights("model"))))
    (first, weights), (second, other_weights) = outcomes
    assert first["val_mse"] == second["val_mse"] and first["mse"] != second["mse"]
    np.testing.assert_equal(weights, other_weights)


def test_a_series_without_a_scale_takes_the_others_and_keeps_it_in_a_later_file():
    frame = pd.concat([sample_frame(100)[["date", "load"]].assign(shop=shop) for shop in "abc"])
    frame.loc[(frame["shop"] == "c") & (frame.index < 90), "load"] = 0
    table = load_table(options := DataOptions(id_col="shop"), frame)
    scales = split_table(table, options, 8, 4).scales
    assert scales.std[2, 0] == pytest.approx(frame["load"][:80].std(ddof=0))
    later = Scales.from_dict(scales.to_dict()).carried_to(reread_table(frame, table.layout))
    np.testing.assert_array_equal(later.std, scales.std)


@pytest.mark.parametrize(
    ("name", "cells", "is_zero"),
    [("cost", [4.9, 5.2], False), ("Price (EUR)", [2, 6], False), ("discount", [5, 20], True)],
)
def test_an_empty_price_is_not_0(name, cells, is_zero):
    frame = sample_frame().assign(**{name: [*cells, None, None, None] * 80})
    assert (of_frame(frame, known_cols=name).known == 0).any() == is_zero
