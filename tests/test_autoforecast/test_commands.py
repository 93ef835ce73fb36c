"""What `forecast` and `predict` write, refuse and advise."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_autoforecast.test_cases import dated, wave

from distdf.exp import UsageError, forecast, predict
from distdf.exp.autoforecast import tasks
from distdf.exp.cli import run_command

pytestmark = pytest.mark.usefixtures("quickest")


def test_a_users_table_is_refused_and_their_picture_stays(capsys):
    dated(wave(30)).to_csv("y.csv", index=False)
    line = ["forecast", "--data_path", "y.csv", "--out", "p.csv"]
    Path("p.png").write_text("mine")
    assert run_command(line) == run_command(line) == 0 and "p.png is yours" in capsys.readouterr().err
    Path("p.csv").write_text("edited")
    assert run_command(line) == 2 and [Path(own).read_text() for own in ("p.png", "p.csv")] == [
        "mine",
        "edited",
    ]


def test_the_advice_for_a_longer_horizon_works_on_a_short_file(capsys, monkeypatch):
    monkeypatch.setattr("distdf.exp.processing.prediction.plot_forecasts", lambda *arguments: None)
    dated(wave(6)).to_csv("y.csv", index=False)
    run = forecast("y.csv", 2, quiet=True).attrs["run"]
    assert run_command(f"predict --run {run} --data_path y.csv --pred_len 4".split()) == 2
    assert run_command(shlex.split(re.search("run: python run.py (.*)", capsys.readouterr().err)[1])) == 0
    assert len(pd.read_csv("forecast.csv")) == 4


def test_predict_takes_the_keywords_of_its_command_and_prints_its_notes(capsys):
    frame = dated(np.where(np.arange(60) == 50, 900, wave(60)))
    table = forecast(frame, 3, 80, quiet=True)
    run = table.attrs["run"]
    pd.testing.assert_frame_equal(predict(run, frame, level=80, device="cpu"), table)
    assert "A spike" in capsys.readouterr().err
    for flags, words in ({"levle": 80}, "mean --level"), ({"pred_len": 10**8}, "at most 100,000"):
        with pytest.raises(UsageError, match=words):
            predict(run, frame, **flags)


@pytest.mark.parametrize("flags", [{}, {"rerun": True}])
def test_an_interrupted_forecast_forgets_its_work_for_a_new_plan_or_a_rerun(monkeypatch, capsys, flags):
    promo = np.random.default_rng(0).random(63) < 0.3
    one = dated(np.r_[(wave(63, swing=0) + 80 * promo)[:60], [np.nan] * 3]).assign(
        promo=promo * (np.arange(63) < 60)
    )
    frame, work, calls = pd.concat(one.assign(id=f"s{at}") for at in range(33)), tasks.forecast, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return work(*arguments)

    monkeypatch.setattr(tasks, "forecast", interrupted)
    with pytest.raises(KeyboardInterrupt):
        forecast(frame, 3, id_col="id", known_cols="promo", jobs=1)
    frame["promo"] |= frame["y"].isna() & (not flags)
    table = forecast(frame, 3, id_col="id", known_cols="promo", jobs=1, **flags)
    np.testing.assert_allclose(table["y"], 100 if flags else 180, rtol=0.05)
    assert "Carrying on" not in capsys.readouterr().err
