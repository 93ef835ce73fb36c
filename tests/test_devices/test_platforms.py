"""What Windows and clusters do differently, imitated here."""

import errno
import os
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import pytest

from distdf.exp import Exp_Long_Term_Forecast, UsageError, load_run, predict
from distdf.exp.cli import run_command
from distdf.exp.settings.flags import spell_flags
from distdf.exp.store import locks, storage


@pytest.fixture
def no_flock(monkeypatch):
    """As on Cray's DVS, whose error number Python does not know."""
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(fcntl, "flock", mock.Mock(side_effect=OSError(524, "Unknown error 524")))
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.6)


@pytest.mark.parametrize("left", ["by another node", "empty, by a power cut"])
def test_without_locks_a_dead_job_is_taken_over(no_flock, capsys, left):
    lease = Path("run/.lease")
    with mock.patch("socket.gethostname", lambda: "another-node"), locks.hold(lease.parent, "busy"):
        content = lease.read_text()
    assert "another-node" in content
    lease.write_text(content if left == "by another node" else "")
    lease.with_name(".lock").touch()  # as in every folder that release 0.3 wrote
    with locks.hold(lease.parent, "busy"):
        assert str(os.getpid()) in lease.read_text() and "another-node" not in lease.read_text()
    assert "Waiting" in capsys.readouterr().err and not lease.exists()


def test_without_locks_a_living_job_keeps_its_run(no_flock):
    with locks.hold(Path("run"), "busy"), pytest.raises(UsageError, match="busy"):
        locks.hold(Path("run"), "busy").__enter__()


def test_a_job_that_lost_its_lease_stops_and_leaves_it_to_the_new_holder(no_flock, monkeypatch, capfd):
    stopped = threading.Event()
    monkeypatch.setattr(os, "_exit", lambda status: stopped.set())
    with locks.hold(Path("run"), "busy"):
        Path("theirs").write_text("another job")
        Path("theirs").replace("run/.lease")
        assert stopped.wait(30)
    assert Path("run/.lease").read_text() == "another job" and "taken over" in capfd.readouterr().err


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
    monkeypatch.setattr("distdf.exp.inference.diagnosis.plot_diagnosis", lambda *_: None)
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
