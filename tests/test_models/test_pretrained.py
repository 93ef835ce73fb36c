"""The pretrained models on tiny random weights, beside their makers' pipelines."""

import copy
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file
from test_models.small import batch_for
from test_models.tiny_weights import CONTEXT, HORIZON, tiny_timesfm, tiny_weights

from distdf.models import Context, ModelError, Shape, _pretrained, build_model

pytestmark = pytest.mark.filterwarnings("ignore:We recommend keeping prediction length")

MODEL_OF = {
    "ttm": "TTM",
    "bolt": "Chronos",
    "t5": "Chronos",
    "chronos2": "Chronos2",
    "chronos3": "Chronos2",
    "timesfm": "TimesFM",
}
SHAPE = Shape(seq_len=40, pred_len=12, channels=3)
# Within the limits; a history shorter than a patch; both past the limits.
LENGTHS = [(40, 12), (3, 1), (CONTEXT + 21, 2 * HORIZON + 3)]
TUNABLE = [("ttm", "head"), ("ttm", "all")]
TUNABLE += [(kind, part) for kind in ("bolt", "chronos2") for part in ("head", "lora", "all")]
every_kind = pytest.mark.parametrize("kind", MODEL_OF)


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    root, made = tmp_path_factory.mktemp("weights"), {}

    def folder_of(kind):
        if kind not in made:
            made[kind] = (
                tiny_timesfm(root / kind, patch) if kind == "timesfm" else tiny_weights(kind, root / kind)
            )
        return made[kind]

    with pytest.MonkeyPatch.context() as patch:
        yield folder_of


@pytest.fixture
def loaded(weights):
    def load(kind, shape=SHAPE, name=None, **options):
        if options.get("finetune") == "lora":
            pytest.importorskip("peft")
        model = build_model(name or MODEL_OF[kind], shape, **{"weights": weights(kind)} | options)
        model.load_pretrained()
        return model.eval()

    return load


