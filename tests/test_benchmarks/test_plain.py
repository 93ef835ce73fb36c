"""The baseline computes what the reference computes, and solves the same task as `run.py`."""

import dataclasses
import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from benchmarks.plain import training
from benchmarks.plain.cases import CASES
from benchmarks.plain.loss import dense_discrepancy
from benchmarks.plain.models import MODELS
from benchmarks.plain.windows import read_splits
from benchmarks.scaling import write_series
from benchmarks.whole_run import flags_of_case
from distdf.data_provider import CATALOGUE, DataOptions, load_table, split_table
from distdf.exp.settings.request import Request
from distdf.models import Shape

ORACLES = Path(__file__).resolve().parents[1] / "oracles"


def module_path(name):
    return re.sub(r"(\d)\.", r".\1.", name).replace(".gain", ".weight").replace(".shift", ".bias")


@pytest.mark.parametrize(
    ("name", "prefix"), [("DLinear", ""), ("Fredformer", ""), ("TimeBridge", ""), ("TimeBridge", "alt/")]
)
def test_models_match_the_reference(name, prefix):
    with np.load(ORACLES / "models" / f"{name}.npz") as file:
        options = SimpleNamespace(**json.loads(str(file[f"{prefix}config"])))
        keys = [key for key in file if key.startswith(prefix) and not key.endswith("config")]
        case = {key.removeprefix(prefix): torch.from_numpy(file[key]) for key in keys}
    model = MODELS[name](options).eval()
    model.load_state_dict({module_path(key[2:]): case[key] for key in case if key.startswith("w/")})
    forecast = model(case["x"].requires_grad_(), case["x_mark"])
    forecast.square().sum().backward()
    torch.testing.assert_close(forecast, case["y"], rtol=1e-4, atol=1e-4)
    torch.testing.assert_close(case["x"].grad, case["grad_x"], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("case", ["wide", "tall"])
def test_loss_matches_the_reference(case):
    with np.load(ORACLES / "losses" / "distdf.npz") as file:
        forecast, label, history, value, gradient = (
            torch.from_numpy(file[f"{case}/{key}"])
            for key in ("pred", "true", "history", "bound/value", "bound/grad_pred")
        )
    discrepancy = dense_discrepancy(forecast.requires_grad_(), label, history, var_weight=0.002)
    discrepancy.backward()
    torch.testing.assert_close(discrepancy, value)
    torch.testing.assert_close(forecast.grad, gradient)


@pytest.mark.parametrize(
    ("name", "parameters"), [("DLinear-96", 18_624), ("Fredformer", 8_536_048), ("TimeBridge", 518_580)]
)
def test_both_sides_have_the_published_size(name, parameters):
    case = CASES[name]
    request = Request(flags_of_case(case))
    ours = request.model.Model(request.draft.model, Shape(96, 96, CATALOGUE[case.data].channels, 4))
    for model in (ours, training.build_model(case)):
        assert sum(weight.numel() for weight in model.parameters()) == parameters
    assert not request.unused


@pytest.mark.parametrize("name", ["Fredformer", "TimeBridge"])
def test_cases_are_the_published_settings(name):
    case = CASES[name]
    published = Request(
        {"model": name, "data": case.data, "loss": "DistDF", "train_epochs": 1, "patience": 1}
    )
    assert Request(flags_of_case(case)).draft == published.draft


@pytest.mark.parametrize("name", ["DLinear-720", "TimeBridge"])
def test_both_sides_see_the_same_windows(name, real_data):
    case = CASES[name]
    options = DataOptions(data=case.data, dataset_dir=str(real_data))
    ours = split_table(load_table(options), options, 96, case.pred_len, torch.device("cpu"))
    plain = read_splits(real_data / CATALOGUE[case.data].path, case)
    for windows, singles in zip((ours.train, ours.val, ours.test), plain, strict=True):
        assert len(windows) == len(singles)
        batch = windows.gather(torch.tensor([len(windows) - 1]))
        parts = batch.history, batch.history_marks, batch.label
        for part, expected in zip(parts, singles[len(windows) - 1], strict=True):
            np.testing.assert_allclose(part[0], expected, atol=1e-4)


def test_training_learns_a_cycle(tmp_path):
    write_series(tmp_path / "series.csv", rows=1200, channels=2)
    case = dataclasses.replace(CASES["DLinear-96"], data="Weather", train_epochs=2)
    mse, _ = training.train_and_test(case, tmp_path / "series.csv", max_steps=None, eval_stride=10)
    assert 0.1 < mse < 0.25  # the noise is 0.15 of the variance
