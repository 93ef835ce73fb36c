"""No command replaces or removes a file that it did not write."""

from pathlib import Path

import numpy as np
import pytest

from distdf.exp import cli
from distdf.exp.cli import run_command
from distdf.exp.errors import UsageError
from distdf.exp.store.outputs import is_free, outputs

SMALL = "--data_path a.csv --seq_len 8 --pred_len 4 --train_epochs 1 --max_steps 1 --quiet 1"
FORECAST = "--data_path a.csv --pred_len 4 --pretrained 0 --jobs 1 --results other"
# Each command, and the names in paper/ that it needs.
COMMANDS = {
    "report results --out paper": ["report.tex", "report.md", "table.tex", "runs.csv", "steps_1.pdf"],
    f"sweep {SMALL} --manifest paper/runs.json": ["runs.json"],
    f"tune {SMALL} --trials 1 --manifest paper/tuned.json": ["tuned.json"],
    "predict --run RUN --data_path a.csv --out paper/forecast.csv": ["forecast.csv"],
    f"forecast {FORECAST} --out paper/forecast.csv": ["forecast.csv"],
    "evaluate --run RUN --out paper/errors.json": ["errors.json"],
    "export --run RUN --out paper/model.onnx": ["model.onnx"],
    "diagnose --data_path a.csv --seq_len 8 --pred_len 4 --out paper": ["diagnosis.json", "diagnosis.png"],
    f"train {SMALL} --output_pred --save_forecasts --results paper --checkpoints paper": [],
    "score --data_path a.csv --seq_len 8 --pred pred.npy --name A --as_given 1 --results paper": [],
}
LIKELY = ["evaluations.csv", "convergence_7.pdf", "noise_2024.png", "table_mine.tex", "tensorboard/a/events"]
LIKELY += ["forecast.png", "config.json", "metrics.json", "history.csv", "pred.npy", "model.safetensors"]
EXTRAS = {"tune": "optuna", "export": "onnxscript"}


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def put(folder, names, text="mine"):
    for name in names:
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "a.csv").write_text("a,b\n" + "".join(f"{row**2 % 101},{row**3 % 89}\n" for row in range(200)))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run_command(SMALL.split()) == 0
        np.save("pred.npy", np.ones((37, 4, 2)))
    return folder


def test_every_command_with_an_output_is_tried():
    tried = {command.split()[0] for command in COMMANDS}
    assert cli.COMMANDS.keys() - tried == {"list", "check", "download"}  # which fetches only a missing file


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_a_folder_of_the_users_files_stays_as_it_was(project, tmp_path, monkeypatch, capsys, command):
    pytest.importorskip(EXTRAS.get(command.split()[0], "distdf"))
    monkeypatch.chdir(project)
    run, needed = min(Path("results").iterdir()).as_posix(), COMMANDS[command]
    arguments = command.replace("paper", tmp_path.as_posix()).replace("RUN", run).split()
    put(tmp_path, [*LIKELY, *needed])
    if needed:
        before = contents(tmp_path)
        assert run_command(arguments) == 2 and contents(tmp_path) == before
        assert needed[0] in capsys.readouterr().err
    for name in needed:  # as the message advises
        (tmp_path / name).unlink()
    before = contents(tmp_path)
    for _ in range(2):  # the second replaces the first
        assert run_command(arguments) == 0 and before.items() < contents(tmp_path).items()


def write(folder, names, kind="report", text="ours"):
    with outputs(folder, kind, whole_set=True) as scratch:
        put(scratch, names, text)


def test_earlier_outputs_go_unless_they_were_edited_copied_or_are_of_another_kind(tmp_path):
    write(tmp_path, ["kept", "stale", "deep/stale", "edited"])
    write(tmp_path, ["other"], "forecast")
    put(tmp_path, ["edited"])
    put(tmp_path, ["copy"], "ours")
    write(tmp_path, ["kept"], text="newer")
    left = {file.name: text for file, text in contents(tmp_path).items() if file.parent.name != ".distdf"}
    assert left == {"kept": b"newer", "edited": b"mine", "copy": b"ours", "other": b"ours"}
    assert len(contents(tmp_path / ".distdf")) == 2
    for name in ("edited", "copy", "other", "deep"):
        with pytest.raises(UsageError, match=name):
            write(tmp_path, ["fresh", name])
    assert not (tmp_path / "fresh").exists()


def test_a_crash_between_two_files_leaves_both_replaceable(tmp_path, monkeypatch):
    def replace_only_a(source, destination):
        if source.name != "a":
            raise KeyboardInterrupt
        source.replace(destination)

    write(tmp_path, "ab")
    monkeypatch.setattr("distdf.exp.store.outputs.replace_file", replace_only_a)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "ab", text="newer")
    assert [(tmp_path / name).read_text() for name in "ab"] == ["newer", "ours"]
    assert is_free(tmp_path / "a", "report") and is_free(tmp_path / "b", "report")
