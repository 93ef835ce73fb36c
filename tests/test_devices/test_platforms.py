"""What Windows and clusters do differently, imitated here."""

import errno
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import pytest

from distdf.exp import Exp_Long_Term_Forecast, UsageError, load_run, predict
from distdf.exp.cli import run_command
from distdf.exp.settings.flags import spell_flags
from distdf.exp.store import locks, storage


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(fcntl, "flock", mock.Mock(side_effect=OSError(request.param, "no locks here")))
    monkeypatch.setattr(locks, "SECONDS_BETWEEN_BEATS", 0.01)


def test_without_locks_a_dead_job_of_another_node_is_taken_over(small, no_flock):
    experiment = Exp_Long_Term_Forecast(small)
    with experiment.folder.locked():  # what a kill would leave
        shutil.copytree("results", "left")
    shutil.copytree("left", "results", dirs_exist_ok=True)
    (experiment.folder.results / ".lock").write_text("4242\nanother-node\n")
    assert (experiment.folder.results / ".lease").exists()
    assert experiment.run()["status"] == "finished"
    assert not (experiment.folder.results / ".lease").exists()


def test_without_locks_a_living_job_keeps_its_run(small, no_flock, monkeypatch):
    monkeypatch.setattr(locks, "MISSED_BEATS", 3000)
    with Exp_Long_Term_Forecast(small).folder.locked(), pytest.raises(UsageError, match="Another process"):
        Exp_Long_Term_Forecast(small).run()


def test_a_job_that_lost_its_lease_leaves_it_to_the_new_holder(no_flock, monkeypatch):
    monkeypatch.setattr(locks, "SECONDS_BETWEEN_BEATS", 0.05)
    with locks.hold(Path("run"), "busy"):
        Path("run/.lease").write_text("another job")
        time.sleep(0.15)
    assert Path("run/.lease").read_text() == "another job"


def hold_open(monkeypatch, name, times):
    """As Windows does, refuse to replace that file."""
    replace, refusals = Path.replace, iter(range(times))

    def refusing(source, target):
        if target.name == name and target.exists() and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr("distdf._files._SECONDS_BEFORE_RETRIES", (0, 0))


def test_training_goes_on_while_a_spreadsheet_has_the_history_open(small, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        hold_open(patch, "history.csv", times=1000)
        assert run_command(spell_flags(small)) == 0
    assert "history.csv is open elsewhere" in capsys.readouterr().err
    assert run_command(spell_flags(small | {"is_training": 0})) == 0
    assert len(next(Path("results").glob("*/history.csv")).read_text().splitlines()) == 3


def test_a_file_that_is_held_for_a_moment_is_waited_for(monkeypatch):
    Path("notes.txt").write_text("old")
    hold_open(monkeypatch, "notes.txt", times=2)
    storage.write_text(Path("notes.txt"), "new")
    assert Path("notes.txt").read_text() == "new"


def test_patterns_are_expanded_where_the_shell_does_not(small, capsys, monkeypatch):
    Path("waves.csv").write_text("a,b\n" + "".join(f"{row**2 % 101},{row**3 % 89}\n" for row in range(300)))
    flags = small | {"data": None, "data_path": "waves.csv", "eval_stride": 1}
    first, second = (Exp_Long_Term_Forecast(flags, seed=seed) for seed in (1, 2))
    for experiment in (first, second):
        experiment.run()
    one, both = "results/*_seed1_*", "results/waves_*"
    monkeypatch.setattr("distdf.exp.inference.onnx_export.export_onnx", lambda *_: {})
    monkeypatch.setattr("distdf.exp.inference.diagnosis_figure.plot_diagnosis", lambda *_: None)
    monkeypatch.setattr("distdf.exp.inference.predict.Prediction.plot", lambda *_: None)
    monkeypatch.setattr("distdf.exp.reports.write_report", report := mock.MagicMock())
    for line, status, words in [
        (f"evaluate --run {both}", 0, "Ensemble of 2"),
        (f"predict --run {both} --data_path waves.csv", 0, "forecast.csv"),
        (f"export --run {one}", 0, str(first.folder.results / "model.onnx")),
        (f"diagnose --run {one}", 0, str(first.folder.results)),
        (f"report {both}", 0, ""),
        (f"export --run {both}", 2, "matches 2 runs"),
        ("evaluate --run results/none_*", 2, "Nothing matches"),
    ]:
        capsys.readouterr()
        assert run_command(line.split()) == status and words in "".join(capsys.readouterr()), line
    assert len(report.call_args.args[0]) == 2
    assert load_run(one).folder.results == first.folder.results
    assert predict(both, "waves.csv").equals(predict(sorted(Path("results").iterdir()), "waves.csv"))
    assert load_run(first.folder.results.rename("results/run[1]")).folder.name == "run[1]"


def test_help_survives_a_code_page_that_lacks_a_letter():
    words = [sys.executable, Path(__file__).parents[2] / "run.py", "--model", "Fredformer", "--help"]
    assert rb"Nystr\xf6m" in subprocess.check_output(words, env=os.environ | {"PYTHONIOENCODING": "gbk"})
