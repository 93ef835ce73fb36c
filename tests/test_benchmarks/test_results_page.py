import html
import re
import shlex

import pytest
from test_reports.made_up import make_run

from benchmarks.results import compare
from benchmarks.results import page as results_page
from benchmarks.results.cells import averages_of, cells_of
from benchmarks.results.findings import distance_from_paper, distdf_in_short, where_distdf_helps
from benchmarks.results.report import html_report
from benchmarks.results.rows import HORIZONS
from benchmarks.results.studies import SEARCHED, title_and_text
from distdf.exp.reports.baselines import BASELINES
from distdf.exp.settings.flags import read_flags
from distdf.exp.settings.request import Request


def row(mse, study="tuned", model="Fredformer", loss="DF", pred_len="96", seed=1, val_mse=1.0):
    values = {"dataset": "ETTh1", "mae": 0.5, "gamma": "", **locals()}
    return {name: str(value) for name, value in values.items()}


def table_row(table, label):
    (line,) = (line for line in table.splitlines() if line.startswith(f"| {label}"))
    return [entry.strip() for entry in line.strip("|").split("|")]


@pytest.fixture
def empty_store(tmp_path, monkeypatch):
    monkeypatch.setattr(results_page, "RUNS", tmp_path / "results.csv")


def test_the_page_is_what_its_files_give():
    rows = results_page.stored_rows()
    written = [results_page.page(rows), results_page.readme(rows), results_page.shipped_baselines(rows)]
    stored = [path.read_text() for path in (results_page.PAGE, results_page.README, BASELINES)]
    assert stored == written, "run: python -m benchmarks.results.page"
    assert written[0].count("\n") < 150


def test_the_report_has_every_run_and_a_table_for_each_study():
    rows = results_page.stored_rows()
    report = html.unescape(html_report(rows))
    assert all(own["command"] in report for own in rows)
    assert all(title_and_text(own)[0] in report for own in {own["study"] for own in rows})


def test_a_stored_command_asks_for_its_own_row():
    for stored in results_page.stored_rows():
        if stored["model"] in ("Ensemble", "PULSE"):  # no one training; another's repository
            continue
        config = Request(read_flags(shlex.split(stored["command"])[2:])).draft
        asked = config.task.model, config.task.loss, str(config.task.pred_len), str(config.training.seed)
        loss = stored["loss"].split()[0].replace("zero-shot", "DF")
        assert asked == (stored["model"], loss, stored["trained_at"], stored["seed"])
        assert str(config.training.eval_stride) == (stored["stride"] or "1")


def study_run(results, mse, **flags):
    """A run of the leaderboard's recipe, with `flags` changed."""
    planned = {"model": "DLinear", "data": "Weather", "seq_len": 96, "pred_len": 96, "seed": 1}
    costs = {"extra": {"training_seconds": 1}, "more_config": {"parameters": 1}}
    return make_run(results, mse, **costs, **planned | flags)


def test_a_run_replaces_the_row_of_its_setting_and_keeps_the_others(tmp_path, empty_store):
    study_run(tmp_path / "first", 0.4, seed=1)
    study_run(tmp_path / "first", 0.5, seed=2)
    study_run(tmp_path / "second", 0.3, seed=2, threads=1)
    for folder in ("first", "second"):
        results_page.add_runs("leaderboard", [str(tmp_path / folder)])
    assert [(own["seed"], own["mse"]) for own in results_page.stored_rows()] == [("1", "0.4"), ("2", "0.3")]


@pytest.mark.parametrize(
    "flags",
    [
        *({"max_steps": 3}, {"eval_stride": 9}, {"seq_len": 336}, {"data": "own"}, {"status": "diverged"}),
        *({"train_epochs": 1}, {"learning_rate": 1e-5}, {"moving_avg": 3}),
    ],
)
def test_a_run_that_does_not_compare_replaces_nothing(tmp_path, empty_store, flags):
    study_run(tmp_path / "whole", 0.4)
    study_run(tmp_path / "other", 0.1, **flags)
    for folder in ("whole", "other"):
        results_page.add_runs("leaderboard", [str(tmp_path / folder)])
    assert [own["mse"] for own in results_page.stored_rows()] == ["0.4"]


