"""What the oracles do not cover: the naive forecasts, the repaired variants, SparseVQ and refusals."""

import pytest
import torch
from test_models.small import SHAPE, batch_for, jolted, small_model
from torch.nn.functional import leaky_relu, softshrink

from distdf.models import Shape, build_model


@pytest.mark.parametrize(
    ("name", "season", "options", "expected"),
    [
        ("Naive", 3, {}, [7, 7, 7, 7, 7]),
        ("SeasonalNaive", 3, {}, [5, 6, 7, 5, 6]),
        ("SeasonalNaive", 3, {"season": 2}, [6, 7, 6, 7, 6]),
        ("SeasonalNaive", 1, {}, [7, 7, 7, 7, 7]),
        ("SeasonalNaive", 8, {}, [0, 1, 2, 3, 4]),
        ("SeasonalNaive", 12, {}, [7, 7, 7, 7, 7]),  # half a season is no cycle
        ("SeasonalNaive", 28, {}, [4, 5, 6, 7, 4]),  # a week of four rows a day
    ],
)
def test_naive_forecasts(name, season, options, expected):
    shape = Shape(seq_len=8, pred_len=5, channels=1, season=season)
    forecast = build_model(name, shape, **options)(torch.arange(8.0).view(1, 8, 1), batch_for(shape, 1)[1])
    assert forecast.flatten().tolist() == expected


@pytest.mark.parametrize(("season", "rows", "cycle"), [(168, 96, 24), (672, 336, 96), (144, 96, 1)])
def test_seasonal_naive_repeats_only_a_real_cycle(season, rows, cycle):
    assert build_model("SeasonalNaive", Shape(rows, 96, 1, season=season)).season == cycle


@pytest.mark.parametrize(("season", "options", "cycle"), [(7, {}, 7), (1, {}, 24), (7, {"cycle": 5}, 5)])
def test_tqnet_repeats_with_its_cycle(season, options, cycle):
    model = jolted(small_model("TQNet", Shape(48, 12, 3, 4, season), **options)).eval()
    history, context = batch_for()
    now, *later = (model(history, context._replace(position=context.position + k)) for k in range(cycle + 1))
    assert [torch.equal(now, forecast) for forecast in later] == [False] * (cycle - 1) + [True]


def test_fredformer_warns_of_its_enormous_defaults():
    with torch.device("meta"), pytest.warns(UserWarning, match="--d_model 512 .* 761 million"):
        build_model("Fredformer", Shape(96, 96, 7))


def test_timebridge_forecasts_a_constant_as_itself():
    history, context = batch_for()
    forecast = small_model("TimeBridge", ca_layers=1)(torch.full_like(history, 3.0), context)
    assert (forecast == 3).all()


def test_timebridge_takes_absent_marks_for_four_of_zeros():
    unmarked_shape = Shape(48, 12, 3, marks=0)
    marked, unmarked = (
        small_model("TimeBridge", shape, ca_layers=2).eval() for shape in (SHAPE, unmarked_shape)
    )
    unmarked.load_state_dict(marked.state_dict())
    history, context = batch_for()
    expected = marked(history, context._replace(history_marks=0 * context.history_marks))
    torch.testing.assert_close(unmarked(history, batch_for(unmarked_shape)[1]), expected)


def plain_filter(layer, lifted, axis):
    gain = torch.complex(layer.real, layer.imag)
    spectrum = torch.fft.rfft(lifted, dim=axis, norm="ortho") @ (gain if gain.ndim == 2 else gain.diag())
    parts = torch.view_as_real(spectrum + torch.complex(layer.real_bias, layer.imag_bias))
    filtered = torch.view_as_complex(softshrink(parts.relu(), 0.01))
    return torch.fft.irfft(filtered, lifted.shape[axis], dim=axis, norm="ortho")


@pytest.mark.parametrize("dense_filter", [False, True])
@pytest.mark.parametrize("channel_learner", [False, True])
@pytest.mark.parametrize("shape", [Shape(9, 4, 4), Shape(8, 4, 5)])
def test_frets_variants_against_plain_transforms(shape, channel_learner, dense_filter):
    model = jolted(build_model("FreTS", shape, channel_learner=channel_learner, dense_filter=dense_filter))
    history, context = batch_for(shape)
    lifted = history.mT[..., None] * model.lift
    mixed = plain_filter(model.channel_filter, lifted, axis=1) if channel_learner else lifted
    hidden = model.hidden((plain_filter(model.filter, mixed, axis=2) + lifted).flatten(2))
    torch.testing.assert_close(model(history, context), model.head(leaky_relu(hidden)).mT)


