"""Values and gradients against those of the reference implementations."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from test_losses.batches import value_and_gradient

from distdf._devices import CPU, CUDA, MPS, PLAIN, forced
from distdf.losses import Rehearsal, _alignment, _alignment_sweep, build_loss
from distdf.losses.koopman import strongest_frequencies
from distdf.losses.psloss import patch_length

ORACLES = Path(__file__).parents[1] / "oracles/losses"


def load(name):
    with np.load(ORACLES / f"{name}.npz") as stored:
        arrays = {key: torch.from_numpy(stored[key]) for key in stored if key != "config"}
        return arrays, json.loads(str(stored["config"]))


def assert_matches(actual, expected):
    torch.testing.assert_close(actual, expected, rtol=0, atol=1e-9 * float(expected.abs().max()))


def cases(name, leave_out=()):
    arrays, config = load(name)
    variants = {"": {}} | {
        f"__{key}": value for key, value in config["variants"].items() if key not in leave_out
    }
    return pytest.mark.parametrize(
        ("arrays", "suffix", "settings"),
        [pytest.param(arrays, key, config | value, id=key[2:] or "main") for key, value in variants.items()],
    )


def check(loss, arrays, suffix, steps=None, channels=None):
    def on_part(forecast, label):
        return loss(forecast[:, :steps, :channels], label[:, :steps, :channels])

    value, gradient = value_and_gradient(on_part, arrays["pred"], arrays["true"])
    assert_matches(value, arrays[f"value{suffix}"])
    assert_matches(gradient, arrays[f"grad_pred{suffix}"])


@pytest.fixture(params=["kernel", "sweep"])
def either_recursion(request, monkeypatch):
    if request.param == "sweep":
        monkeypatch.setattr(_alignment, "_plan", lambda device, steps: (_alignment_sweep.align, 3))


@pytest.fixture(params=[CPU, CUDA, MPS, PLAIN], ids=["cpu", "cuda", "mps", "plain"])
def every_path(request):
    with forced(request.param):
        yield


@pytest.mark.parametrize("case", ["wide", "tall"])
@pytest.mark.parametrize("variant", load("distdf")[1])
def test_distdf(case, variant, every_path):
    arrays, config = load("distdf")
    loss = build_loss("DistDF", gamma=1, **config[variant])
    value, gradient = value_and_gradient(
        loss, *(arrays[f"{case}/{key}"] for key in ("pred", "true", "history"))
    )
    assert_matches(value, arrays[f"{case}/{variant}/value"])
    assert_matches(gradient, arrays[f"{case}/{variant}/grad_pred"])


@cases("fredf")
def test_fredf(arrays, suffix, settings):
    options = {"transform": "auxi_mode", "spectrum": "auxi_type", "reduction": "auxi_loss"}
    loss = build_loss("FreDF", gamma=1, **{ours: settings[theirs] for ours, theirs in options.items()})
    check(loss, arrays, suffix, steps=settings["steps"])


@cases("time_o1")
def test_time_o1(arrays, suffix, settings):
    options = {key: settings[key] for key in ("pca_dim", "reinit", "rank_ratio", "use_weights")}
    loss = build_loss("Time-o1", gamma=1, **options).double()
    windows, steps, _ = arrays["train_labels"].shape
    loss.fit(arrays["train_labels"].flatten(0, 1), 0, steps, starts=torch.arange(windows) * steps)
    check(loss, arrays, suffix)


@cases("koopman", leave_out=["batch"])
def test_koopman(arrays, suffix, settings):
    loss = build_loss("Koopman", gamma=1, num_freqs=settings["num_freqs"]).double()
    loss.fit(arrays["train_series"], 24, 24)
    check(loss, arrays, suffix)
    assert_matches(strongest_frequencies(arrays["train_series"], settings["num_freqs"]), arrays["freqs"])


@cases("soft_dtw")
def test_soft_dtw(arrays, suffix, settings, either_recursion):
    check(build_loss("Soft-DTW", gamma=1, temperature=settings["gamma"]), arrays, suffix)


@cases("dilate")
def test_dilate(arrays, suffix, settings, either_recursion):
    loss = build_loss("DILATE", gamma=1, alpha=settings["alpha"], temperature=settings["gamma"])
    check(loss, arrays, suffix, channels=settings["channels"])


@cases("dbloss")
def test_dbloss(arrays, suffix, settings):
    check(build_loss("DBLoss", alpha=settings["alpha"], beta=settings["beta"]), arrays, suffix)


def test_psloss_balanced_on_the_forecast():
    arrays, _ = load("psloss")
    loss = build_loss("PSLoss", gamma=1)
    check(loss, arrays, "__forecast")
    assert_matches(
        torch.stack([loss.terms[key] for key in ("correlation", "variance", "mean")]), arrays["terms"]
    )
    assert patch_length(arrays["true"].mT, 24) == arrays["patch_len"]


@pytest.mark.parametrize(("suffix", "limit"), [("", 24), ("__capped", 5)])
def test_psloss_terms_give_the_cases_balanced_on_the_output_layer(suffix, limit):
    """Only the balance departs from the authors': theirs, applied to our terms, gives their numbers."""
    from distdf.losses.psloss import _patch_terms, _similarity

    arrays, _ = load("psloss")
    forecast, label = arrays["pred"].mT, arrays["true"].mT
    values, gradients = _patch_terms(forecast, label, patch_length(label, limit))
    in_head = torch.einsum("kbct,bch->kth", gradients, arrays["head_input"])
    weights = in_head.mean(0).norm() / in_head.flatten(1).norm(dim=1)
    weights[2] *= _similarity(forecast, label)
    assert_matches(weights @ values, arrays[f"value{suffix}"])
    assert_matches(torch.tensordot(weights, gradients, 1).mT, arrays[f"grad_pred{suffix}"])


