import csv
from pathlib import Path

import numpy as np
import pytest
import torch

from distdf.data_provider import CATALOGUE
from distdf.exp import Exp_Long_Term_Forecast, UsageError
from distdf.exp.settings.flags import read_flags
from distdf.exp.settings.presets import find_preset
from distdf.exp.settings.request import Request
from distdf.exp.settings.schedules import rate_and_momentum
from distdf.models import Shape, model_names

SETTINGS = sorted((Path(__file__).parents[1] / "settings").glob("*.csv"))
UPSTREAM = "--task_name long_term_forecast --is_training 1 --model_id x --des Exp --itr 1"


def config_of(flags):
    return Request(read_flags(f"{UPSTREAM} {flags}".split())).draft


def published_rows(file):
    with file.open(newline="") as lines:
        rows = [{"model": file.stem.split("_")[0], **row} for row in csv.DictReader(lines)]
    return [row for row in rows if row["model"] in model_names()]


def as_command(row):
    return " ".join(
        f"--{name} {value}" for name, value in row.items() if value and name not in ("dataset", "source")
    )


@pytest.mark.parametrize(
    "file", [file for file in SETTINGS if published_rows(file)], ids=lambda file: file.stem
)
def test_every_published_command_builds_its_model_and_loss(file):
    for row in published_rows(file):
        request = Request(read_flags(f"{UPSTREAM} {as_command(row)}".split()))
        config, entry = request.draft, CATALOGUE.get(row["dataset"])
        channels = entry.channels if entry else int(row["enc_in"])
        shape = Shape(config.seq_len, config.pred_len, channels, 0 if "PEMS" in row["dataset"] else 4)
        with torch.device("meta"):
            assert list(request.model.Model(config.model, shape).parameters())
        loss = request.loss(config.loss)
        assert config.training.learning_rate == float(row.get("learning_rate") or 1e-4)
        if float(row.get("auxi_lambda") or 0):
            assert loss.name == ("FreDF" if file.stem == "TimeEmb" else file.stem.split("_")[-1])
            assert config.loss.gamma == pytest.approx(float(row["auxi_lambda"]))


@pytest.mark.parametrize("name", ["Fredformer_DistDF", "TimeBridge_DistDF", "Time-o1"])
def test_a_short_command_equals_the_published_one(name):
    for row in published_rows(SETTINGS[0].with_stem(name)):
        theirs = config_of(as_command(row))
        short = {
            "model": row["model"],
            "data": row["dataset"],
            "pred_len": row["pred_len"],
            "loss": theirs.task.loss,
        }
        ours = Request(short).draft
        assert find_preset(row["model"], row["dataset"], ours.pred_len, loss=ours.task.loss).published
        assert (ours.model, ours.training) == (theirs.model, theirs.training)
        assert vars(ours.loss) == pytest.approx(vars(theirs.loss))


def test_the_two_dialects_have_their_own_defaults():
    library, paper = (
        config_of("--model TimeMixer"),
        config_of("--model TimeMixer --rec_lambda 1 --auxi_lambda 0"),
    )
    facts = [
        (config.training.seed, config.training.lradj, config.training.drop_last, config.output.output_pred)
        + (config.model.channel_independence, config.model.d_model, config.task.loss)
        for config in (library, paper)
    ]
    assert facts == [
        (2021, "type1", False, True, True, 512, "DF"),
        (2023, "halve", True, False, False, 512, "DF"),
    ]


OT = "--auxi_mode fft_ot --auxi_loss None --distance"


