import pytest

from distdf.exp import forecast
from distdf.exp.autoforecast.candidates import CANDIDATES


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_page(monkeypatch):
    """Drawing takes longer than these back-tests."""
    monkeypatch.setattr("distdf.exp.autoforecast.forecaster.write_page", lambda *arguments: None)


@pytest.fixture
def quick(monkeypatch, no_page):
    """Without the two candidates that take seconds to fit."""
    kept = {name: kind for name, kind in CANDIDATES.items() if not kind.is_costly}
    monkeypatch.setattr("distdf.exp.autoforecast.forecaster.CANDIDATES", kept)
    return kept


@pytest.fixture
def told(capsys):
    """A forecast with its 80% interval, and what was said beside it."""

    def run(frame, horizon, **flags):
        return forecast(frame, horizon, 80, **{"jobs": 1, **flags}), capsys.readouterr().err

    return run


@pytest.fixture
def quickest(quick):
    """The first round's candidates alone."""
    for name in [name for name, kind in quick.items() if not kind.is_quick or kind.is_pretrained]:
        del quick[name]
    return quick
