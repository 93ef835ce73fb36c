"""scripts/_env.sh in a made-up checkout, with made-up packages and no network."""

import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
pytestmark = pytest.mark.skipif(os.name == "nt", reason="lays out a POSIX environment")


def write_package(folder, name, version):
    info = f"{name}-{version}.dist-info"
    files = {
        f"{name}.py": f"VERSION = {version!r}",
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/RECORD": "",
    }
    wheel = folder / f"{name}-{version}-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        for path, text in files.items():
            archive.writestr(path, text)
    return wheel


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    (folder / "scripts").mkdir(parents=True)
    shutil.copy(ROOT / "scripts/_env.sh", folder / "scripts")
    (folder / "requirements.txt").write_text("# ranges\ntorch>=2.4\nhelper>=1\n")
    (folder / "constraints.txt").write_text("torch==2.13.0\nhelper==1\n")
    for package in (("torch", "2.13.0"), ("torch", "2.99.0"), ("helper", "1")):
        write_package(tmp_path, *package)
    venv.create(tmp_path / "active", symlinks=True)
    return folder


def activate(checkout, *packages):
    """Put packages into the active environment, and return the folder that holds them."""
    (site,) = checkout.parent.glob("active/lib/*/site-packages")
    for package in packages:
        zipfile.ZipFile(write_package(checkout, *package)).extractall(site)
    return site


def chosen(
    checkout, then='echo "$PYTHON"; "$PYTHON" -Bc "import helper, torch; print(torch.VERSION)"', **more
):
    environment = more | {
        "PATH": f"{checkout.parent}/active/bin:{os.defpath}",
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": str(checkout.parent),
    }
    command = [shutil.which("bash"), "-euc", f"source scripts/_env.sh; {then}"]
    return subprocess.check_output(command, cwd=checkout, env=environment, text=True).splitlines()


def test_an_active_python_that_has_everything_is_used(checkout):
    activate(checkout, ("torch", "2.10.0+cu128"), ("helper", "1"))
    assert chosen(checkout) == [f"{checkout.parent}/active/bin/python3", "2.10.0+cu128"]
    assert not (checkout / ".venv").exists()


@pytest.mark.parametrize(("has", "gets"), [("2.5.1", "2.5.1"), ("2.3.1", "2.13.0")])
def test_the_active_torch_is_used_if_it_can_be_and_its_environment_never_changes(checkout, has, gets):
    site = activate(checkout, ("torch", has))
    before = sorted(site.rglob("*"))
    assert chosen(checkout) == [f"{checkout}/.venv/bin/python", gets]
    assert sorted(site.rglob("*")) == before


def test_a_script_that_tunes_gets_optuna_and_no_other_tool(checkout):
    (checkout / "requirements-dev.txt").write_text("absent>=1\noptuna>=4\n")
    write_package(checkout.parent, "optuna", "4")
    activate(checkout, ("torch", "2.5.1"), ("helper", "1"))
    then = '"$PYTHON" -Bc "import optuna, torch; print(optuna.VERSION, torch.VERSION)"'
    assert chosen(checkout, then, WITH_TUNING="1") == ["4 2.5.1"]


def test_git_bash_finds_the_environment_under_scripts(checkout):
    activate(checkout, ("torch", "2.5.1"), ("helper", "1"))
    python = checkout / ".venv/Scripts/python"
    python.parent.mkdir(parents=True)
    python.write_text(f'#!/bin/sh\nexec "{checkout.parent}/active/bin/python" "$@"\n')
    python.chmod(0o755)
    assert chosen(checkout) == [str(python), "2.5.1"]


def test_the_help_and_the_version_import_no_torch():
    program = (
        "import sys; from distdf.exp.cli import run_command; run_command(['--help']);"
        "run_command(['--version']); sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True).returncode == 0
