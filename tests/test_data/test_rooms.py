import subprocess
import sys

from test_architecture import ROOT, imports

from distdf import data_provider

# The steps from a file to a batch. Each imports only from those after it.
ROOMS = [
    "batching",
    "horizon",
    "loading",
    "cleaning",
    "tables",
    "reading",
    "frequency",
    "options",
    "catalogue",
    "errors",
]


def test_imports_run_one_way_between_the_rooms():
    package = ROOT / "data_provider"
    for file in set(package.rglob("*.py")) - {package / "__init__.py"}:
        room = file.relative_to(package).with_suffix("").parts[0]
        used = {name[2] for name in imports(file) if name[:2] == ("distdf", "data_provider")}
        assert not used & set(ROOMS[: ROOMS.index(room)]), file


def test_formats_use_dates_and_dates_use_numbers_and_never_the_other_way():
    folders = ["formats", "dates", "numbers"]
    for place, folder in enumerate(folders):
        for file in (ROOT / "data_provider/reading" / folder).glob("*.py"):
            used = {name[3] for name in imports(file) if name[:3] == ("distdf", "data_provider", "reading")}
            assert not used & {"records", *folders[:place]}, file


def test_every_export_is_found_and_options_import_nothing_heavy():
    assert all(hasattr(data_provider, name) for name in data_provider.__all__)
    program = "import sys, distdf.data_provider; sys.exit(bool({'numpy', 'torch'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0
