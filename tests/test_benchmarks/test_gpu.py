"""scripts/gpu.sh: its three parts with --quick, and its clock, pairs and table with made-up processes."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import yaml

from benchmarks.common.loss_inputs import every_objective
from benchmarks.common.processes import ROOT
from benchmarks.gpu import __main__ as command
from benchmarks.gpu import check, pairs, speed, table
from benchmarks.gpu.machine import Machine
from benchmarks.gpu.session import Process, Session
from distdf.data_provider import CATALOGUE
from distdf.exp.settings.flags import read_flags
from distdf.exp.settings.request import Request
from distdf.exp.sweeps.recipe import Recipe

pytestmark = pytest.mark.skipif(os.name == "nt", reason="stops whole groups of processes")

SCRIPT = ["bash", str(ROOT / "scripts/gpu.sh")]
CARD = Machine("A Card", cards=1, gigabytes=80, cores=16, description="")
DEAF = """
import signal, subprocess, sys, time
signal.signal(signal.SIGINT, signal.SIG_IGN)
print(subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"]).pid)
open("deaf", "w")
time.sleep(600)
"""
PEER = """
import os, sys
from sktime.datasets import load_from_tsfile_to_dataframe
from datasets import load_dataset
from models import OWNER
assert os.listdir("models") and os.environ["HF_HUB_OFFLINE"] == "1" and OWNER == "peer"
open("result_long_term_forecast.txt", "w")
if "iTransformer" in sys.argv:
    sys.exit("the card is full")
print("mse:nan, mae:nan" if "PatchTST" in sys.argv else "mse:0.25, mae:0.5, dtw:Not calculated")
"""


@pytest.fixture(autouse=True)
def no_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHON", sys.executable)
    monkeypatch.delenv("DISTDF_DATA", raising=False)


@pytest.fixture
def session(tmp_path):
    (tmp_path / "scratch").mkdir()
    return Session("A part", tmp_path / "report.md", 600, tmp_path / "scratch")


def quick(part):
    ended = subprocess.run([*SCRIPT, part, "--quick"], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    report = Path(f"reports/quick/gpu/{part}.md").read_text(encoding="utf-8")
    assert "No GPU was used" in report and re.search(r"torch \d", report) and "0 failed" in report
    return report


def cells(report, label):
    (line,) = (line for line in report.splitlines() if line.startswith(f"| {label} "))
    return [cell.strip() for cell in line[1:-1].split("|")]


def put_at_hand(*names):
    for name in names:
        path = Path("dataset", CATALOGUE[name].path)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


def test_check_runs_the_self_test_and_a_file_of_tests():
    report = quick("check")
    assert re.search(r"All \d+ checks passed", report) and "passed" in cells(report, check.QUICK_TESTS)[2]


def test_speed_times_a_process_and_every_objective():
    report = quick("speed")
    _, data, _, ours, peer, ratio, _, mse = cells(report, "DLinear-Traffic")
    assert "made up" in data and float(ours) > 0 and 0 < float(mse) < 2 and peer == ratio == ""
    assert all(float(cells(report, title)[1]) > 0 for title in every_objective())


def test_table_trains_and_lays_out_its_runs():
    report = quick("table")
    assert "holds 2 ended runs, 2 of them from this command" in report
    assert "DistDF MSE" in report and "demo (trial)" in report


def test_sigterm_ends_a_part_with_its_report():
    with subprocess.Popen([*SCRIPT, "check", "--quick"], stderr=subprocess.PIPE) as script:
        script.stderr.read(1)  # its first item has begun
        script.send_signal(signal.SIGTERM)
        assert script.wait(60) == 3
    assert "0 ok, 0 failed, 1 out of time" in Path("reports/quick/gpu/check.md").read_text()


def test_the_parent_imports_no_torch():
    program = "import sys, benchmarks.gpu.__main__; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("table", "has no ETT-small/ETTh1.csv"),
        ("table --jobs 0", "invalid count"),
        ("speed --peer .", "not a checkout"),
        ("check --minutes nan", "invalid positive"),
        ("check --out .", "is a folder"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(capsys, arguments, words):
    with pytest.raises(SystemExit, match="2"):
        command.read_options(arguments.split())
    assert words in capsys.readouterr().err


def test_only_an_earlier_report_is_replaced(session, capsys):
    session.close()
    arguments = ["check", "--out", str(session.report)]
    assert command.read_options(arguments).out == session.report
    session.report.write_text("my notes")
    with pytest.raises(SystemExit, match="2"):
        command.main(arguments)
    assert session.report.read_text() == "my notes" and "another --out" in capsys.readouterr().err


def test_without_a_gpu_an_earlier_report_stays(session, monkeypatch, capsys):
    monkeypatch.setattr(session, "python", lambda *_, **__: Process("FAILED", 1, "", "No GPU is usable."))
    session.report.write_text("earlier")
    assert command.run_part(session, command.read_options(["check"])) == 2
    assert session.report.read_text() == "earlier" and "No GPU" in capsys.readouterr().err


def test_a_process_that_will_not_stop_is_killed_with_its_children_and_the_next_runs(session, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: session.started + 2 * Path("deaf").exists(), sleep=time.sleep)
    monkeypatch.setattr("benchmarks.gpu.session.time", clock)
    session.grace = 0.05
    hung = session.python("deaf", ["-S", "-c", DEAF], seconds=1)
    assert hung.status == "out of time"
    deadline = time.monotonic() + 30
    with pytest.raises(psutil.NoSuchProcess):
        while time.monotonic() < deadline:
            if psutil.Process(int(hung.output)).status() == psutil.STATUS_ZOMBIE:
                raise psutil.NoSuchProcess(int(hung.output))
    assert session.python("next", ["-S", "-c", "pass"]).status == "ok"
    assert session.close() == 3


def test_nothing_starts_once_the_time_is_up(session):
    session.started -= session.seconds - session.grace
    assert session.python("late", ["-S", "-c", "open('ran', 'w')"]).status == "out of time"
    assert not Path("ran").exists()


def test_a_failing_file_of_tests_does_not_stop_the_others(session, monkeypatch):
    def python(name, arguments, **_):
        failed = name == "test_kernel.py"
        return Process("FAILED" if failed else "ok", 1, "why\n1 failed" if failed else "1 passed", "")

    monkeypatch.setattr(session, "python", python)
    check.run(session, CARD, command.read_options(["check"]))
    report, files = session.report.read_text(), [file.name for file in check.ordered_tests()]
    assert [name for name in files if cells(report, name)[1] != "ok"] == ["test_kernel.py"]
    assert "    why" in report and files.index("test_kernel.py") < files.index("test_choice.py")


def test_pairs_flip_their_order_and_only_sound_ones_give_a_ratio(session, tmp_path, monkeypatch):
    files = {"run.py": PEER, "utils/tools.py": "", "models/__init__.py": "OWNER = 'peer'"}
    for name, text in files.items():
        (tmp_path / "peer" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "peer" / name).write_text(text)
    order = []

    def ours(session, name, words, file):
        order.append(f"ours {name[0]}")
        return Process("ok", 2, "mse:0.5, mae:0.5", "")

    def peer(session, name, *others):
        order.append(f"peer {name[0]}")
        return pairs.run_peer(session, name, *others)._replace(seconds=6)

    monkeypatch.setattr(speed, "run_ours", ours)
    monkeypatch.setattr(speed, "run_peer", peer)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    put_at_hand("ETTh1")
    cases = ["iTransformer-ETTh1", "PatchTST-ETTh1", "DLinear-ETTh1"]
    speed.run(session, CARD, command.read_options(["speed", "--peer", "peer", "--cases", *cases]))
    assert session.close() == 1
    report = session.report.read_text(encoding="utf-8")
    assert cells(report, "DLinear-ETTh1")[3:] == ["2.0", "6.0", "3.00×", "3.00, 3.00", "0.5000, 0.2500"]
    assert [cells(report, name)[4:6] for name in cases[:2]] == [["FAILED", ""]] * 2
    assert "the card is full" in report and not list(tmp_path.rglob("result_long_term_forecast.txt"))
    assert order == ["ours i", "peer i", "ours P", "peer P", "ours D", "peer D", "peer D", "ours D"]


@pytest.mark.parametrize("name", [name for name, item in speed.ITEMS.items() if isinstance(item, pairs.Case)])
def test_each_case_is_a_command_of_ours_that_never_stops_early(session, name):
    case, options = speed.ITEMS[name], command.read_options(["speed"])
    put_at_hand(case.data)
    file = pairs.data_file(session, case.data, options)
    draft = Request(read_flags([*pairs.command_of(case, file, options), "--data", file.our_name])).draft
    assert draft.task.model == case.model and draft.training.patience > draft.training.train_epochs


def test_the_table_has_the_papers_runs_on_the_sets_at_hand_with_the_cheapest_first():
    put_at_hand("Weather", "ETTh1", "ETTh2")
    Path("a.yaml").write_text(yaml.safe_dump(table.ordered_recipe(command.read_options(["table"]))))
    runs, papers = Recipe.read(Path("a.yaml")).runs({}), Recipe.read(table.RECIPE).runs({})
    wanted = [run for run in papers if run["data"] in ("ETTh1", "Weather")]
    assert len(runs) == len(wanted) and all(run in runs for run in wanted)
    places = [(int(run["pred_len"]), run["data"]) for run in runs]
    assert places == sorted(places)


def test_a_stopped_table_shows_what_it_has_and_carries_on_in_the_cards_own_folder(session, monkeypatch):
    progress = "[1/56, 00:09 spent] failed: --loss DILATE\n  Out of memory.\n"

    def python(name, arguments, **_):
        session._statuses.append("out of time")
        if "report" in arguments:
            return Process("ok", 1, f"{len(list(arguments[2].iterdir()))} cells", "")
        results = arguments[arguments.index("--results") + 1]
        folder = results / str(len(list(results.glob("*"))))
        folder.mkdir(parents=True)
        (folder / "metrics.json").touch()
        return Process("out of time", 1, "", progress)

    monkeypatch.setattr(session, "python", python)
    put_at_hand("ETTh1")
    for _ in range(2):
        table.run(session, CARD, command.read_options(["table"]))
    report = session.report.read_text()
    assert "56 runs on ETTh1, 4 at a time. results/gpu/A_Card holds 2 ended runs, 1 of them" in report
    assert "2 cells" in report and "carry on" in report and "Out of memory." in report
    assert session.close() == 1


@pytest.mark.parametrize(
    ("cards", "gigabytes", "cores", "jobs"), [(1, 80, 16, 4), (2, 17, 16, 4), (1, 6, 16, 1), (8, 80, 12, 12)]
)
def test_runs_at_a_time_suit_the_memory_and_the_cores(cards, gigabytes, cores, jobs):
    assert table.default_jobs(Machine("A Card", cards, gigabytes, cores, "")) == jobs
