import pytest


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """Drawing takes longer than these runs do."""
    monkeypatch.setattr("distdf.exp.store.plots.plot_forecasts", lambda *_: None)
    monkeypatch.setattr("distdf.exp.store.plots.plot_training", lambda *_: None)
