import pandas as pd
import pytest

from distdf.exp.reports import write_report
from distdf.exp.reports.figures import Gallery


@pytest.fixture
def results(tmp_path):
    return tmp_path / "results"


@pytest.fixture
def tabulate(results, tmp_path, monkeypatch):
    """Reports without the figures, which are slow. Gives the Markdown, the cells and the MSE differences."""
    monkeypatch.setattr(Gallery, "draw", lambda *arguments: None)

    def report(table=None, sources=None):
        text = write_report(sources or [results], tmp_path / "out", table).markdown
        cells, differences = (
            pd.read_csv(tmp_path / "out" / name, dtype={"pred_len": str})
            for name in ("table.csv", "differences.csv")
        )
        return text, cells, differences[differences.metric == "mse"]

    return report
