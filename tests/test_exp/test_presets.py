"""Short commands of the models that were published in several forms, or with a schedule of their own."""

import dataclasses
from pathlib import Path

import pandas as pd
import pytest
from test_exp.test_upstream_commands import SETTINGS, as_command, config_of, published_rows

from distdf.data_provider import CATALOGUE
from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.settings.request import Request
from distdf.exp.settings.schedules import rate_and_momentum
from distdf.layers.encoder_decoder import label_length

OWN_SCHEDULE = ["CycleNet", "SparseTSF", "TimeEmb"]


@pytest.mark.parametrize("name", ["TimeXer", "Transformer", "Informer", "Autoformer", *OWN_SCHEDULE])
def test_a_short_command_has_the_published_settings(name):
    rows = published_rows(SETTINGS[0].with_stem(name))
    for row in [row for row in rows if row["dataset"] in CATALOGUE or name == "TimeXer"][::3]:
        theirs, dataset = config_of(as_command(row)), row["dataset"]
        short = {flag: row.get(flag) for flag in ("model", "seq_len", "pred_len", "features", "model_type")}
        short |= {"data": dataset} if dataset in CATALOGUE else {"data_path": f"EPF/{dataset}.csv"}
        request = Request({**short, "loss": "FreDF" if name == "TimeEmb" else "DF"})
        ours = request.draft
        assert request.preset(request.data.data, ours.seq_len, ours.pred_len).published
        unlike = {"lradj": "cyclenet", "drop_last": True} if name in OWN_SCHEDULE else {}
        assert ours.training == dataclasses.replace(theirs.training, seed=ours.training.seed, **unlike)
        if name == "TimeEmb":
            assert (ours.loss.gamma, ours.loss.transform) == (float(row["auxi_lambda"]), "fft")
        model = vars(ours.model).copy()
        if "label_len" in model:
            model["label_len"] = label_length(model["label_len"], ours.seq_len)
        if name == "TimeXer":
            model["patch_len"] = model["patch_len"] or theirs.model.patch_len
        assert model == vars(theirs.model)


@pytest.mark.parametrize("name", ["CycleNet", "SparseTSF"])
def test_the_linear_form_is_taken_unless_the_other_is_asked_for(name):
    linear, mlp = (
        Request({"model": name, "data": "ETTh1", "model_type": form}).draft for form in (None, "MLP")
    )
    assert (linear.model.model_type, mlp.model.model_type) == ("linear", "mlp")
    assert linear.training.learning_rate > mlp.training.learning_rate


def test_the_cyclenet_schedule():
    options = TrainingOptions(learning_rate=1, lradj="cyclenet")
    rates, momenta = zip(*(rate_and_momentum(options, epoch, 3, 9) for epoch in range(1, 7)), strict=True)
    assert rates == pytest.approx([0.04, 1, 1, 1, 0.8, 0.64]) and set(momenta) == {0.95}


def test_a_price_file_is_split_as_published_and_finds_its_preset_by_name():
    times = pd.date_range("2013-01-01", periods=1000, freq="h")
    lines = [
        f"{t.year}/{t.month}/{t.day} {t.hour}:00,{row % 7},{row % 5},{row % 11}"
        for row, t in enumerate(times)
    ]
    Path("NP.csv").write_text("\n".join(["date, Grid load forecast, Wind power forecast,OT", *lines]))
    flags = {"model": "TimeXer", "data_path": "NP.csv", "seq_len": 168, "pred_len": 24, "d_model": 8}
    experiment = Exp_Long_Term_Forecast(flags, features="MS")
    assert [split["rows"] for split in experiment.splits.bounds.values()] == [700, 100, 200]
    assert (experiment.shape.marks, experiment.shape.targets) == (4, (2,))
    assert experiment.preset.published and experiment.config.model.patch_len == 24
    assert Exp_Long_Term_Forecast(flags).preset.origin.startswith("ours")
    with pytest.raises(ValueError, match="--data_path NP.csv"):
        Request({"data": "np"})
