import numpy as np
import pandas as pd
import pytest
from test_data.samples import of_frame, said, sample_frame

from distdf.data_provider import DataError, future_of, reread_table
from distdf.data_provider.cleaning import seasonal_fill as filling

ROWS = np.arange(24 * 50)
DAILY = 100 + 50 * np.sin(ROWS * 2 * np.pi / 24)


def plain_fill(values, season):
    """One series, one hole at a time."""
    filled = values.copy()
    for hole in np.flatnonzero(np.isnan(values)):
        past = pd.Series(values[:hole])
        if (last := past.last_valid_index()) is None:
            continue
        filled[hole] = past[last]
        departure, change, least = past.diff(season), past.diff(), max(season // 2, 4)
        by_level = departure.abs().mean() < 0.85 * past.diff(season // 2).abs().mean()
        by_change = (
            change.diff(season).count() >= least
            and change.diff(season).abs().mean() < 0.85 * change.abs().mean()
        )
        same_phase = past[hole % season :: season].dropna()
        if departure.count() >= least and (by_level or by_change) and len(same_phase):
            persistence = np.clip((departure * departure.shift()).mean() / (departure**2).mean(), 0, 1)
            filled[hole] = same_phase.iloc[-1] + np.nan_to_num(departure[last] * persistence ** (hole - last))
        if past.min() >= 0:
            filled[hole] = max(filled[hole], 0)
    return filled


@pytest.mark.parametrize("seed", range(3))
def test_the_fill_is_the_plain_one_whatever_the_other_series_and_later_rows(seed, monkeypatch):
    monkeypatch.setattr(filling, "BLOCK_ROWS", 100)
    random = np.random.RandomState(seed)
    parts = []
    for scale, rows, strength in ((1e12, 60, 5), (1e-3, 90, 5), (1, 3, 1), (1, 70, 0), (1, 50, 9)):
        part = random.randn(rows).cumsum() + np.resize(strength * random.randn(7), rows)
        parts.append(
            np.where(random.rand(rows) < 0.2, np.nan, scale * (part if rows != 50 else part.clip(0)))
        )
    values = np.concatenate(parts)[:, None]
    filling.fill_by_season(values, np.arange(5).repeat([len(part) for part in parts]), [7])
    np.testing.assert_allclose(values[:, 0], np.concatenate([plain_fill(part, 7) for part in parts]), 1e-9)


@pytest.mark.parametrize("is_absent", [True, False])
@pytest.mark.parametrize(
    ("truth", "gap"),
    [
        (DAILY, slice(-28, -16)),
        (DAILY + ROWS / 4, slice(-20, -2)),
        (DAILY * (ROWS // 24 % 7 < 5), slice(-72, -30)),
    ],
)
def test_a_gap_keeps_the_cycle(truth, gap, is_absent):
    noise = np.random.RandomState(0).randn(len(ROWS)) / 4
    frame = pd.DataFrame(
        {"time": pd.date_range("2024-01-01", periods=len(ROWS), freq="h"), "y": truth + noise}
    )
    frame.iloc[gap, 1] = np.nan
    table = of_frame(frame.dropna() if is_absent else frame)
    assert np.abs(table.values[:, 0] - truth).max() < 2
    assert np.flatnonzero(~table.observed).tolist() == ROWS[gap].tolist()


def test_a_random_walk_keeps_its_last_value():
    frame = sample_frame(freq="B").assign(load=np.random.RandomState(0).randn(400).cumsum())
    assert (of_frame(frame.drop(index=[300, 301])).values[299:302, 1] == frame["load"][299]).all()


@pytest.mark.parametrize(
    "flags",
    [{"target": "load"}, {"target": "load", "features": "MS"}, {"target": "load", "features": "S"}],
)
def test_a_forecast_starts_after_the_target_s_last_value(flags):
    frame = sample_frame()[["date", "load", "temp"]]
    frame.loc[386:, "load"] = np.nan
    table = of_frame(frame, **flags)
    for read in (table, reread_table(frame, table.layout)):
        assert (read.observed, future_of(read, 1).times[0]) == (None, frame["date"][386])


def test_a_sensor_that_stops_does_not_hold_back_the_others():
    frame = sample_frame()
    frame.loc[386:, "load"] = np.nan
    for flags in ({}, {"features": "MS"}):
        table = of_frame(frame, **flags)
        assert len(table.values) == 400


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("record", np.arange(400) + 1),
        ("x", np.arange(400)[::-1] * 10),
        ("x", np.delete(np.arange(405), [7, 50, 51, 90, 300])),
        ("x", np.arange(400) % 250),
        ("OrderID", np.random.RandomState(0).randint(1, 9, 400).cumsum()),
    ],
)
def test_counters_are_no_channels(name, cells):
    frame = sample_frame().assign(**{name: cells})
    table = of_frame(frame, features="MS")
    assert (table.columns, table.layout.targets) == (["temp", "load", "visits"], ("visits",))
    assert said(table, "counters", name)
    assert of_frame(frame, features="S", target=name).columns == [name]


def test_parts_of_the_date_are_no_channels():
    frame = sample_frame()
    dates = frame["date"].dt
    table = of_frame(
        frame.assign(Year=dates.year, hour=dates.hour + 1, weekday=dates.day_of_week, week=frame["visits"])
    )
    assert table.columns == ["temp", "load", "visits", "week"]
    assert said(table, "parts of the date", "'Year', 'hour', 'weekday'")


def test_a_meter_is_no_counter():
    assert (
        "meter"
        in of_frame(sample_frame().assign(meter=np.random.RandomState(0).randint(1, 9, 400).cumsum())).columns
    )


@pytest.mark.parametrize(
    ("draw", "codes"),
    [
        (lambda random: random.normal(5, 1, 400), [-200]),
        (lambda random: random.exponential(400, 400), [-200]),
        (lambda random: random.normal(10, 9, 400), [-98, 6999]),
        (lambda random: random.normal(10, 9, 400), [-777.7, -888.8]),
        (lambda random: random.poisson(3, 400), [255]),
        (lambda random: random.normal(0, 1, 400), [1e20]),
        (lambda random: random.poisson(0.4, 400), []),
        (lambda random: random.poisson(30, 400), []),
        (lambda random: random.randint(0, 2, 400), []),
        (lambda random: random.lognormal(2, 1.5, 400).round(), []),
        (lambda random: random.normal(50, 40, 400).clip(0, 100), []),
        (lambda random: random.normal(5, 3, 400).round(), []),
    ],
)
def test_repeated_far_off_values_are_asked_about(draw, codes):
    values = draw(np.random.RandomState(0)).astype(float)
    for place, code in enumerate(codes):
        values[place + 5 :: 40] = code
    frame = sample_frame().assign(temp=values)
    advised = []
    for _ in codes:
        with pytest.raises(DataError, match="far from the other values") as refusal:
            of_frame(frame, na_values=advised)
        advised.append(str(refusal.value).split("--na_values=")[1].split(". ")[0])
    assert sorted(map(float, advised)) == sorted(codes)
    assert not np.isin(of_frame(frame, na_values=advised).values[:, 0], codes).any()
