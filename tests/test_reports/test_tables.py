import pytest
from test_reports.made_up import make_run

from distdf.data_provider import DataOptions, load_table
from distdf.exp.reports import markdown_table, paper_figure
from distdf.exp.reports.layouts import LAYOUTS
from distdf.exp.reports.runs import loss_label

HORIZONS = (96, 192, 336, 720)


def test_seeds_are_averaged_and_objectives_ranked(results, tabulate):
    for loss, mse in {"DF": 0.40, "DistDF": 0.38, "FreDF": 0.39}.items():
        for seed in (1, 2, 3):
            make_run(results, mse + seed / 1000, loss=loss, seed=seed, log_discrepancy=seed == 1)
    text, cells, differences = tabulate()
    assert cells.mse_std.tolist() == pytest.approx([0.001] * 3)
    assert " 0.402 ± 0.001 [0.377]" in text and "**0.382** ± 0.001 [0.373]" in text and "<u>0.392</u>" in text
    assert differences.difference.tolist() == pytest.approx([-0.02, -0.01])


@pytest.mark.parametrize(
    ("change", "label"),
    [
        ({"hash": "other"}, "data=other"),
        ({"split": [0.5, 0.2, 0.3]}, "split=100/"),
        ({"features": "S", "hash": "other"}, "(features=S)"),
        ({"seq_len": 336}, "| 336 "),
        ({"rollout_step": 24}, "rollout_step=24"),
        ({"probabilistic": "D3U"}, "+ D3U"),
        ({"eval_stride": 7}, "trial, eval_stride=7"),
        ({"max_steps": 5}, "trial, max_steps=5"),
        ({"d_model": 64}, "d_model=64"),
        ({"learning_rate": 0.01}, "learning_rate=0.01"),
        ({"precision": "bfloat16"}, "precision=bfloat16"),
        ({"gamma": 0.5}, "gamma=0.5"),
        ({"discrepancy": "bures"}, "DistDF bures"),
    ],
)
def test_runs_that_differ_in_more_than_the_seed_stay_apart(results, tabulate, change, label):
    make_run(results, 0.4, loss="DistDF", seed=1)
    make_run(results, 0.6, loss="DistDF", seed=2, **change)
    text, cells, _ = tabulate()
    assert sorted(cells.mse) == [0.4, 0.6]
    assert label in text


def test_settings_may_follow_the_horizon_and_the_objective(results, tabulate):
    for horizon in HORIZONS:
        for seed in (1, 2):
            make_run(results, horizon / 1000, pred_len=horizon, seed=seed)
            tuned = {"gamma": 1 / horizon, "learning_rate": 0.1 / horizon}
            make_run(
                results, horizon / 1000 - seed / 100, loss="DistDF", pred_len=horizon, seed=seed, **tuned
            )
    text, cells, differences = tabulate()
    averages = cells[cells.pred_len == "Avg"].set_index("loss")
    assert averages.mse.to_dict() == pytest.approx({"DF": 0.336, "DistDF": 0.321})
    assert averages.mse_paper.to_dict() == {"DF": 0.447, "DistDF": 0.430}
    assert differences.high.tolist() == pytest.approx([-0.015 + 12.7062 * 0.005] * 5, abs=1e-6)
    assert "differs from DF in learning_rate," in text


def test_an_average_needs_every_horizon_of_a_seed(results, tabulate):
    make_run(results, 0.2, pred_len=96, seed=1)
    make_run(results, 0.4, pred_len=192, seed=1)
    make_run(results, 9.0, pred_len=96, seed=2)
    make_run(results, 0.1, pred_len=96, loss="DistDF")
    _, cells, differences = tabulate()
    averages = cells[cells.pred_len == "Avg (96, 192)"].set_index("loss")
    assert averages.mse["DF"] == pytest.approx(0.3) and averages.trouble["DistDF"] == "incomplete"
    assert averages.mse_paper.isna().all()
    assert differences.verdict.tolist() == ["one seed: noise unknown", "incomplete"]


def test_an_objective_meets_the_df_that_shares_its_setting_or_else_each(results, tabulate):
    for rate in (0.1, 0.2):
        make_run(results, rate, learning_rate=rate)
    make_run(results, 0.5, loss="DistDF", learning_rate=0.2)
    make_run(results, 0.7, loss="FreDF", learning_rate=0.3)
    assert tabulate()[2].difference.tolist() == pytest.approx([0.3, 0.6, 0.5])


