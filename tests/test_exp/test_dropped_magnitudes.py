"""A run of format 2 whose reader took $548M for 548. Commit bee0ae4 made it, in its fixture's folder:

run.py --model DLinear --data_path revenue.csv --seq_len 8 --pred_len 2 --train_epochs 1 --moving_avg 3
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest


def write_revenue(spelling="${}M"):
    cells = [spelling.format(548 + day % 7 * 10 + day % 5) for day in range(120)]
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=120), "revenue": cells})
    frame.to_csv("revenue.csv", index=False)


@pytest.fixture
def run(in_scratch_folder, no_plots):
    shutil.copytree(Path(__file__).parents[1] / "stored_runs/dropped_magnitudes", ".", dirs_exist_ok=True)
    write_revenue()
    (folder,) = Path("results").iterdir()
    return folder


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("predict --data_path revenue.csv --out forecast.csv", "'revenue' has magnitudes"),
        ("evaluate", "An earlier release read this file differently"),
        ("diagnose", "An earlier release read this file differently"),
        ("diagnose --data_path revenue.csv", "An earlier release read this file differently"),
    ],
)
def test_it_is_refused_with_the_advice_to_train_again(run, command, line, cause):
    status, _, message = command(f"{line} --run {run}")
    assert status == 2 and cause in message and "Train again" in message
    assert not Path("forecast.csv").exists()


def test_it_forecasts_from_the_numbers_that_it_was_trained_on(run, command):
    write_revenue("${}")
    assert command(f"predict --run {run} --data_path revenue.csv --out forecast.csv")[0] == 0
    assert pd.read_csv("forecast.csv")["revenue"].between(500, 660).all()
