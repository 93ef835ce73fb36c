import pytest


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_page(monkeypatch):
    """Drawing takes longer than these back-tests."""
    monkeypatch.setattr("distdf.exp.auto.forecaster.write_page", lambda *arguments: None)
