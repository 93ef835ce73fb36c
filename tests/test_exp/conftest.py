import numpy as np
import pandas as pd
import pytest

from distdf.exp.cli import run_command


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sales():
    """31 days of hourly rows, up to 2024-01-31 23:00, also saved as sales.csv."""
    hours, random = np.arange(31 * 24), np.random.default_rng(0)
    day = np.sin(2 * np.pi * hours / 24)
    frame = pd.DataFrame(
        {
            "date": pd.date_range("2024-01-01", periods=len(hours), freq="h"),
            "visits": 50 + 10 * np.roll(day, -3) + random.normal(size=len(hours)),
            "revenue": 1000 + 80 * day + 8 * random.normal(size=len(hours)),
            "price": 5 + random.normal(size=len(hours)).cumsum() / 50,
        }
    ).round({"visits": 3, "revenue": 3, "price": 3})
    frame.to_csv("sales.csv", index=False)
    return frame


@pytest.fixture
def small(sales):
    """The flags of a training that takes a fraction of a second."""
    return {"data_path": "sales.csv", "seq_len": 48, "pred_len": 24, "train_epochs": 2, "quiet": True}


@pytest.fixture
def command(capsys):
    """Run a command line in this process: its exit status, standard output and standard error."""

    def run(line):
        status = run_command(line.split() if isinstance(line, str) else [str(word) for word in line])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes longer than these trainings."""
    monkeypatch.setattr("distdf.exp.store.plots.plot_forecasts", lambda *arguments: None)
    monkeypatch.setattr("distdf.exp.store.plots.plot_training", lambda *arguments: None)