@pytest.mark.parametrize(
    ("flags", "loss", "options"),
    [
        ("--auxi_lambda 1", "FreDF", {"transform": "fft", "gamma": 1}),
        ("--rec_lambda 1 --auxi_lambda 3 --auxi_mode rfft", "FreDF", {"gamma": 0.75, "loss_scale": 4}),
        ("--auxi_lambda 1 --auxi_mode basis --auxi_type pca --data ETTh1_PCA", "Time-o1", {"pca_dim": "all"}),
        (
            "--auxi_lambda 1 --auxi_mode fourier_koopman --data ETTh1_Fourier --num_freqs 4",
            "Koopman",
            {"num_freqs": 4},
        ),
        ("--auxi_lambda 1 --auxi_mode soft_dtw --gamma 0.3", "Soft-DTW", {"temperature": 0.1, "gamma": 1}),
        (
            "--auxi_lambda 1 --auxi_mode dilate --gamma 0.3 --alpha 0.2",
            "DILATE",
            {"temperature": 0.3, "alpha": 0.2},
        ),
        ("--auxi_lambda 1 --auxi_mode dilate_cuda --alpha 0.2 --dilate_alpha 0.7", "DILATE", {"alpha": 0.7}),
        (
            f"--auxi_lambda 1 {OT} wasserstein_empirical_per_dim --ot_type upper_bound",
            "DistDF",
            {"discrepancy": "bound", "ridge": 0.1, "joint": False, "var_weight": 1},
        ),
        (
            f"--auxi_lambda 1 {OT} mmd_rbf_per_dim --reg_sk 2",
            "DistDF",
            {"discrepancy": "mmd_rbf", "bandwidth": 2},
        ),
        (f"--auxi_lambda 1 {OT} emd_per_dim", "DistDF", {"discrepancy": "emd", "reference_scale": True}),
        ("--use_ps_loss 1 --ps_lambda 3", "PSLoss", {"gamma": 0.75, "loss_scale": 4}),
        ("--loss DistDF --gamma 0.3", "DistDF", {"gamma": 0.3}),
    ],
)
def test_loss_selectors(flags, loss, options):
    config = config_of(flags)
    assert config.task.loss == loss
    assert options.items() <= vars(config.loss).items()


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--task_name imputation", "--task_name"),
        ("--model TimesNet --embed fixed", "--embed"),
        ("--model TimesNet --enc_in 7 --c_out 1", "--c_out"),
        ("--model TimeMixer --decomp_method dft_decomp", "--decomp_method"),
        ("--model TimeMixer --down_sampling_method conv", "--down_sampling_method"),
        ("--augmentation_ratio 1", "--augmentation_ratio"),
        ("--lradj sigmoid", "--lradj"),
        ("--do_predict", "run.py predict"),
        ("--use_dtw True", "No DTW score"),
        ("--weight_decay 0.01", "--decoupled_decay"),
        ("--warmup_epochs 2", "--lradj TST .* warm_cosine"),
        ("--auxi_lambda 1 --module_first 0", "--module_first"),
        ("--auxi_lambda 1 --auxi_mode rfft --auxi_type phase", "--auxi_type"),
        ("--auxi_lambda 1 --auxi_mode legendre", "--auxi_mode"),
        ("--auxi_lambda 1 --joint_forecast 1", "--joint_forecast"),
        ("--auxi_lambda 1 --loss DistDF", "--loss"),
        ("--auxi_lambda 0", "--auxi_lambda"),
    ],
)
def test_what_would_change_the_result_is_refused_by_name(flags, name):
    with pytest.raises(UsageError, match=name):
        config_of(flags)


def test_other_repositories_flags_that_are_off_or_renamed():
    assert config_of("--random_seed 7 --weight_decay 0.0 --use_dtw False").training.seed == 7


def test_only_upstreams_command_floors_timesfm():
    assert config_of("--model TimesFM").model.floor_at_mean
    assert not Request({"model": "TimesFM"}).draft.model.floor_at_mean


@pytest.mark.parametrize(
    ("model", "fixes"),
    [
        ("TiDE", ["dense_branch"]),
        ("TimeMixer", ["own_marks"]),
        ("FreTS", ["channel_learner", "dense_filter"]),
    ],
)
def test_defects_stay_with_published_settings(model, fixes):
    own = Request({"model": model, "data_path": "own.csv"}).draft
    for config in (own, Request({"model": model, "data": "ETTh1"}).draft, config_of(f"--model {model}")):
        assert all(getattr(config.model, fix) == (config is own) for fix in fixes)


def test_device_flags():
    assert config_of("--no_use_gpu").runtime.device == config_of("--use_gpu False").runtime.device == "cpu"
    assert config_of("--gpu 2 --devices 0,1").runtime.devices == (2,)
    assert config_of("--use_multi_gpu --devices 1,3 --gpu 0").runtime.devices == (1, 3)


def test_several_gpus_start_torchrun(command, monkeypatch):
    started = []
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_arch_list", list)
    monkeypatch.setattr("subprocess.call", lambda words: started.append(words) or 0)
    assert command(f"{UPSTREAM} --use_multi_gpu --devices 0,1")[0] == 0
    assert {"torch.distributed.run", "--nproc-per-node=2", "--use_multi_gpu"} <= set(started[0])