def options_of(settings, *others):
    return {key: value for key, value in settings.items() if key not in ("loss", "variants", *others)}


@cases("olma")
def test_olma(arrays, suffix, settings, every_path):
    check(build_loss("OLMA", **options_of(settings, "steps")), arrays, suffix, steps=settings["steps"])


@cases("tilde_q")
def test_tilde_q(arrays, suffix, settings, every_path):
    check(build_loss("TILDE-Q", **options_of(settings, "steps")), arrays, suffix, steps=settings["steps"])


@cases("kmb_df")
def test_kmb_df(arrays, suffix, settings, every_path):
    ours = {"J": "anchors", "C": "margin", "reg_sk": "ridge", "joint_forecast": "joint"}
    loss = build_loss(
        "KMB-DF", gamma=1, **{ours.get(key, key): one for key, one in options_of(settings).items()}
    )
    check(lambda forecast, label: loss(forecast, label, arrays["history"]), arrays, suffix)


@cases("qdf")
def test_qdf(arrays, suffix, settings, every_path):
    loss = build_loss("QDF", **options_of(settings))
    loss.basis = arrays["p" if settings["meta_type"] == "diag" else "P"].clone().requires_grad_()
    check(loss, arrays, suffix)
    (gradient,) = torch.autograd.grad(loss(arrays["pred"], arrays["true"]), loss.basis)
    assert_matches(gradient, arrays[f"grad_param{suffix}"])


@cases("qdf_meta")
def test_qdf_learns_the_matrix(arrays, suffix, settings, every_path):
    history, label = arrays["history"], arrays["true"]
    model = torch.nn.Linear(8, 6).double()
    model.load_state_dict({key: arrays[key] for key in ("weight", "bias")})
    loss = build_loss("QDF", **options_of(settings, "model")).double()
    loss.fit(label[0], 0, 6)
    loss.learn_from_model(
        Rehearsal(model, lambda rows: (model(history[rows].mT).mT, label[rows], None), len(label), 1.0)
    )
    assert_matches(loss._factor(loss.basis), arrays[f"L{suffix}"])
    assert torch.equal(model.weight, arrays["weight"]) and model.weight.grad is None
