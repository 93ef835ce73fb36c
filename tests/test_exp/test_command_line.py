import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from distdf.exp.settings.config import COMMON_SECTIONS
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.settings.flags import flags_of, read_flags, spell_flags
from distdf.losses import loss_names
from distdf.models import model_names

ROOT = Path(__file__).resolve().parents[2]
SMALL = "--data_path sales.csv --seq_len 48 --pred_len 24 --train_epochs 2"


def test_a_run_prints_one_line_and_writes_its_folder(sales, command):
    status, out, err = command(f"{SMALL} --loss distdf --model dlinear")
    (folder,) = Path("results").iterdir()
    metrics, config = (json.loads((folder / name).read_text()) for name in ("metrics.json", "config.json"))
    assert status == 0
    assert out == f"mse:{metrics['mse']}, mae:{metrics['mae']}\n"
    assert re.fullmatch(r"sales_DLinear_DistDF_H48_T24_seed2023_[0-9a-f]{10}", folder.name)
    assert {"history.csv", "forecast.png", "training.png"} <= {file.name for file in folder.iterdir()}
    assert metrics["test_windows"] == 148 - 24 + 1
    assert metrics["mse"] < metrics["naive"]["Naive"]["mse"]
    assert f"{metrics['naive']['SeasonalNaive']['mse']:.4f}" in err
    assert (config["format"], config["options"]["loss"]["gamma"]) == (4, 0.1)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--model DLinaer", "Did you mean DLinear"),
        ("--loss DistFD", "Did you mean DistDF"),
        ("--learning_rat 0.1", "Did you mean --learning_rate"),
        ("--loss DistDF --discrepancy burse", "Did you mean bures"),
        ("--loss DistDF --gamma 2", "--gamma"),
        ("--batch_size many", "--batch_size takes a whole number"),
        ("--batch_size 0", "--batch_size must be at least 1"),
        ("--learning_rate nan", "finite"),
        ("--seed", "--seed needs a value"),
        ("--seed -1", "--seed must be at least 0"),
        ("--data_path absent.csv", "absent.csv"),
        ("--pred_len 700", "--pred_len"),
        ("--enc_in 7", "--enc_in is 7"),
        ("--device cuda:99", "not available"),
        ("--model PatchTST --patch_len 200", "--patch_len"),
        ("--model iTransformer --n_heads 7", "--n_heads"),
        ("--rollout_step 25", "--rollout_step"),
        ("--rollout_step 12 --features MS", "--features M"),
        ("--is_training 0", "Train first"),
        ("--model absent.py", "absent.py"),
    ],
)
def test_a_mistake_is_one_message_before_anything_is_written(sales, command, flags, words):
    status, out, err = command(f"{SMALL} {flags}")
    assert (status, out) == (2, "")
    assert words in err and len(err.splitlines()) == 1
    assert not Path("results").exists()


def test_unknown_command_and_data_set(command):
    assert "Did you mean predict" in command("perdict")[2]
    assert "Did you mean 'ETTh1'" in command("--data ETh1")[2]
    assert "Did you mean --level" in command("predict --levle 80")[2]


def test_a_results_path_that_is_a_file(sales, command):
    status, _, err = command(f"{SMALL} --results sales.csv")
    assert status == 2 and "sales.csv" in err


def test_help_imports_no_torch():
    code = "import run, sys; sys.argv[1:] = ['--help']; run.main(); assert 'torch' not in sys.modules"
    result = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "--pred_len" in result.stdout


def test_help_starts_with_the_usual_flags_and_has_every_flag_once(command):
    listed = re.findall(r"^  --(\w+)", command("--help")[1], re.M)
    every = [name for section in (*COMMON_SECTIONS.values(), D3UOptions) for name in flags_of(section)]
    assert sorted(listed) == sorted(every)
    assert {"data", "model", "loss", "pred_len", "learning_rate", "seed", "device"} <= set(listed[:15])
    assert listed.index("encoding") > listed.index("checkpoints")


def test_a_models_help_has_its_flags_only(command):
    out = command("--model TQNet --help")[1]
    assert "--cycle" in out and "--patch_len" not in out and "--batch_size" not in out
    assert "--discrepancy" in command("--loss DistDF --help")[1]


def test_list_names_everything(command):
    out = command("list")[1]
    assert all(name in out for name in [*model_names(), *loss_names(), "ETTh1", "PEMS08", "demo"])


def test_notices(sales, command, no_plots):
    err = command(f"{SMALL} --features MS --target revenue --d_model 8 --num_workers 4")[2]
    assert "no effect on DLinear with DF: --d_model, --num_workers" in err
    assert "ignores the other channels" in err


def test_itr_repeats_with_consecutive_seeds(sales, command, no_plots):
    _, out, err = command(f"{SMALL} --itr 2 --seed 5")
    assert len(set(out.splitlines())) == 2 and "Over seeds 5 to 6" in err
    assert command(f"{SMALL} --seed 6")[1] == out.splitlines(keepends=True)[1]


@pytest.mark.parametrize("label", ["../../outside", "/tmp/outside", "a\\..\\b", "é" * 300])
def test_labels_cannot_leave_the_results_folder(sales, command, no_plots, label, tmp_path):
    assert command([*SMALL.split(), "--model", "Naive", "--model_id", label, "--des", label])[0] == 0
    assert [file.parent.parent for file in tmp_path.rglob("metrics.json")] == [tmp_path / "results"]


def test_spelt_flags_read_back():
    flags = {"target": ["a b", "c"], "des": "--odd", "na_values": "-9999", "seed": "1"}
    assert read_flags(spell_flags(flags)) == flags
