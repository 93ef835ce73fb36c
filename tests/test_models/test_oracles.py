"""Each model computes the function of its reference implementation."""

import dataclasses

import pytest
import torch
from test_models.oracle import FOLDER, load_case, rename

from distdf.layers import attention
from distdf.models import Shape, build_model

# Four references let a batch's windows affect each other. Ours do so in training mode only, so those cases
# run in that mode without dropout, and evaluation is compared with the reference's batches of one.
CASES = [
    ("DLinear", "", None, ""),
    ("DLinear", "alt/", None, ""),
    ("TQNet", "", None, ""),
    ("iTransformer", "", None, ""),
    ("PatchTST", "", None, ""),
    ("Fredformer", "", None, ""),
    ("Fredformer", "alt/", {"cf_drop": 0.0}, ""),
    ("TimeBridge", "", None, ""),
    ("TimeBridge", "alt/", None, ""),
    ("FreTS", "", None, ""),
    ("TimesNet", "", {"dropout": 0.0}, ""),
    ("TimesNet", "", None, "_alone"),
    ("MICN", "", None, ""),
    ("TiDE", "", None, ""),
    ("TimeMixer", "", {"dropout": 0.0}, ""),
    ("TimeMixer", "", None, "_alone"),
    ("TimeMixer", "", {"dropout": 0.0, "own_marks": True}, "_alone"),
    ("TimeMixer", "mixed/", None, ""),
    ("SCINet", "", None, ""),
    ("SCINet", "one_stack/", None, ""),
    ("TimeXer", "", None, ""),
    ("TimeXer_MS", "", None, ""),
    ("Transformer", "", None, ""),
    ("Informer", "", None, ""),
    ("Autoformer", "", None, ""),
    ("Autoformer", "", {"dropout": 0.0}, "_train"),
    ("CycleNet", "", None, ""),
    ("CycleNet", "alt/", None, ""),
    ("CycleNet_mlp", "", None, ""),
    ("CycleNet_mlp", "alt/", None, ""),
    ("SparseTSF", "", None, ""),
    ("SparseTSF", "alt/", None, ""),
    ("TimeEmb", "", None, ""),
    ("TimeEmb", "alt/", None, ""),
]


def assert_matches(ours, theirs):
    torch.testing.assert_close(ours, theirs, rtol=0, atol=2e-5 * theirs.abs().max().item())


def scored(model, history, context):
    return model(history, context)[..., list(model.shape.targets) or slice(None)]


@pytest.fixture(params=["stock", "fast"])
def kernels(request, monkeypatch):
    """The oracles are too small for the fast kernels, unless their thresholds are lifted."""
    if request.param == "fast":
        monkeypatch.setattr(attention, "FEWEST_SEQUENCES", 0)
    else:
        monkeypatch.setattr("distdf.models.SparseTSF.LONGEST_FOLDED", 0)


@pytest.mark.parametrize(("name", "prefix", "in_training", "suffix"), CASES)
def test_output_and_input_gradient(name, prefix, in_training, suffix, kernels):
    model, history, context, case = load_case(name, prefix, **in_training or {})
    forecast = scored(model.train(in_training is not None), history.requires_grad_(), context)
    forecast.square().sum().backward()
    assert_matches(forecast, case[f"y{suffix}"])
    assert_matches(history.grad, case[f"grad_x{suffix}"])


@pytest.mark.parametrize(
    ("name", "prefix"),
    [("TimesNet", ""), ("MICN", ""), ("TimeMixer", ""), ("TimeMixer", "mixed/")]
    + [(name, "") for name in ("TimeXer", "TimeXer_MS", "Transformer", "Informer", "Autoformer")],
)
def test_output_without_marks(name, prefix):
    model, history, context, case = load_case(name, prefix, marks=False, dropout=0.0)
    assert_matches(scored(model.train(name == "TimesNet"), history, context), case["y_no_marks"])


@pytest.mark.parametrize(
    ("name", "options", "key"),
    [
        ("TimeXer", {"use_norm": False}, "y_no_norm"),
        ("TimeXer_MS", {"use_norm": False}, "y_no_norm"),
        ("Transformer", {"label_len": 0}, "y_no_label"),
        ("Informer", {"distil": False}, "y_no_distil"),
        ("Autoformer", {"label_len": 4}, "y_short"),
    ],
)
def test_output_with_other_options(name, options, key):
    model, history, context, case = load_case(name, **options)
    assert_matches(scored(model, history, context), case[key])