def test_survivors_of_a_divergence_win_nothing(results, tabulate):
    for seed in (1, 2, 3):
        make_run(results, 0.4, seed=seed)
        make_run(results, 0.1, "diverged" if seed == 3 else "finished", loss="DistDF", seed=seed)
    make_run(results, status="diverged", loss="FreDF")
    text, cells, differences = tabulate()
    assert "(n=2, 1 diverged)" in text and "**" not in text
    assert cells.trouble.tolist()[1:] == ["1 diverged", "diverged"]
    assert set(differences.verdict) == {"a run diverged"}


def test_a_repeated_seed_counts_once_and_is_named(results, tabulate):
    first, second = make_run(results, des="a"), make_run(results, des="b")
    text, cells, _ = tabulate(sources=[results, first])
    assert cells.seeds.tolist() == [1]
    assert text.count("repeats the settings") == 1 and second.name in text


def test_changed_code_is_noted(results, tabulate):
    make_run(results)
    make_run(results, seed=2, code="edited")
    assert "different versions" in tabulate()[0]


@pytest.mark.parametrize(
    "change",
    [{"max_steps": 3}, {"eval_stride": 2}, {"features": "MS"}, {"split": [8, 1, 1]}, {"columns": ["OT"]}]
    + [{"benchmark": None}, {"rollout_step": 8}, {"probabilistic": "D3U"}, {"model": "/mine/Fredformer.py"}]
    + [
        {"read_as": "custom"},
        {"train_epochs": 1},
        {"percent": 10},
        {"patience": 1, "train_epochs": 500, "extra": {"epochs": 2}},
    ]
    + [{"more_config": {"own_code": {"model": "edited"}}}],
)
def test_no_published_figure_stands_beside_another_experiment(results, tabulate, change):
    make_run(results, **change)
    assert tabulate("objectives")[1].mse_paper.isna().all()


def test_nor_beside_a_file_that_only_has_a_benchmarks_name(results, tabulate, tmp_path):
    (tmp_path / "ETTh1.csv").write_text("a,OT\n" + "".join(f"{row % 7},{row % 5}\n" for row in range(50)))
    table = load_table(DataOptions(data="ETTh1", data_path=str(tmp_path / "ETTh1.csv")))
    make_run(results, benchmark=table.benchmark, is_standard=table.is_standard)
    assert tabulate()[1].mse_paper.isna().all()


def test_the_table_picks_the_published_figure(results, tabulate):
    make_run(results, data="Weather", model="TimeBridge")
    assert [tabulate(name)[1].mse_paper[0] for name in ("objectives", "seeds")] == [0.168, 0.169]


def test_rollouts_and_samples_have_their_own_published_figures(results, tabulate):
    make_run(results, data="Weather", model="TimeBridge", pred_len=720, rollout_step=24)
    scores = {"crps": 0.2, "crps_sum": 0.01, "crps_sum_d3u": 0.3}
    make_run(results, data="ETTm1", model="SparseVQ", probabilistic="D3U", extra=scores)
    sampled, rolled_out = (row for _, row in tabulate("probabilistic")[1].fillna(-1).iterrows())
    assert rolled_out.mse_paper == 9.363
    assert (
        sampled.crps_sum_d3u_paper == paper_figure("ETTm1", "D3U", "DF", 96, 96, "probabilistic")["crps_sum"]
    )
    assert sampled.crps_sum_paper == -1


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ({}, "DistDF"),
        ({"var_weight": 0.0}, "DistDF mean only"),
        ({"mean_weight": "0"}, "DistDF covariance only"),
        ({"discrepancy": "mmd_rbf", "var_weight": 0}, "DistDF MMD RBF"),
        ({"discrepancy": "bures", "var_weight": 0}, "DistDF bures mean only"),
    ],
)
def test_labels_follow_the_paper(options, label):
    assert loss_label("DistDF", options) == label


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_shows_every_cell_once(results, tabulate, name):
    for number in range(16):
        choices = {"model": "AB", "loss": ("DF", "DistDF"), "seq_len": (8, 16), "data": ("x", "y")}
        flags = {flag: values[number >> bit & 1] for bit, (flag, values) in enumerate(choices.items())}
        make_run(results, 0.101 + number / 1000, **flags)
    table = tabulate(name)[0].split("## Difference")[0]
    assert [table.count(f"0.{101 + number}") for number in range(16)] == [1] * 16
    contests = {"models": 4, "leaderboard": 2, "efficiency": 2}.get(name, 8)
    assert table.count("**0.1") == 2 * contests


def test_markdown_table():
    lines = markdown_table(["name", "x"], [["007", "1.50"]]).splitlines()
    assert lines == ["| name   |    x |", "|:-------|-----:|", "| 007    | 1.50 |"]
    assert markdown_table(["name", "x"], []).count("|") == 6
