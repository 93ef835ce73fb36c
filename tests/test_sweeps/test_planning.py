import shlex
from pathlib import Path

import pytest
from test_sweeps.small import command

from distdf.exp.settings.flags import read_flags

RECIPE = """
flags: {data: [ETTh1, ECL], pred_len: [96, 192], learning_rate: 1e-3}
grids:
  - {model: DLinear, loss: DF}
  - {model: TQNet, loss: DistDF, gamma: [0.1, 0.5], data: ECL}
quick: {data: ETTh1}
"""


@pytest.fixture
def planned(capsys):
    Path("recipe.yaml").write_text(RECIPE)

    def plan(text, *names):
        assert command(f"sweep --dry_run {text}") == 0
        runs = [read_flags(shlex.split(line)[2:]) for line in capsys.readouterr().out.splitlines()]
        return [tuple(flags.get(name) for name in names) for flags in runs]

    return plan


def test_commas_make_a_grid_and_a_dry_run_writes_nothing(planned):
    runs = planned("--data Traffic --pred_len 96,192 --seed 1, 2", "pred_len", "seed")
    assert runs == [("96", "1"), ("96", "2"), ("192", "1"), ("192", "2")]
    assert list(Path().iterdir()) == [Path("recipe.yaml")]


def test_flags_that_a_run_lacks_are_dropped_and_equal_runs_merge(planned):
    grid = "--data ETTh1 --model DLinear,TQNet,tqnet --loss DF,DistDF --gamma 0.1,0.10,0.2 --d_model 16,32"
    runs = planned(grid, "model", "loss", "gamma", "d_model")
    assert runs[:3] == [
        ("DLinear", "DF", None, None),
        ("DLinear", "DistDF", "0.1", None),
        ("DLinear", "DistDF", "0.2", None),
    ]
    assert len(runs) == len(set(runs)) == 3 + 3 * 2


def test_lists_folders_and_files_keep_their_commas(planned):
    Path("a,b.csv").touch()
    text = r"--data_path a,b.csv --split 7,1,2 --target x y --devices 0,1 --results r,s --des 'p\,q,$(z) y'"
    runs = planned(text, "data_path", "split", "target", "devices", "results", "des")
    assert runs == [("a,b.csv", "7,1,2", ["x", "y"], "0,1", "r,s", des) for des in ("p,q", "$(z) y")]


def test_upstream_flags_are_axes_too(planned):
    text = (
        "--task_name long_term_forecast --fix_seed 1,2 --rec_lambda 1 --auxi_lambda 0,1 --p_hidden_dims 8 8"
    )
    assert planned(text, "fix_seed", "auxi_lambda") == [("1", "0"), ("1", "1"), ("2", "0"), ("2", "1")]


def test_itr_is_a_run_for_each_seed(planned):
    assert planned("--data demo --seed 1,2 --itr 2", "seed", "itr") == [("1", None), ("2", None), ("3", None)]


def test_workers_share_the_threads_unless_told(planned, monkeypatch):
    monkeypatch.setattr("torch.get_num_threads", lambda: 8)
    assert planned("--data demo --seed 1,2 --jobs 4", "threads") == [("4",)] * 2
    assert planned("--data demo --seed 1,2 --jobs 2 --threads 3", "threads") == [("3",)] * 2


@pytest.mark.parametrize(
    ("flags", "names", "expected"),
    [
        ("--data ETTh1", "model pred_len", "DLinear 96, DLinear 192"),
        (
            "--data electricity --pred_len 96 --gamma .50",
            "model data gamma",
            "DLinear ECL None, TQNet ECL 0.5",
        ),
        ("--model tqnet --gamma 0.1 --pred_len 48", "model pred_len", "TQNet 48"),
        ("--loss DF --data ECL --pred_len 96 --learning_rate 0.1,0.2", "learning_rate", "0.1, 0.2"),
        ("--data_path mine.csv --loss DF --pred_len 96", "data data_path", "None mine.csv"),
        ("--quick --results r", "data pred_len max_steps results", "ETTh1 96 3 r/quick"),
    ],
)
def test_flags_narrow_a_recipe_or_override_it(planned, flags, names, expected):
    runs = planned(f"--recipe recipe.yaml {flags}", *names.split())
    assert ", ".join(" ".join(map(str, run)) for run in runs) == expected


def test_a_list_flag_is_an_axis_only_as_a_list_of_lists(planned):
    Path("lists.yaml").write_text("flags: {data: demo, split: [7, 1, 2], columns: [[a, b], [c]]}")
    runs = planned("--recipe lists.yaml", "split", "columns")
    assert runs == [(["7", "1", "2"], ["a", "b"]), (["7", "1", "2"], "c")]


@pytest.mark.parametrize(
    ("recipe", "flags", "message"),
    [
        ("grids: [{}, {learnig_rate: 1}]", "--data demo", "Did you mean --learning_rate?"),
        ("flags: {model: [DLinear, TQNt]}", "--data demo", "TQNet"),
        ("flags: {loss: [DF, DistDG]}", "--data demo", "DistDF"),
        ("flags: {data: [demo, ETTh3]}", "", "Unknown data set 'ETTh3'"),
        ("flags: {seed: [1, x]}", "--data demo", "--seed takes a whole number"),
        ("flags: {seed: []}", "", "seed is an empty list"),
        ("flags:\n  seed:\n", "", "seed needs a value"),
        ("flags: {seed: 1, seed: 2}", "", "seed is given twice"),
        ("flags: {seed: [1}", "", "not valid YAML"),
        ("flags: [seed]", "", "expected flags as"),
        ("grid: []", "", "Did you mean grids?"),
        ("grids: {seed: 1}", "", "must be a list"),
        ("", "", "not a recipe"),
        (RECIPE, "--model TQNet --data ETTh1", "No run of the recipe"),
        ("grids: [{data: demo}, {data_path: absent.csv}]", "", "absent.csv"),
        ("flags: {data: demo}", "--recipe absent.yaml", "absent.yaml"),
        ("flags: {data: demo}", "--device cpu,cuda:9", "cuda:9 is not available"),
        ("flags: {data: demo}", "--seed ,", "--seed needs a value"),
        ("flags: {data: demo}", "--jobs 0", "--jobs must be at least 1"),
        ("flags: {data: demo}", "--job 2", "Did you mean --jobs?"),
        ("flags: {data: demo}", "--manifest .", "no manifest"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(capsys, recipe, flags, message):
    Path("recipe.yaml").write_text(recipe)
    assert command(f"sweep --recipe recipe.yaml {flags}") == 2
    assert message in capsys.readouterr().err
    assert not Path("results").exists()