@pytest.mark.parametrize(("channels", "target", "key"), [([4], 0, "y_single"), ([0, 4, 1, 2, 3], 1, "y")])
def test_timexer_finds_its_target_alone_or_among_the_others(channels, target, key):
    loaded, history, context, case = load_case("TimeXer_MS")
    shape = dataclasses.replace(loaded.shape, channels=len(channels), targets=(target,))
    model = type(loaded)(loaded.options, shape).eval()
    model.load_state_dict(loaded.state_dict())
    assert_matches(scored(model, history[..., channels], context), case[key])


@pytest.mark.parametrize("suffix", ["_sparse", "_train"])
def test_informer_with_the_references_samples(suffix, monkeypatch):
    model, history, context, case = load_case("Informer", factor=2, dropout=0.0)
    for key in [key for key in case if key.startswith("sample/")]:
        model.get_submodule(rename(key.removeprefix("sample/"))).sample.copy_(case[key])
    monkeypatch.setattr(torch, "randint_like", lambda sample, keys: sample)
    forecast = model.train(suffix == "_train")(history.requires_grad_(), context)
    forecast.square().sum().backward()
    assert_matches(forecast, case[f"y{suffix}"])
    assert_matches(history.grad, case[f"grad_x{suffix}"])
    for key in [key for key in case if key.startswith("after_train/") and model.training]:
        assert_matches(model.get_buffer(rename(key.removeprefix("after_train/"))), case[key])


def test_every_oracle_is_used():
    on_real_weights = {"TTM"}  # in test_real_weights.py
    assert {path.stem for path in FOLDER.glob("*.npz")} == {case[0] for case in CASES} | on_real_weights


FREDFORMER = {"patch_len": 4, "stride": 4, "d_model": 24, "cf_dim": 128, "cf_heads": 8, "cf_mlp": 96}
TIMEBRIDGE_ECL = {"num_p": 4, "ca_layers": 2, "stable_len": 4, "n_heads": 32, "d_ff": 512}
TIMEBRIDGE_WEATHER = {"period": 48, "num_p": 12, "ca_layers": 1, "d_model": 128, "d_ff": 128}


@pytest.mark.parametrize(
    ("name", "channels", "options", "count"),
    [
        ("DLinear", 7, {}, 18_624),
        ("TQNet", 7, {}, 661_640),
        ("iTransformer", 7, {"d_model": 256, "d_ff": 256}, 841_568),
        ("PatchTST", 7, {"e_layers": 1}, 3_751_520),
        ("Fredformer", 7, FREDFORMER, 8_536_048),
        ("TimeBridge", 321, TIMEBRIDGE_ECL, 8_622_116),
        ("TimeBridge", 21, TIMEBRIDGE_WEATHER, 518_580),
        ("FreTS", 7, {}, 3_171_296),
        ("TimesNet", 7, {"d_model": 16, "d_ff": 32}, 605_479),
        ("MICN", 7, {}, 24_676_455),
        ("TiDE", 7, {}, 9_313),
        ("TimeMixer", 7, {"d_model": 16, "d_ff": 32}, 75_433),
        ("SCINet", 7, {}, 39_456),
        ("TimeXer", 7, {"d_model": 256, "e_layers": 1}, 1_782_112),
        ("Transformer", 7, {}, 10_540_039),
        ("Informer", 7, {}, 11_328_007),
        ("Autoformer", 7, {}, 10_534_919),
        ("CycleNet", 7, {"model_type": "linear"}, 9_480),
        ("CycleNet", 7, {}, 99_080),
        ("SparseTSF", 7, {"model_type": "linear"}, 41),
        ("SparseTSF", 7, {}, 1_181),
        ("TimeEmb", 7, {}, 107_240),
    ],
)
def test_live_parameter_count(name, channels, options, count):
    with torch.device("meta"):
        model = build_model(name, Shape(96, 96, channels, marks=4, season=24), **options)
    assert sum(parameter.numel() for parameter in model.parameters()) == count
