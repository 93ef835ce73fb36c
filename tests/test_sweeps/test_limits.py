"""What a sweep refuses at once, and what it does beside other files and other sweeps."""

import contextlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
from test_sweeps.small import ROOT, SMALL, command

from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.settings.request import Request
from distdf.exp.store import locks

NUMBERS = ",".join(map(str, range(1, 1001)))
ALIASES = "".join(f"  a{n}: &a{n} [{', '.join([f'*a{n - 1}' if n else '1'] * 10)}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("recipe", "flags", "message"),
    [
        ("flags: {}", f"--seed {NUMBERS} --pred_len {NUMBERS} --batch_size {NUMBERS}", "1,000,000,000 runs"),
        ("flags: {itr: 6000, pred_len: [8, 9]}", "", "12,000 runs"),
        (f"flags:\n{ALIASES}  seed: *a8", "", "too large"),
        ("flags: {seed: " + "[" * 600 + "]" * 600 + "}", "", "too large"),
        ("flags: {}\n" + "#" * 100_000, "", "100 kB"),
        (f"flags: {{seed: [[{NUMBERS}]]}}", "", "seed takes a value or a list of values"),
        ("flags: {<<: 1}", "", "merges mappings only"),
        ("flags: {}", "--jobs 100000", "at most 256"),
        ("flags: {}", "--folds 1000", "at most 50"),
        ("flags: {}", "--fold 4/3", "K/N"),
    ],
    ids=lambda text: text[:20],
)
def test_past_a_limit_a_sweep_is_refused_in_a_line(capsys, recipe, flags, message):
    Path("recipe.yaml").write_text(recipe)
    assert command(f"sweep --data demo --recipe recipe.yaml --dry_run {flags}") == 2
    said = capsys.readouterr().err
    assert message in said and len(said) < 300


def test_a_search_has_a_limit_too(capsys):
    pytest.importorskip("optuna")
    assert command(f"tune {SMALL} --search batch_size={NUMBERS} patience={NUMBERS}") == 2
    assert "1,000,000 combinations" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("grids", "flags", "expected"),
    [
        ("[{data: ETTh1}, {data_path: plant.csv}]", "--data ETTh1", ["--data ETTh1"]),
        ("[{data: [ETTh1, ECL]}, {data: PEMS, data_path: a.npz}]", "--data ECL", ["--data ECL"]),
        ("[{data_path: plant.csv, root_path: mine}]", "--data ETTh1", ["--data ETTh1"]),
        ("[{data_path: a.npz}]", "--data PEMS", ["--data_path a.npz --data PEMS"]),
        ("[{data: ETTh1}, {data_path: b.csv}]", "--data Plant", ["--data Plant"]),
        (
            "[{data: ETTh1, pred_len: [96, 192, 336, 720]}, {data: PEMS03, pred_len: [12, 24, 36, 48]}]",
            "--data plant",
            ["--data plant --pred_len 6", "--data plant --pred_len 12"],
        ),
        ("[{data: ETTh1, pred_len: 96}]", "--data Plant", ["--data Plant --pred_len 96"]),
        ("[&a {data: ECL, seed: 1}, {<<: *a, seed: 2}]", "", ["--data ECL --seed 1", "--data ECL --seed 2"]),
    ],
)
def test_a_recipes_runs_and_their_number(capsys, monkeypatch, grids, flags, expected):
    monkeypatch.setenv("DISTDF_DATA", ".")
    Path("Plant.yaml").write_text("path: plant.csv\nhorizons: [6, 12]")
    Path("recipe.yaml").write_text(f"grids: {grids}")
    assert command(f"sweep --recipe recipe.yaml --dry_run {flags}") == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines() == [f"python run.py {line}" for line in expected]
    assert printed.err == f"Runs: {len(expected)}.\n"


