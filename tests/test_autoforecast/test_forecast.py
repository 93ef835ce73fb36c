"""`forecast`, from a file to its table, page and stored run."""

import html.parser
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_exp.test_own_files import WEEK, one_series, promotions, shops

from distdf.exp import UsageError, forecast, load_run, predict
from distdf.exp.autoforecast.candidates import CANDIDATES
from distdf.exp.cli import run_command


def metrics_of(table):
    return json.loads(Path(table.attrs["run"], "metrics.json").read_text())


@pytest.fixture
def few_candidates(monkeypatch):
    kept = {
        name: CANDIDATES[name] for name in ("Naive", "SeasonalNaive", "SeasonalMedian", "Ridge", "STL+ETS")
    }
    monkeypatch.setattr("distdf.exp.autoforecast.forecaster.CANDIDATES", kept)


def test_the_stored_run_repeats_the_forecast_and_continues_newer_rows(no_page):
    frame = shops([5, 3000], days=249)
    older = frame.groupby("shop").head(242)
    table = forecast(older, 7, 80, id_col="shop", quiet=True)
    run = table.attrs["run"]
    assert {row["name"] for row in metrics_of(table)["leaderboard"]} == {"Combination", *CANDIDATES} - {
        "Chronos2"
    }
    assert table["day"].tolist() == frame.groupby("shop").tail(7)["day"].tolist()
    pd.testing.assert_frame_equal(predict(run, older, [80]), table)
    newer = predict(run, pd.concat([frame, shops([1, 1, 40], days=249)[498:]]).groupby("shop").tail(60), [80])
    assert newer["day"].min() == frame["day"].max() + pd.Timedelta(days=1)
    expected = np.outer([5, 3000, 40], np.roll(WEEK, -249)).ravel()
    np.testing.assert_allclose(newer["sales"], expected, rtol=0.12)
    assert [file.suffix for file in Path("checkpoints").glob("*/[!.]*")] == [".safetensors"]
    with pytest.raises(UsageError, match="works with `run.py predict`"):
        load_run(run)


def test_each_series_gets_an_interval_of_its_own_size(no_page, few_candidates):
    noise = np.linspace(0.02, 0.1, 12)
    frame = shops(np.logspace(0, 5, 12), days=228, noise=noise)
    table = forecast(frame.groupby("shop").head(200), 28, 80, id_col="shop", quiet=True)
    both = table.merge(frame, on=["shop", "day"])
    assert 0.74 < both["sales_y"].between(both["sales_q10"], both["sales_q90"]).mean() < 0.88
    widths = (table["sales_q90"] - table["sales"]).groupby(table["shop"]).mean()[frame["shop"].unique()]
    np.testing.assert_allclose(widths / np.logspace(0, 5, 12), 1.4 * noise, rtol=0.4)


def test_known_columns_come_from_planned_rows_or_a_table_of_their_own(no_page, few_candidates):
    frame, truth = promotions()
    table = forecast(frame, 7, known_cols="promo", target="sales", quiet=True)
    np.testing.assert_allclose(table["sales"], truth, atol=15)
    apart = forecast(frame[:600], 7, known_cols="promo", future=frame[600:][["day", "promo"]], quiet=True)
    pd.testing.assert_frame_equal(apart, table)


def test_holidays_move_their_days(no_page, few_candidates):
    holidays = pytest.importorskip("holidays")
    days = pd.date_range("2022-01-01", "2024-12-31")
    closed = np.array([day in holidays.country_holidays("DE", years=day.year) for day in days.date])
    frame = pd.DataFrame(
        {"day": days, "sales": 100 - 80 * closed + np.random.default_rng(0).normal(size=len(days))}
    )
    table = forecast(frame[:-10], 10, holidays="DE", quiet=True)
    np.testing.assert_allclose(table["sales"], 100 - 80 * closed[-10:], atol=8)


@pytest.mark.parametrize("rows", [2, 5, 12, 24])
def test_two_seasons_or_fewer_still_give_a_forecast(no_page, rows):
    year = 100 + 30 * np.sin(np.arange(rows + 12) * np.pi / 6)
    table = forecast(one_series(year[:rows], "MS"), 12, 80, quiet=True)
    assert table["sales"].between(50, 190).all() and (table["sales_q10"] <= table["sales"]).all()
    if rows == 24:
        np.testing.assert_allclose(table["sales"], year[24:], atol=3)


@pytest.mark.parametrize("value", [0, 7.5])
def test_a_constant_stays(no_page, value):
    assert forecast(one_series([value] * 60), 3, quiet=True)["sales"].tolist() == pytest.approx([value] * 3)


def test_a_candidate_that_fails_or_is_late_is_dropped_with_a_note(no_page, few_candidates, monkeypatch):
    frame = shops([5]).drop(columns="shop")
    late = metrics_of(forecast(frame, 7, time_limit=1e-3, quiet=True))
    assert late["notes"] == ["Dropped to keep to --time_limit 0.001: SeasonalMedian, Ridge, STL+ETS."]
    monkeypatch.setattr(CANDIDATES["Ridge"], "fit", lambda *arguments: 1 / 0)
    failed = metrics_of(forecast(frame, 7, quiet=True))
    assert failed["notes"] == ["Ridge failed, and is dropped: ZeroDivisionError: division by zero"]
    assert "Ridge" not in [row["name"] for row in failed["leaderboard"]]


def test_the_command_writes_a_table_and_a_page_in_which_names_stay_text(few_candidates, capsys):
    name, column = "<script>alert(1)</script>", "=$x^$<img src=x>"
    frame = shops([5, 50], days=60).replace("s1", name).rename(columns={"sales": column})
    frame.to_csv("sales.csv", index=False)
    line = "forecast --data_path sales.csv --id_col shop --pred_len 7 --level 80 --out f.csv"
    assert run_command(line.split()) == 0
    printed, told = capsys.readouterr()
    assert printed == "f.csv\n" and all(
        word in told for word in ("MASE", "SeasonalNaive", "earlier errors only")
    )
    assert list(pd.read_csv("f.csv")) == ["shop", "day", *(f"'{column}{end}" for end in ("", "_q10", "_q90"))]
    tags, texts, parser = [], [], html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed(next(Path("results").glob("*/forecast.html")).read_text("utf-8"))
    assert "script" not in tags and tags.count("img") == 1 and f"{column}, series {name}" in texts
    first = Path("f.csv").read_text()
    assert run_command(line.split()) == 0 and "finished already" in capsys.readouterr().err
    assert Path("f.csv").read_text() == first
    assert run_command(["report", "results"]) == 2 and "damaged" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--out sales.csv", "overwrite"),
        ("--out f.txt", "must end in"),
        ("--level 100", "between 0 and 100"),
        ("--out sales.csv/f.csv", "is no folder"),
    ],
)
def test_a_mistake_is_told_before_any_work(capsys, flags, words):
    shops([5]).to_csv("sales.csv", index=False)
    assert run_command(f"forecast --data_path sales.csv {flags}".split()) == 2
    assert words in capsys.readouterr().err and not Path("results").exists()