def with_gaps(shape, size=4):
    """Scattered gaps, a window that is mostly padding, and a channel that starts later than the others."""
    history, context = batch_for(shape, size)
    history = 2 * history + 1
    history[:, :-1][torch.rand_like(history[:, :-1]) < 0.1] = torch.nan
    history[1, : shape.seq_len * 3 // 4] = torch.nan
    history[2, : shape.seq_len // 2, 0] = torch.nan
    return history, context


def pipeline_of(folder):
    return pytest.importorskip("chronos").BaseChronosPipeline.from_pretrained(folder)


def assert_same_quantiles(model, ours, theirs):
    """Random weights give quantiles that cross, which ours must not."""
    torch.testing.assert_close(ours, model.uncrossed(theirs), rtol=1e-4, atol=1e-4)
    torch.testing.assert_close(
        model.point_of(ours), theirs[..., model.levels.index(0.5)], rtol=1e-4, atol=1e-4
    )


@pytest.mark.parametrize("kind", ["chronos2", "chronos3"])
@pytest.mark.parametrize("lengths", LENGTHS)
@pytest.mark.parametrize(("channels", "known"), [(1, 0), (3, 0), (2, 2)])
@torch.no_grad()
def test_chronos2_gives_its_pipelines_forecast(weights, loaded, kind, lengths, channels, known):
    shape = Shape(*lengths, channels, marks=1 + known, known=known)
    model, (history, context) = loaded(kind, shape), with_gaps(shape)
    tasks = [
        {
            "target": values.T,
            "past_covariates": {str(mark): before[:, mark] for mark in range(1, shape.marks)},
            "future_covariates": {str(mark): ahead[:, mark] for mark in range(1, shape.marks)},
        }
        for values, before, ahead in zip(history, context.history_marks, context.horizon_marks, strict=True)
    ]
    apart = {"cross_learning": False} if kind == "chronos3" else {}  # which is Chronos-2's default
    theirs = torch.stack(pipeline_of(weights(kind)).predict(tasks, shape.pred_len, **apart))
    assert_same_quantiles(model, model.quantiles(history, context), theirs.permute(0, 3, 1, 2))


@pytest.mark.parametrize("channels", [1, 3, 40])
@pytest.mark.parametrize("gaps", [False, True])
def test_chronos2_has_the_forecast_and_gradients_of_its_makers_network(weights, loaded, channels, gaps):
    shape, size = Shape(40, 12, channels), 12
    model = loaded("chronos2", shape, finetune="all")
    history, context = (with_gaps if gaps else batch_for)(shape, size)
    theirs = pipeline_of(weights("chronos2")).model
    groups = torch.arange(size).repeat_interleave(channels)
    quantiles = theirs(history.mT.flatten(0, 1), group_ids=groups, num_output_patches=2).quantile_preds
    median = quantiles[:, model.levels.index(0.5), :12].unflatten(0, (size, channels)).mT
    median.square().mean().backward()
    torch.testing.assert_close(model(history, context), median, rtol=1e-4, atol=1e-4)
    wanted = {f"network.model.{name}": weight.grad for name, weight in theirs.named_parameters()}
    torch.testing.assert_close(gradients(model, (history, context)), wanted, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("lengths", LENGTHS)
@pytest.mark.parametrize("name", ["Chronos", "Chronos2"])
def test_bolt_gives_its_pipelines_forecast(weights, loaded, lengths, name):
    shape = Shape(*lengths, channels=2)
    model, (history, context) = loaded("bolt", shape, name), with_gaps(shape)
    theirs = pipeline_of(weights("bolt")).predict(history.mT.flatten(0, 1), shape.pred_len)
    theirs = theirs.unflatten(0, (-1, 2)).permute(0, 3, 1, 2)
    assert_same_quantiles(model, model.quantiles(history, context), theirs)
    upstream = loaded("bolt", shape, point="mean")(history, context)
    torch.testing.assert_close(upstream, theirs.mean(dim=-1), rtol=1e-4, atol=1e-4)


def test_t5_gives_the_quantiles_of_its_pipelines_samples_and_leaves_the_generator_alone(weights, loaded):
    shape = Shape(40, HORIZON + 2, channels=1)
    model, (history, context), pipeline = loaded("t5", shape), batch_for(shape), pipeline_of(weights("t5"))
    state = torch.get_rng_state()
    ours = model.quantiles(history, context)
    assert torch.equal(torch.get_rng_state(), state)
    torch.manual_seed(0)
    torch.testing.assert_close(ours[:, :, 0], pipeline.predict_quantiles(history[..., 0], shape.pred_len)[0])


@pytest.mark.parametrize(("seq_len", "pred_len"), [(40, 12), (3, 1), (96, 130), (64, 1030)])
def test_timesfm_gives_its_pipelines_forecast(weights, loaded, seq_len, pred_len):
    shape = Shape(seq_len, pred_len, channels=2)
    model, (history, context) = loaded("timesfm", shape, floor_at_mean=True), with_gaps(shape)
    import timesfm

    pipeline = timesfm.TimesFM_2p5_200M_torch(torch_compile=False)
    pipeline.load_checkpoint(weights("timesfm"))
    switches = {"normalize_inputs": True, "fix_quantile_crossing": True}
    switches["use_continuous_quantile_head"] = pred_len <= 1024
    pipeline.compile(timesfm.ForecastConfig(128, -(-pred_len // 128) * 128, **switches))
    point, quantiles = pipeline.forecast(pred_len, list(history.mT.flatten(0, 1).numpy()))
    ours = model.quantiles(history, context).transpose(1, 2).flatten(0, 1)
    np.testing.assert_allclose(ours, quantiles[..., 1:], rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(model(history, context).mT.flatten(0, 1), point, rtol=1e-4, atol=1e-4)


def test_timesfm_has_no_floor_at_the_training_mean(loaded):
    shape = Shape(64, 12, channels=1)
    falling, context = torch.linspace(3, 0.01, 64).view(1, 64, 1), batch_for(shape, 1)[1]
    model = loaded("timesfm", shape)
    quantiles = model.quantiles(falling, context)
    torch.testing.assert_close(quantiles, model.quantiles(falling - 5, context) + 5, atol=1e-3, rtol=1e-3)
    floored = loaded("timesfm", shape, floor_at_mean=True).quantiles(falling, context)
    assert quantiles.min() < 0 == floored.min()


def test_timesfm_goes_past_its_context_from_its_median(loaded, monkeypatch):
    shape = Shape(8500, 8200, channels=1)
    model, calls = loaded("timesfm", shape), []
    decode = model.network.decode

    def watched(series, future):
        calls.append((series, decode(series, future)))
        return calls[-1][1]

    monkeypatch.setattr(model.network, "decode", watched)
    with monkeypatch.context() as patch:
        patch.setattr(torch.Tensor, "median", None)  # CUDA refuses it under --deterministic
        forecast = model(*batch_for(shape, 1))
    assert forecast.shape == (1, 8200, 1) and forecast.isfinite().all()
    (_, first), (continued, _) = calls
    assert torch.equal(continued[..., -first.shape[2] :], first.median(dim=3).values)


@every_kind
@pytest.mark.parametrize("lengths", LENGTHS)
def test_any_history_gives_finite_forecasts_and_quantiles_in_order(loaded, kind, lengths):
    shape = Shape(*lengths, channels=2)
    model, (history, context) = loaded(kind, shape), with_gaps(shape)
    history[0, :, 0], history[0, :, 1], history[3, -1] = torch.nan, 3.0, torch.nan
    forecast = model(history, context)
    assert forecast.shape == (4, shape.pred_len, 2) and forecast.isfinite().all()
    if kind != "ttm":
        quantiles = model.quantiles(history, context)
        assert quantiles.shape == (*forecast.shape, len(model.levels)) and (quantiles.diff() >= 0).all()


@pytest.mark.parametrize("kind", [kind for kind in MODEL_OF if kind != "t5"])  # which samples
def test_a_forecast_depends_on_neither_the_batch_nor_its_padding(loaded, kind, monkeypatch):
    model, (history, context) = loaded(kind, **{"padding": "mean"} if kind == "ttm" else {}), with_gaps(SHAPE)
    together = model(history, context)
    monkeypatch.setattr(_pretrained, "STEPS_PER_CALL", 1)
    torch.testing.assert_close(model(history, context), together, rtol=1e-4, atol=1e-4)
    unpadded = Context(context.history_marks[1:2, 30:], context.horizon_marks[1:2], context.position[1:2])
    torch.testing.assert_close(model(history[1:2, 30:], unpadded), together[1:2], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("kind", "name"), [*MODEL_OF.items(), ("bolt", "Chronos2"), ("chronos2", "Chronos")])
def test_abilities_are_true(loaded, kind, name):
    shape = Shape(40, 12, channels=2, marks=2, known=int(name == "Chronos2" and kind != "bolt"))
    model, (history, context), (other, other_context) = (
        loaded(kind, shape, name),
        *[batch_for(shape) for _ in "ab"],
    )
    forecast = model(history, context)
    other[..., 0] = history[..., 0]
    assert model.mixes_channels != torch.allclose(forecast[..., 0], model(other, context)[..., 0], atol=1e-5)
    assert model.uses_marks != torch.allclose(forecast, model(history, other_context), atol=1e-5)
    assert not any(parameter.requires_grad for parameter in model.parameters())
    assert torch.equal(copy.deepcopy(model)(history, context), forecast)


@pytest.mark.parametrize("kind", ["ttm", "bolt", "chronos2", "timesfm"])
def test_scoring_one_channel_leaves_its_forecast_as_it_is(loaded, kind):
    batch = batch_for(SHAPE)
    alone = loaded(kind, Shape(40, 12, channels=3, targets=(1,)))(*batch)
    torch.testing.assert_close(alone[..., 1], loaded(kind)(*batch)[..., 1], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("kind", [kind for kind in MODEL_OF if kind != "t5"])
def test_bfloat16_autocast_stays_close(loaded, kind):
    shape = Shape(40, HORIZON + 4, channels=2)
    model, batch = loaded(kind, shape), with_gaps(shape)
    with torch.autocast("cpu", torch.bfloat16):
        rough = model(*batch)
    exact = model(*batch)
    assert rough.dtype == torch.float32 and 0 < (rough - exact).norm() < 0.1 * exact.norm()


def test_ttm_padded_with_the_mean_follows_a_shift_of_level(loaded):
    model, (history, context) = loaded("ttm", Shape(40, 3 * HORIZON, 3), padding="mean"), with_gaps(SHAPE)
    torch.testing.assert_close(model(history + 50, context) - 50, model(history, context), rtol=0, atol=1e-3)


@pytest.mark.parametrize(("steps", "season"), [(7, 7), (24, 5), (40, 12)])
def test_ttm_forecasts_a_short_cycle_as_it_does_a_long_one(loaded, steps, season):
    cycles = torch.randn(4, season, 3, generator=torch.Generator().manual_seed(0)).repeat(1, CONTEXT, 1)
    forecasts = []
    for length in (steps, CONTEXT):
        shape = Shape(length, 12, 3, season=season)
        model = loaded("ttm", shape, padding="season")
        forecasts.append(model(cycles[:, -length:], batch_for(shape)[1]))
    torch.testing.assert_close(*forecasts)
    assert model.training_defaults(model.options)["padding"] == "season"


def gradients(model, batch):
    model.zero_grad()
    model(*batch).square().mean().backward()
    return {name: weight.grad.clone() for name, weight in model.named_parameters() if weight.requires_grad}


@pytest.mark.parametrize(("kind", "part"), TUNABLE)
def test_fine_tuning_starts_from_the_pretrained_forecast_and_reaches_all_that_it_unfreezes(
    loaded, kind, part, monkeypatch
):
    shape = Shape(40, HORIZON + 4, channels=2)
    model, batch = loaded(kind, shape, finetune=part), with_gaps(shape)
    batch[0][0, :, 0] = 3.0
    torch.testing.assert_close(model(*batch), loaded(kind, shape)(*batch))
    found = gradients(model, batch)
    assert all(gradient.isfinite().all() for gradient in found.values())
    assert any(gradient.any() for gradient in found.values())
    assert (len(found) == len(list(model.parameters()))) == (part == "all")
    assert all("lora_" in name for name in found) == (part == "lora")
    monkeypatch.setattr(_pretrained, "STEPS_PER_CALL", 500)  # several calls, which are computed again
    torch.testing.assert_close(gradients(model, batch), found, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("kind", ["t5", "chronos3"])
def test_members_without_gradients_refuse_fine_tuning(loaded, kind):
    with pytest.raises(ModelError, match="Leave out --finetune"):
        loaded(kind, finetune="head")


def test_a_member_without_covariates_refuses_them(loaded):
    with pytest.raises(ModelError, match="leave out --known_cols"):
        loaded("bolt", Shape(40, 12, 1, marks=1, known=1), "Chronos2")


@pytest.mark.parametrize(
    ("kind", "name", "reason"),
    [
        ("ttm", "Chronos2", "not of the Chronos family"),
        ("bolt", "TTM", "not a Tiny Time Mixer's"),
        ("ttm", "TimesFM", "not TimesFM 2.5's"),
    ],
)
def test_another_models_weights_are_refused(weights, loaded, kind, name, reason):
    weights("timesfm"), weights("bolt")  # skips without the packages
    with pytest.raises(ModelError, match=reason):
        loaded(kind, name=name)


@pytest.mark.parametrize(
    ("kind", "change", "reason"),
    [
        ("ttm", {"self_attn": True}, "self_attn = True"),
        ("ttm", {"decoder_mode": "mix_channel"}, "decoder_mode = mix_channel"),
        ("ttm", {"patch_stride": 8}, "do not tile"),
        ("ttm", {"decoder_d_model": 12}, "d_model 12"),
        ("ttm", {"expansion_factor": 3}, "do not load"),
        ("chronos2", {"auto_map": {"AutoConfig": "own.Config"}}, "auto_map"),
        ("bolt", {"_attn_implementation": "somebody/kernel"}, "_attn_implementation"),
        ("chronos2", {"chronos_pipeline_class": "Chronos9Pipeline"}, "has no Chronos9Pipeline. Upgrade"),
        ("chronos2", {"d_ff": 8}, "do not load"),
    ],
)
def test_a_config_that_cannot_be_followed_is_refused(weights, loaded, tmp_path, kind, change, reason):
    config = Path(shutil.copytree(weights(kind), tmp_path / "copy"), "config.json")
    config.write_text(json.dumps(json.loads(config.read_text()) | change))
    with pytest.raises(ModelError, match=reason):
        loaded(kind, weights=str(config.parent))


@every_kind
@pytest.mark.parametrize("damage", ["a tensor less", "cut short"])
def test_damaged_tensors_are_refused(weights, loaded, tmp_path, kind, damage):
    file = Path(shutil.copytree(weights(kind), tmp_path / "copy"), "model.safetensors")
    if damage == "cut short":
        file.write_bytes(file.read_bytes()[:-100])
    else:
        tensors = load_file(Path(weights(kind), file.name))
        del tensors[min(tensors)]
        save_file(tensors, file, {"format": "pt"})
    with pytest.raises(ModelError, match="Cannot use --weights"):
        loaded(kind, weights=str(file.parent))


@pytest.mark.parametrize("name", sorted(set(MODEL_OF.values())))
def test_nothing_is_forecast_before_the_weights_are_loaded(name):
    with pytest.raises(ModelError, match=r"load_pretrained\(\)"):
        build_model(name, SHAPE)(*batch_for(SHAPE))