def test_a_sweep_waits_for_a_run_that_another_holds(monkeypatch):
    experiment = Exp_Long_Term_Forecast(dict(re.findall(r"--(\w+) (\S+)", SMALL)))
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.6)
    waits, remove = [], locks._remove_if_empty
    with contextlib.ExitStack() as other:
        other.enter_context(experiment.folder.locked())

        def end_the_other_after_a_refusal(file):
            waits.append(remove(file))
            if len(waits) == 2:
                other.close()

        monkeypatch.setattr(locks, "_remove_if_empty", end_the_other_after_a_refusal)
        assert command(f"sweep {SMALL}") == 0
    assert len(waits) == 2 and experiment.folder.metrics()["status"] == "finished"


def test_a_finished_sweep_writes_nothing(monkeypatch):
    assert command(f"sweep {SMALL}") == 0
    before = {file: file.stat().st_mtime_ns for file in Path().rglob("*")}
    monkeypatch.setattr(locks, "SoftFileLease", None)
    assert command(f"sweep {SMALL}") == 0
    assert before == {file: file.stat().st_mtime_ns for file in Path().rglob("*")}


TUNE = "tune --data_path a.npy --pred_len 4 --max_steps 2 --trials 3 --search seq_len=4,8,16 train_epochs=1,3"


def trials_of(folder):
    return [json.loads(file.read_text())["trials"] for file in Path(folder).glob("tuning/*/study.json")]


def test_no_test_row_chooses_a_lookback_or_an_epoch_count():
    pytest.importorskip("optuna")
    rows = np.random.default_rng(0).normal(size=(300, 2)).cumsum(0)
    for folder, factor in (("plain", 1), ("changed", -50)):
        np.save("a.npy", np.vstack([rows[:240], factor * rows[240:]]))
        assert command(f"{TUNE} --checkpoints {folder}") == 0
    assert len(trials_of("plain")[0]) == 3 and trials_of("plain") == trials_of("changed")


@pytest.mark.parametrize("replaced", ["data", "loss"])
def test_a_study_has_one_version_of_its_inputs(monkeypatch, capsys, replaced):
    pytest.importorskip("optuna")
    from distdf.exp.sweeps.study import Study

    def write(data=0, loss=1):
        np.save("a.npy", np.random.default_rng(data).normal(size=(300, 1)))
        Path("mine.py").write_text(
            f"def loss(forecast, label):\n    return {loss} * (forecast - label).mean()"
        )

    write()
    monkeypatch.setattr(Study, "_discard_losers", lambda _: write(**{replaced: 22}))  # after each trial
    assert command(f"{TUNE} --loss mine.py") == 1
    assert "changed during the study" in capsys.readouterr().err
    assert list(map(len, trials_of("checkpoints"))) == [1]
    assert command(f"{TUNE} --loss mine.py") == 0
    assert sorted(map(len, trials_of("checkpoints"))) == [1, 3]


def test_the_clusters_recipe_asks_for_a_token_and_calls_nobody():
    recipe = re.search(
        r"## A sweep on Ray\n\n```bash\n(.*?)```", (ROOT / "docs/cluster.md").read_text(), re.S
    )[1]
    before, *starts = recipe.split("\nray start")
    wanted = [
        "RAY_AUTH_MODE=token",
        "RAY_USAGE_STATS_ENABLED=0",
        "REPORT_URL=nowhere",
        "ray_bootstrap_config",
    ]
    assert all(words in before for words in wanted) and len(starts) == 2
    assert all("--node-ip-address" in start and '"TPU": 0' in start for start in starts)
    assert '"ray>=2.61"' in (ROOT / "pyproject.toml").read_text()


def test_seeds_are_planned_with_one_check_and_each_is_valid(capsys, monkeypatch):
    checks, check = [], Request.__init__
    monkeypatch.setattr(Request, "__init__", lambda *given: checks.append(check(*given)))
    assert command(f"sweep --data demo --seed {NUMBERS} --itr 2 --dry_run") == 0
    assert len(checks) == 1 and "Runs: 1,001." in capsys.readouterr().err
    assert command("sweep --data demo --seed 1,-1 --dry_run") == 2