def test_reproducing_compares_and_publishes_nothing(tmp_path):
    study_run(tmp_path / "runs", 0.3)
    study_run(tmp_path / "runs", 0.636, learning_rate=1e-5)
    published = [results_page.RUNS, results_page.PAGE, results_page.README, results_page.PICTURE, BASELINES]
    before = [path.stat().st_mtime_ns for path in published]
    compare.main(["leaderboard", str(tmp_path / "runs")])
    assert [path.stat().st_mtime_ns for path in published] == before
    page = (tmp_path / "runs.beside_ours.md").read_text()
    yours, ours, difference = map(float, table_row(page, "DLinear")[-3:])
    assert yours == 0.3 and 0.19 < ours < 0.2 and difference == pytest.approx(yours - ours, abs=1e-4)
    assert "has MSE 0.6360. It differs from the study in `--learning_rate`" in page


def test_the_script_tunes_what_may_differ_from_a_recipe():
    script = (results_page.ROOT / "scripts/reproduce.sh").read_text()
    cases = re.findall(r"^  (.+)\) search=(\w+)=", script, re.MULTILINE)
    assert {study: flag for studies, flag in cases for study in studies.split(" | ")} == SEARCHED


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["tuned", "absent.json"], "absent.json does not exist"), (["tunde", "."], "'tunde' is not a study")],
)
def test_a_mistaken_argument_gets_one_message_and_stores_nothing(tmp_path, empty_store, arguments, words):
    make_run(tmp_path / "whole", 0.4)
    with pytest.raises(SystemExit, match=words):
        results_page.main(arguments)
    assert not results_page.RUNS.exists()


def test_a_page_that_cannot_be_written_gets_one_message(tmp_path, monkeypatch):
    monkeypatch.setattr(results_page, "PAGE", tmp_path)
    with pytest.raises(SystemExit, match=r"Cannot use .* Check the path"):
        results_page.main([])


def test_only_cells_trained_with_amp_are_marked():
    plain = row(0.4, model="Plain") | {"command": "python run.py --use_amp 0"}
    halved = row(0.4, model="Halved") | {"command": "python run.py --use_amp 1"}
    table = results_page.study_section("tuned", cells_of([plain, halved]))
    column = table_row(table, "Model").index("AMP")
    assert [table_row(table, model)[column] for model in ("Plain", "Halved")] == ["", "yes"]
    assert "| AMP" not in results_page.study_section("tuned", cells_of([plain]))


def test_an_average_is_marked_if_one_of_its_horizons_used_amp():
    rows = [row(0.4, pred_len=horizon) for horizon in HORIZONS]
    assert not averages_of(cells_of(rows))[0].used_amp
    rows[-1]["command"] = "python run.py --use_amp 1"
    assert averages_of(cells_of(rows))[0].used_amp


def test_an_average_needs_all_four_horizons_of_a_seed():
    rows = [row(mse, pred_len=horizon) for mse, horizon in zip((1, 2, 3, 6), HORIZONS, strict=True)]
    assert averages_of(cells_of(rows[:3])) == []
    assert [cell.mse for cell in averages_of(cells_of([*rows, row(9, seed=2)]))] == [{1: 3}]
    assert averages_of(cells_of([*rows[:3], row(6, pred_len="720", seed=2)])) == []


def test_the_findings_say_so_when_distdf_loses():
    rows = [row(0.4, seed=seed) for seed in (1, 2, 3)]
    rows += [row(mse, loss="DistDF", seed=seed) for seed, mse in enumerate((0.439, 0.44, 0.441), 1)]
    assert "better than DF in 0, worse in 1 and within noise in 0" in distdf_in_short(cells_of(rows))
    assert table_row(where_distdf_helps(cells_of(rows)), "Fredformer")[2] == "+10.00%, worse"


def test_an_effect_is_taken_over_the_horizons_that_both_sides_have():
    rows = [row(0.1, "fredformer", loss="DistDF"), row(0.45, "fredformer", loss="DistDF", pred_len="192")]
    table = where_distdf_helps(cells_of([*rows, row(0.5, "rates", pred_len="192")]))
    assert table_row(table, "Fredformer, DF at DistDF's rates")[1:3] == ["192", "-10.00%, one seed"]


def test_differences_from_the_paper_neither_cancel_nor_count_twice():
    # The paper has 0.377 and 0.437.
    rows = [row(0.397, "fredformer"), row(0.407, "fredformer", pred_len="192"), row(0.397, "zoo")]
    assert table_row(distance_from_paper(cells_of(rows)), "**All**")[1:] == ["2", "0.0250", "1", "1"]