@pytest.mark.parametrize("inverse", ["", "--inverse"])
def test_upstreams_outputs(sales, command, no_plots, inverse):
    line = (
        f"{UPSTREAM} --model DLinear --data custom --root_path ./ --data_path sales.csv --target revenue "
        f"--seq_len 48 --label_len 24 --pred_len 24 --enc_in 3 --dec_in 3 --c_out 3 --factor 3 {inverse} "
        "--train_epochs 1"
    )
    status, out, err = command(line)
    (run,) = Path("results").iterdir()
    predicted, true, metrics = (np.load(run / f"{name}.npy") for name in ("pred", "true", "metrics"))
    error = (predicted - true).astype(float)
    assert status == 0 and "--label_len, --dec_in, --c_out, --factor" in err
    assert predicted.shape == (125, 24, 3)
    expected = [np.abs(error).mean(), (error**2).mean(), (error**2).mean() ** 0.5]
    assert metrics == pytest.approx(
        [*expected, np.abs(error / true).mean(), ((error / true) ** 2).mean()], rel=1e-4
    )
    assert float(out.split(",")[0].removeprefix("mse:")) == pytest.approx(metrics[1], rel=1e-4)
    assert Path("result_long_term_forecast.txt").read_text().splitlines()[:2] == [run.name, out.strip()]
    assert np.corrcoef(true[-1, :, -1], sales["revenue"].tail(24))[0, 1] > 0.9999
    assert command(line.replace("--is_training 1", "--is_training 0"))[1] == out


PAPER = "--rec_lambda 1 --auxi_lambda 0"


def test_the_papers_metrics_end_with_the_relative_error(sales, command, no_plots):
    small = "--data_path sales.csv --seq_len 8 --pred_len 4 --train_epochs 1 --max_steps 1 --output_pred"
    assert command(f"{UPSTREAM} {PAPER} {small}")[0] == 0
    (run,) = Path("results").iterdir()
    predicted, true, metrics = (np.load(run / f"{name}.npy") for name in ("pred", "true", "metrics"))
    assert len(metrics) == 6 and metrics[5] == pytest.approx(
        np.abs((predicted - true) / true).mean(), rel=1e-4
    )


@pytest.mark.parametrize(
    ("dialect", "rates"), [("", [1, 1, 5e-5, 5e-5, 1e-5, 1e-5]), (PAPER, [1, 1, 5e-5, 1, 1e-5, 1])]
)
def test_the_papers_type2_returns_to_the_base_rate(dialect, rates):
    flags = f"{dialect} --lradj type2 --learning_rate 1"
    assert [rate_and_momentum(config_of(flags).training, epoch, 0, 1)[0] for epoch in range(1, 7)] == rates
    assert config_of(f"{flags} --train_epochs 3").training.lradj == "type2"  # the same run keeps its name


@pytest.mark.parametrize(
    ("model", "flag", "dialect", "is_ignored"),
    [
        ("PatchTST", "--patch_len 8", "", True),
        ("patchtst", "--stride 4", PAPER, True),
        ("DLinear", "--individual", "", True),
        ("DLinear", "--individual 1", PAPER, False),
        ("iTransformer", "--use_norm 0", "", True),
        ("TimeXer", "--patch_len 8", "", False),
    ],
)
def test_flags_that_never_reach_upstreams_model(model, flag, dialect, is_ignored):
    request = Request(read_flags(f"{UPSTREAM} --model {model} {dialect} {flag}".split()))
    names = {
        config.run_name("data", {}) for config in (request.draft, config_of(f"--model {model} {dialect}"))
    }
    assert (len(names) == 1) == bool(request.unused) == bool(request.notices()) == is_ignored
    assert Request(read_flags(f"--model {model} {flag}".split())).unused == []


def test_a_refusal_says_that_the_given_patch_was_ignored(sales, command):
    line = "--model PatchTST --data_path sales.csv --seq_len 7 --pred_len 4 --patch_len 4 --stride 2"
    status, _, error = command(f"{line} --task_name long_term_forecast")
    assert status == 2 and "--patch_len 16" in error and "ignores --patch_len and --stride" in error
    assert Exp_Long_Term_Forecast(read_flags(line.split())).config.model.patch_len == 4


def test_a_test_on_another_file_names_the_run_and_a_command_that_works(sales, command, no_plots):
    Path("other.csv").write_text(Path("sales.csv").read_text())
    short = "--seq_len 16 --pred_len 8 --max_steps 1 --train_epochs 1 --data_path"
    assert "Train first" in command(f"{short} other.csv --is_training 0")[2]
    assert command(f"{short} sales.csv")[0] == 0
    status, _, message = command(f"{short} other.csv --is_training 0")
    advice = message.partition("run.py ")[2].replace("FILE.", "other.csv")
    assert status == 2 and advice.startswith("evaluate --run results") and command(advice)[0] == 0
