import pandas as pd
import pytest
from test_reports.made_up import write_series

from distdf.exp.reports import write_report
from distdf.exp.reports.figures import Gallery


@pytest.fixture
def results(tmp_path):
    return tmp_path / "results"


@pytest.fixture
def tabulate(results, tmp_path, monkeypatch):
    """Reports without the figures, which are slow. Gives the Markdown, the cells and the MSE differences."""
    monkeypatch.setattr(Gallery, "draw", lambda *arguments: None)

    def report(table=None, sources=None, **flags):
        text = write_report(sources or [results], tmp_path / "out", table, **flags).markdown
        cells, differences = (
            pd.read_csv(tmp_path / "out" / name, dtype={"pred_len": str})
            for name in ("table.csv", "differences.csv")
        )
        return text, cells, differences[differences.metric == "mse"]

    return report


@pytest.fixture
def train(results, tmp_path, monkeypatch):
    """Trains in a scratch folder for a fraction of a second, and gives the run's folder."""
    from distdf.exp import Exp_Long_Term_Forecast

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("distdf.exp.store.plots.plot_forecasts", lambda *arguments: None)
    monkeypatch.setattr("distdf.exp.store.plots.plot_training", lambda *arguments: None)

    def run(**flags):
        small = {"seq_len": 24, "pred_len": 8, "train_epochs": 1, "epoch_steps": 5, "quiet": True}
        experiment = Exp_Long_Term_Forecast(small | {"data_path": "a.csv"} | flags)
        experiment.run()
        return experiment.folder.results

    write_series("a.csv")
    return run
