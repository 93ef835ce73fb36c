"""The pretrained models on their published weights."""

import hashlib

import numpy as np
import pytest
import torch
from test_models.oracle import FOLDER
from test_models.small import batch_for

from distdf.models import Shape, build_model
from distdf.models._weights import TENSORS, find_weights

pytestmark = [
    pytest.mark.usefixtures("real_weights"),
    pytest.mark.filterwarnings("ignore:We recommend keeping prediction length"),
]


def loaded(name, shape, **options):
    model = build_model(name, shape, **options)
    model.load_pretrained()
    return model.eval()


@pytest.fixture(scope="module")
def oracle():
    with np.load(FOLDER / "TTM.npz") as file:
        return dict(file)


def ttm(history, pred_len=96):
    shape = Shape(history.shape[1], pred_len, history.shape[2])
    return loaded("TTM", shape)(history, batch_for(shape, len(history))[1])


def test_ttm_matches_its_oracle(oracle):
    folder = find_weights(build_model("TTM", Shape(1, 1, 1)).options.weights, None, print).folder
    assert hashlib.sha256((folder / TENSORS).read_bytes()).hexdigest() == str(oracle["sha256"])
    history = torch.tensor(oracle["x"], requires_grad=True)
    forecast = ttm(history)
    forecast.square().mean().backward()
    np.testing.assert_allclose(forecast.detach(), oracle["y"], rtol=0, atol=1e-5)
    np.testing.assert_allclose(history.grad, oracle["grad_x"], rtol=0, atol=1e-6)


def test_ttm_matches_its_oracle_at_other_lengths_and_with_gaps(oracle):
    history, short = torch.tensor(oracle["x"]), torch.tensor(oracle["x_short"])
    forecasts = {
        "y": ttm(torch.cat([torch.randn(2, 9, 3), history], dim=1)),
        "y_rolled": ttm(history, 192),
        "y_short": ttm(short),
        "y_short_masked": ttm(torch.cat([torch.full((1, 312, 3), torch.nan), short], dim=1)),
        "y_missing": ttm(history.where(torch.tensor(oracle["mask"]).bool(), torch.nan)),
    }
    for key, forecast in forecasts.items():
        np.testing.assert_allclose(forecast, oracle[key], rtol=0, atol=1e-5, err_msg=key)


def waves(shape):
    """Two noisy daily cycles: their history, its context, and what follows."""
    steps = torch.arange(shape.seq_len + shape.pred_len)[None, :, None]
    values = torch.sin(2 * torch.pi * steps / 24 + torch.arange(shape.channels))
    history = values[:, : shape.seq_len] + 0.1 * torch.randn(1, shape.seq_len, shape.channels)
    return history, batch_for(shape, 1)[1], values[:, shape.seq_len :]


@pytest.mark.parametrize(
    ("name", "weights"), [("Chronos2", "amazon/chronos-2"), ("Chronos", "amazon/chronos-bolt-tiny")]
)
def test_chronos_matches_its_pipeline_and_continues_a_wave(name, weights):
    pipeline = pytest.importorskip("chronos").BaseChronosPipeline
    shape = Shape(200, 96, channels=2)
    model, (history, context, future) = loaded(name, shape, weights=weights), waves(shape)
    history[0, 50:60, 0] = torch.nan
    pipeline = pipeline.from_pretrained(find_weights(weights, None, print).folder)
    theirs = pipeline.predict(history.mT, 96)[0] if name == "Chronos2" else pipeline.predict(history[0].T, 96)
    ours = model.quantiles(history, context)
    torch.testing.assert_close(ours[0], model.uncrossed(theirs.permute(2, 0, 1)), rtol=0, atol=1e-4)
    assert (model.point_of(ours) - future).square().mean() < 0.02


def test_timesfm_continues_a_wave():
    pytest.importorskip("timesfm")
    shape = Shape(200, 96, channels=2)
    history, context, future = waves(shape)
    assert (loaded("TimesFM", shape)(history, context) - future).square().mean() < 0.02
