import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from test_reports.made_up import make_run

from distdf.exp.cli import run_command
from distdf.exp.reports import latex
from distdf.exp.reports.tables import ResultTable, TableCell


def report(*arguments):
    return run_command(["report", *map(str, arguments)])


def test_real_runs_give_every_file_without_torch(results, tmp_path):
    flags = (
        f"--data demo --seq_len 24 --pred_len 8 --train_epochs 1 --max_steps 2 --quiet 1 --results {results}"
    )
    for loss in ("DF", "DistDF"):
        assert run_command([*flags.split(), "--checkpoints", str(tmp_path / "weights"), "--loss", loss]) == 0
    out = tmp_path / "out"
    program = "import sys, exp.cli; sys.exit(exp.cli.run_command(sys.argv[1:]) or 'torch' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", program, "report", results, "--out", out, "--table", "showcases"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout == f"{(out / 'report.md').read_text()}\n{out / 'forecasts_1.png'}\n"
    assert "demo (trial)" in done.stdout and "noise unknown" in done.stdout
    runs = pd.read_csv(out / "runs.csv")
    assert " ".join(runs.columns[:10]) == "dataset model loss seq_len pred_len seed mse mae command val_mse"
    assert runs.loss.tolist() == ["DF", "DistDF"] and runs.val_mse.notna().all()
    assert (
        re.findall(r'(?:src|href)="([^#"]{14})', (out / "report.html").read_text()) == ["data:image/png"] * 4
    )
    assert r"\textbf{" in (out / "table.tex").read_text()


def test_names_stay_text_everywhere(results, tmp_path, capsys):
    name = "=<b>|$\\bad{%_&\n[x](y)"
    for gamma in (0.1, 0.2):
        make_run(results, data=name, model=name, loss="DistDF", gamma=gamma)
    make_run(results, data=name, model=name)
    assert report(results, "--out", tmp_path, "--table", "gamma") == 0
    assert capsys.readouterr().out.endswith("gamma_1.png\n")
    page = (tmp_path / "report.html").read_text()
    assert "=<b>" not in page and "=&lt;b&gt;" in page
    assert r"=\<b\>\|\$\\bad{%\_\& \[x\](y)" in (tmp_path / "report.md").read_text()
    escaped = r"=\textless{}b\textgreater{}\textbar{}\$\textbackslash{}bad\{\%\_\& {[}x{]}(y)"
    assert escaped in (tmp_path / "table.tex").read_text()
    for file in ("runs.csv", "table.csv", "differences.csv"):
        assert set(pd.read_csv(tmp_path / file).dataset) == {"'" + name}


def test_latex_gets_only_letters_that_it_can_set():
    assert latex.escape("é中þ") == "é(U+4E2D)(U+00FE)"


def test_damaged_extras_cost_only_their_figure(results, tmp_path, capsys):
    for loss in ("DF", "DistDF"):
        folder = make_run(results, loss=loss)
        (folder / "showcase.json").write_text('{"format": 1, "panels": [{"title": 1}]}')
        (folder / "history.csv").write_text("stage,epoch\nmodel,x")
    assert report(results, "--out", tmp_path, "--table", "convergence") == 0
    printed = capsys.readouterr().out
    assert printed.count("missing or damaged") == 4 and "convergence figure is not drawn" in printed
    assert [path.name for path in tmp_path.glob("*.png")] == ["gains_1.png"]


def test_tensorboard_reads_each_curve_once(results, tmp_path):
    reading = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    folder = make_run(results, 0.25)
    for _ in range(2):
        assert report(folder, "--out", tmp_path, "--tensorboard") == 0
    curves, summary = (
        reading.EventAccumulator(str(tmp_path / "tensorboard" / name)).Reload()
        for name in (folder.name, "report")
    )
    assert [point.value for point in curves.Scalars("model/val_mse")] == pytest.approx(
        [0.6, 0.55, 0.5 + 0.1 / 3]
    )
    assert summary.Tags()["images"] == ["convergence_1"]
    assert summary.Tags()["tensors"] == ["tables/text_summary"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere does not exist"),
        (["."], "No readable run"),
        (["--table", "objective"], "Did you mean objectives?"),
        (["--out", "file"], "is a file"),
        (["--output", "x"], "Did you mean --out?"),
    ],
)
def test_mistakes_get_one_message_and_write_nothing(
    results, tmp_path, monkeypatch, capsys, arguments, message
):
    make_run(results)
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    assert report(*arguments) == 2
    assert message in capsys.readouterr().err and not Path("reports").exists()


def test_a_long_table_is_broken_between_its_blocks():
    rows = [((f"set{number // 7}", f"row{number}"), [TableCell("0.1")]) for number in range(70)]
    first, second = latex.floats(ResultTable("T", ("A", "B"), [("MSE",)], rows, "", [TableCell("9")])).split(
        "Continued"
    )
    assert (first.count("row"), second.count("row")) == (42, 28)
    assert "Count" in second and "Count" not in first
