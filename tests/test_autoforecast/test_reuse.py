"""A stored `forecast` is reused only if all that made it is unchanged. An interrupted one goes on."""

import json
from pathlib import Path

import pandas as pd
import pytest
from test_exp.test_own_files import promotions, shops
from test_models.tiny_weights import tiny_weights

from distdf.exp import UsageError, forecast, predict
from distdf.exp.autoforecast import tasks
from distdf.exp.autoforecast.candidates import CANDIDATES
from distdf.exp.autoforecast.candidates.pretrained import Pretrained
from distdf.models import ModelError


@pytest.fixture
def kinds(monkeypatch):
    kept = {name: CANDIDATES[name] for name in ("Naive", "SeasonalMedian", "Ridge", "Chronos2")}
    monkeypatch.setattr("distdf.exp.autoforecast.forecaster.CANDIDATES", kept)
    return kept


@pytest.fixture
def trains(kinds, monkeypatch):
    """Forecasts, and says whether anything was trained for that."""
    fits, fit = [], tasks.fit
    monkeypatch.setattr(tasks, "fit", lambda *arguments: fits.append(1) or fit(*arguments))

    def run(frame, **flags):
        fits.clear()
        run.table = forecast(frame, **{"pred_len": 7, "jobs": 1, "quiet": True, **flags})
        return bool(fits)

    return run


def leaderboard(table):
    return {
        row["name"]: row
        for row in json.loads(Path(table.attrs["run"], "metrics.json").read_text())["leaderboard"]
    }


def test_each_kind_of_change_trains_anew_and_no_change_trains_nothing(trains, kinds, no_page):
    frame = promotions()[0][500:]
    usual = {"known_cols": "promo", "target": "sales"}
    assert trains(frame, **usual)
    first = trains.table
    assert not trains(frame, **usual)
    pd.testing.assert_frame_equal(trains.table, first, check_exact=True)
    for column, value in ("sales", 77.0), ("promo", {"none": "sale", "sale": "none"}[frame["promo"][550]]):
        assert trains(frame.assign(**{column: frame[column].mask(frame.index == 550, value)}), **usual)
    changes = {"pred_len": 6, "seed": 1, "season": 14, "time_limit": 500, "holidays": "DE", "keep_last": 1}
    for flag, value in (
        changes | {"ignore": ["2024-06", "2024-06"], "max_value": 150, "point": "mean"}
    ).items():
        assert trains(frame, **usual, **{flag: value}), flag
    assert not trains(frame, **usual)
    del kinds["SeasonalMedian"]
    assert trains(frame, **usual) and "SeasonalMedian" not in leaderboard(trains.table)


def test_the_page_follows_the_level_and_the_plan_and_comes_back(trains):
    frame = promotions()[0][500:]
    past, plan = frame[:100], frame[100:][["day", "promo"]]
    pages = []
    for level, promo in (80, "none"), (95, "none"), (95, "sale"):
        assert trains(past, known_cols="promo", future=plan.assign(promo=promo), level=level) == (not pages)
        page = Path(trains.table.attrs["run"], "forecast.html")
        pages.append(page.read_text("utf-8"))
        page.unlink()
    assert len(set(pages)) == 3 and trains.table["sales"].min() > 140


def test_changed_code_makes_a_new_run_unless_the_old_is_kept(trains, no_page, monkeypatch, capsys):
    frame = shops([5], days=60).drop(columns="shop")
    assert trains(frame) and not trains(frame) and "changed" not in capsys.readouterr().err
    old = trains.table.attrs["run"]
    monkeypatch.setattr("distdf.exp.store.provenance.shipped_digest", lambda place: "edited")
    assert not trains(frame, keep_results=True) and "code has changed" in capsys.readouterr().err
    assert trains(frame) and not trains(frame) and trains.table.attrs["run"] == f"{old}_v2"
    predict(old, frame)
    assert "code has changed" in capsys.readouterr().err


def test_pretrained_weights_are_a_candidate_and_part_of_the_name(trains, no_page, tmp_path):
    frame, folder = promotions()[0][500:], tiny_weights("chronos2", tmp_path / "weights")
    flags = {"known_cols": "promo", "level": 80, "pretrained": folder}
    assert trains(frame, **flags) and leaderboard(trains.table)["Chronos2"]["mase"] > 0
    pd.testing.assert_frame_equal(predict(trains.table.attrs["run"], frame, [80]), trains.table)
    assert not trains(frame, **flags)
    tiny_weights("chronos2", Path(folder), seed=1)
    assert trains(frame, **flags)
    assert trains(frame, **flags | {"pretrained": 0}) and "Chronos2" not in leaderboard(trains.table)
    with pytest.raises(UsageError, match="--pretrained nowhere is neither"):
        trains(frame, pretrained="nowhere")


def test_without_a_network_a_note_says_so_and_the_rest_goes_on(trains, no_page, monkeypatch, capsys):
    def find(*arguments):
        raise ModelError("The hub is out of reach.") from TimeoutError()

    monkeypatch.setattr(Pretrained, "find", find)
    assert trains(shops([5], days=60), id_col="shop", pretrained=1, quiet=False)
    assert "Chronos2 is left out. The hub is out of reach." in capsys.readouterr().err


def test_ctrl_c_keeps_the_finished_backtests(kinds, no_page, monkeypatch):
    frame, blocks, work = shops([5] * 40, days=60), [], tasks.forecast

    def interrupted(block, shifts, fits, seconds):
        blocks.append(list(fits))
        if len(blocks) == 4:
            raise KeyboardInterrupt
        return work(block, shifts, fits, seconds)

    whole = forecast(frame, 7, 80, id_col="shop", jobs=1, quiet=True, results="a", checkpoints="b")
    monkeypatch.setattr(tasks, "forecast", interrupted)
    with pytest.raises(KeyboardInterrupt):
        forecast(frame, 7, 80, id_col="shop", jobs=1, quiet=True)
    pd.testing.assert_frame_equal(forecast(frame, 7, 80, id_col="shop", jobs=1, quiet=True), whole)
    assert blocks[4:] == [["Ridge"]] and not list(Path("checkpoints").glob("*/*.state.*"))
