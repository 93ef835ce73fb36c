import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from test_sweeps.small import SMALL, command, metrics_of

from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.training.loop import Trainer

pytest.importorskip("optuna")

LEVEL_MODEL = """
from dataclasses import dataclass
import torch
from distdf.models import Forecaster

@dataclass(frozen=True)
class Options:
    level: float = 0.0

class Model(Forecaster):
    def forward(self, history, context):
        return torch.full_like(history[:, : self.shape.pred_len], self.options.level)
"""


def studies(checkpoints="checkpoints"):
    return [json.loads(path.read_text()) for path in sorted(Path(checkpoints).glob("tuning/*/study.json"))]


def test_validation_chooses_though_the_test_prefers_another():
    Path("Level.py").write_text(LEVEL_MODEL)
    levels = np.repeat([0, 3, -3], [700, 100, 200])
    np.save("shifting.npy", (levels + np.random.default_rng(0).normal(size=1000))[:, None])
    flags = {"model": "Level.py", "data_path": "shifting.npy", "seq_len": 8, "pred_len": 4}
    words = [f"--{name}={value}" for name, value in flags.items()]
    assert command("tune --search level=-3,3 --manifest runs.json", *words) == 0
    [run] = json.loads(Path("runs.json").read_text())["runs"]
    assert run["flags"]["level"] == 3
    assert list(Path().rglob("metrics.json")) == [Path(run["folder"], "metrics.json")]
    [winner] = metrics_of("runs.json").values()
    loser = Exp_Long_Term_Forecast(flags, level=-3).run()
    assert loser["mse"] < winner["mse"] and loser["val_mse"] > winner["val_mse"]


def test_every_objective_gets_the_same_trials_and_its_winner_every_seed(monkeypatch):
    epochs, train = [], Trainer._train
    monkeypatch.setattr(Trainer, "_train", lambda *arguments: epochs.append(1) or train(*arguments))
    assert command(f"tune {SMALL} --loss DF,DistDF --seed 1,2 --trials 3 --manifest runs.json") == 0
    assert len(epochs) == 2 * (3 + 1) * 2  # objectives × (trials + the second seed) × epochs: no retraining
    plain, distdf = studies()
    preset = Exp_Long_Term_Forecast(data="demo", loss="DistDF").config
    assert plain["trials"][0]["flags"] == {"learning_rate": preset.training.learning_rate}
    assert distdf["trials"][0]["flags"] == {**plain["trials"][0]["flags"], "gamma": preset.loss.gamma}
    assert len(list(Path("checkpoints/tuning").rglob("model.safetensors"))) == 2
    runs = [run["flags"] for run in json.loads(Path("runs.json").read_text())["runs"]]
    for study in (plain, distdf):
        best = min(study["trials"], key=lambda trial: min(trial["val_mse"]))
        winners = [flags for flags in runs if flags["loss"] == study["flags"]["loss"]]
        assert winners == [study["flags"] | best["flags"] | {"seed": seed} for seed in "12"]
    afresh = Exp_Long_Term_Forecast(runs[1], results="fresh", checkpoints="fresh")
    assert afresh.run()["mse"] == metrics_of("runs.json")[afresh.folder.name]["mse"]


def test_an_interrupted_study_resumes_to_the_same_trials(monkeypatch):
    tune = f"tune {SMALL} --loss DistDF --train_epochs 4 --trials 8"
    assert command(f"{tune} --checkpoints whole --results whole") == 0
    [whole] = studies("whole")
    pruned = [trial for trial in whole["trials"] if trial["status"] == "pruned"]
    assert any(len(trial["val_mse"]) < 4 for trial in pruned)
    epochs, train = [], Trainer._train

    def interrupted_often(*arguments):
        epochs.append(1)
        if len(epochs) % 11 == 0:
            raise KeyboardInterrupt
        return train(*arguments)

    monkeypatch.setattr(Trainer, "_train", interrupted_often)
    assert [command(tune) for _ in range(3)] == [130, 130, 0]
    assert studies()[0]["trials"] == whole["trials"]
    assert len(epochs) == 2 + sum(len(trial["val_mse"]) for trial in whole["trials"])


def test_a_finite_space_is_tried_once_past_bad_trials():
    grid = "--model iTransformer --d_model 8 --d_ff 8 --n_heads 2 --learning_rate 0.001"
    assert command(f"tune {SMALL} {grid} --search d_model=8,9 n_heads=1:2 learning_rate=0.001,1e30") == 0
    [study] = studies()
    tried = {tuple(trial["flags"].values()): trial["status"] for trial in study["trials"]}
    assert len(tried) == len(study["trials"]) == 8
    assert (tried[9, 2, 0.001], tried[8, 1, 1e30], tried[8, 2, 0.001]) == ("refused", "diverged", "finished")


def test_a_study_without_a_winner_tests_nothing(capsys):
    assert command(f"tune {SMALL} --learning_rate 1e9 --search learning_rate=1e10 --seed 1,2") == 1
    assert "No trial of" in capsys.readouterr().err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("flags", "searched"),
    [
        ("--loss DF,DistDF --learning_rate 0.01", [[], ["gamma=0.001:1:log"]]),
        ("--loss DistDF --gamma 0.1,0.2", [["gamma=0.1,0.2", "learning_rate=5e-5:1e-2:log"]]),
        (
            "--model DLinear,TQNet --search dropout=0:0.5 lradj=TST",
            [["lradj=TST"], ["dropout=0:0.5", "lradj=TST"]],
        ),
    ],
)
def test_what_each_study_searches(capsys, flags, searched):
    assert command(f"tune --data ETTh1 --dry_run {flags}") == 0
    lines = capsys.readouterr().out.splitlines()
    assert [[word for word in shlex.split(line) if "=" in word] for line in lines] == searched


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--search learnig_rate=1,2", "Did you mean --learning_rate?"),
        ("--search dropout", "needs values"),
        ("--search seed=1,2", "cannot be searched"),
        ("--search pred_len=8,16", "cannot be searched"),
        ("--search learning_rate=0:1:log", "is no range"),
        ("--search learning_rate=1:0.1", "is no range"),
        ("--search lradj=type1:type3", "has no range"),
        ("--search batch_size=8,x", "takes a whole number"),
        ("--search gamma --search learning_rate", "once"),
        ("--loss DistDF --search gamma=0:2", "--gamma"),
        ("--loss DF --search gamma", "Nothing is left to search"),
        ("--rec_lambda 1 --auxi_lambda 1", "Another flag decides --gamma"),
        ("--trials 0", "--trials must be at least 1"),
    ],
)
def test_a_bad_search_is_refused_before_any_trial(capsys, flags, message):
    assert command(f"tune {SMALL} {flags}") == 2
    assert message in capsys.readouterr().err
    assert not Path("checkpoints").exists()
