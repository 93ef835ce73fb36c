import subprocess
import sys
from pathlib import Path

import pytest

from distdf.exp.settings.components import component_flags
from distdf.exp.settings.methods import method_flags
from distdf.exp.settings.mistyped import declared_flags, refuse_mistyped


def test_reading_the_source_finds_every_flag_that_importing_it_does():
    assert component_flags() | method_flags() <= declared_flags()


@pytest.mark.parametrize("command", [[], ["sweep"]])
def test_a_mistyped_flag_is_refused_without_torch(command):
    program = "import sys, exp.cli; print(exp.cli.run_command(sys.argv[1:]), 'torch' in sys.modules)"
    arguments = [sys.executable, "-c", program, *command, "--data", "demo", "--d_modle", "8"]
    done = subprocess.run(arguments, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.stdout == "2 False\n" and "Unknown flag --d_modle. Did you mean --d_model?" in done.stderr


def test_flags_of_a_users_files_and_of_upstream_are_left_to_the_whole_check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refuse_mistyped({"num_workers": "1", "auxi_lambda": "1", "do_predict": True})
    refuse_mistyped({"model": "mine.py", "wobble": "1"})
    with pytest.raises(ValueError, match="--wobble"):
        refuse_mistyped({"wobble": "1"})
    Path("models").mkdir()
    refuse_mistyped({"wobble": "1"})