def test_sparsevq_against_its_plain_form():
    shape = Shape(104, 12, 3)
    model = jolted(small_model("SparseVQ", shape, dropout=0.0))
    history, context = batch_for(shape)
    forecast, features = model.encode(history, context)

    variance, mean = torch.var_mean(history[:, -96:], dim=1, correction=0, keepdim=True)
    spread = (variance + 1e-5).sqrt()
    padded = torch.nn.functional.pad(((history - mean) / spread).mT, (0, 8), mode="replicate")
    tokens = model.embed(padded.unfold(2, 16, 8).flatten(0, 1)) + model.position_table
    for layer in model.layers:
        codes, sparse = layer.quantizer.codes, layer.quantizer.sparse
        nearest = codes[(tokens[..., None, :] - codes).norm(dim=-1).argmin(dim=-1)]
        offsets = nearest + nearest @ (sparse.weight * layer.quantizer.pattern).T + sparse.bias
        tokens = tokens + layer.attention(tokens + offsets.detach())
    cosines = torch.cosine_similarity(codes[:, None], codes[None], dim=-1)
    penalty = 0.2 * (offsets.square().mean() + 0.8 * (cosines.square().mean() - 1 / 256))

    torch.testing.assert_close(features, tokens.reshape(len(history), 3, -1))
    torch.testing.assert_close(forecast, model.head(features).mT * spread + mean)
    torch.testing.assert_close(model.penalty(), penalty)
    torch.testing.assert_close(*(torch.autograd.grad(value, codes) for value in (model.penalty(), penalty)))
    assert layer.quantizer.pattern.float().mean() == pytest.approx(0.1, abs=0.005)
    assert model.eval().penalty() is None


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("DLinear", {"moving_avg": 24}, "--moving_avg must be odd"),
        ("iTransformer", {"d_model": 20}, "--d_model 20 must be a multiple of --n_heads 8"),
        ("iTransformer", {"activation": "gleu"}, "--activation must be one of gelu, relu"),
        ("iTransformer", {"dropout": float("nan")}, "--dropout"),
        ("PatchTST", {"patch_len": 57}, "--patch_len 57"),
        ("Fredformer", {"patch_len": 49}, "--patch_len 49"),
        ("TimeBridge", {"period": 20}, "nearest that does is --period 16"),
        ("TimeBridge", {"stable_len": 600}, "--stable_len 600"),
        ("TimesNet", {"top_k": 31}, "--top_k must be at most 30"),
        ("TimeMixer", {"down_sampling_method": "conv"}, "--down_sampling_method"),
        ("TimeMixer", {"down_sampling_layers": 6}, "--seq_len of at least 64"),
        ("SCINet", {"d_layers": 3}, "--d_layers must be one of 1, 2"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(ValueError, match=message):
        build_model(name, SHAPE, **options)


def plain_timeemb(model, history, hour):
    """The paper's form, on series that need no normalising."""
    fixed = model.tables["hour"].spectra[hour]
    spectrum, response = (torch.fft.rfft(part, norm="ortho") for part in (history.mT, model.filter))
    series = torch.fft.irfft((spectrum - fixed) * response + fixed, history.shape[1], norm="ortho")
    return model.head(model.hidden(series).relu()).mT


@pytest.mark.parametrize(("seq_len", "marks", "known"), [(48, 4, 0), (45, 5, 0), (6, 6, 2)])
def test_timeemb_trains_as_the_papers_form_does(seq_len, marks, known):
    shape, hour = Shape(seq_len, 12, 3, marks + known, known=known), torch.tensor([0, 7, 7, 23])
    model = jolted(small_model("TimeEmb", shape, use_revin=False))
    history, context = batch_for(shape)
    context.horizon_marks[:, 0, marks - 4] = hour / 23 - 0.5
    forecasts = model(history, context), plain_timeemb(model, history, hour)
    torch.testing.assert_close(*forecasts)
    gradients = [torch.autograd.grad(one.square().sum(), list(model.parameters())) for one in forecasts]
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("marks", "tables"), [(0, []), (2, []), (3, ["day"]), (4, ["hour"])])
def test_timeemb_has_the_tables_that_the_dates_allow(marks, tables):
    shape = Shape(48, 12, 3, marks)
    model = small_model("TimeEmb", shape)
    assert list(model.tables) == tables and model.uses_marks == bool(tables)
    if marks < 4:
        with pytest.raises(ValueError, match="--use_hour_index 0"):
            small_model("TimeEmb", shape, use_hour_index=True)


@pytest.mark.parametrize(
    ("season", "seq_len", "pred_len", "period"),
    [(24, 96, 96, 24), (7, 56, 28, 7), (144, 96, 720, 48), (12, 36, 5, 1)],
)
def test_sparsetsf_fits_its_period_to_the_data(season, seq_len, pred_len, period):
    assert build_model("SparseTSF", Shape(seq_len, pred_len, 1, 0, season)).period == period


def test_timexer_forecasts_a_lone_series_without_dates():
    shape = Shape(45, 12, channels=1, targets=(0,))
    model = small_model("TimeXer", shape)
    model(*batch_for(shape)).square().sum().backward()
    assert model.patch_len == 15 and all(weight.grad.any() for weight in model.parameters())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("TimeXer", {"patch_len": 5}),
        ("SparseTSF", {"period_len": 8}),
        ("Transformer", {"label_len": 49}),
        ("Autoformer", {"factor": 20}),
        ("Autoformer", {"moving_avg": 4}),
        ("TimeEmb", {"hour_length": 25}),
    ],
)
def test_sizes_that_do_not_fit_the_windows_are_refused(name, options):
    with pytest.raises(ValueError, match=f"--{next(iter(options))}"):
        small_model(name, **options)
