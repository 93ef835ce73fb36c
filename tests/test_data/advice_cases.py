"""For each message that advises a flag: its words, what provokes it, and the flags that follow its advice."""

import calendar
import io

import numpy as np
import pandas as pd
from test_data.samples import long_frame, sample_frame

DAYS, HOURS = sample_frame(60, "D"), sample_frame(24 * 28)
ROW, NOISE = np.arange(60), np.random.RandomState(0).rand(60, 9).round(3)
OPEN = sample_frame(24 * 90).loc[lambda rows: rows["date"].dt.hour.between(9, 16)]
RECORDS = DAYS.assign(date=DAYS["date"][0] + pd.to_timedelta((NOISE[:, 0] ** 3 * 9e4).cumsum().round(), "s"))
TWICE = pd.concat([DAYS, DAYS[::-1].assign(date=DAYS["date"].to_numpy())])
APART = DAYS.assign(date=DAYS["date"] + pd.to_timedelta((ROW > 29) * 200, "D"))
BURSTS = pd.Timestamp(0) + pd.to_timedelta(np.arange(800) // 4 * 9_000 + np.arange(800) % 4, "s")
WEEKS = sample_frame(160, "W-SUN", "2018-01-07")
PLANNED = DAYS.assign(visits=DAYS["visits"][:55])
EARLY = pd.concat([OPEN, HOURS[98:99]])
UNEVEN = DAYS.assign(date=DAYS["date"].dt.strftime("%Y%m%d")).rename(columns={"date": "x"})
SHOPS = pd.concat([DAYS.assign(shop=shop) for shop in ("1.1", "1.10", "1.2")])
WIDE = "a,b,2001,2002,2003,2004\nu,x,5,3,8,1\nv,y,2,9,4,7\n"
BY_MONTH = pd.DataFrame(NOISE.reshape(-1, 12), columns=calendar.month_abbr[1:]).assign(year=range(1970, 2015))
SWAPPED = sample_frame(130, "D").assign(
    date=lambda rows: [f"{day:%Y-%d-%m}" if day.day < 13 else f"{day:%Y-%m-%d}" for day in rows["date"]]
)
COMBINE = ("--aggregate sum", "--aggregate mean", "--aggregate sum --step W", "--time_col none")


def with_load(*cells):
    return DAYS.assign(load=[*DAYS["load"][: -len(cells)], *cells])


def with_row(time):
    return DAYS.to_csv(index=False) + f"{time},1,2,3\n"


def ragged(*sizes):
    return "\n".join(",".join(map(str, np.arange(size) ** 2 / 4)) for size in sizes)


def arrays():
    np.savez(file := io.BytesIO(), data=NOISE[:, :2], other=NOISE[:, :3])
    return file.getvalue()


def workbook(other):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as book:
        for name, frame in (("a", DAYS), ("b", other)):
            frame.to_excel(book, sheet_name=name, index=False)
    return file.getvalue()


# words: (content, its flags, each way to follow the advice...). A pair is a training file and a later one.
CASES = {
    # Finding the data
    "No data was given": (None, "", "--data demo", "--data_path NP.csv"),
    "PEMS needs": (None, "--data PEMS", "--data_path NP.csv", "--data PEMS03 --dataset_dir sets"),
    "not downloaded here": (
        None,
        "--data NP",
        "--data --data_path NP.csv --features MS --seq_len 168 --pred_len 24",
    ),
    "name of a data set": (None, "--data NP.csv", "--data --data_path NP.csv"),
    "Unknown data set": (None, "--data dem", "--data demo"),
    "could not be downloaded": (None, "--data PEMS03", "--dataset_dir sets"),
    "is a folder": (None, "--data_path sets", "--data_path NP.csv"),
    "reads no file": (DAYS, "--data demo", "--data", "--data_path"),
    "Read sheet": (lambda: workbook(DAYS.iloc[:, :2]), "", "--sheet b"),
    "do not continue": (lambda: workbook(DAYS), "", "--sheet b"),
    "second table begins": ("\n".join([DAYS.to_csv(index=False)] * 2), "", "--first_table 1"),
    "stands beside": (pd.concat([DAYS, WEEKS[:60]], axis=1), "", "--first_table 1"),
    "Read array": (arrays, "", "--sheet other"),
    # The outline and the cells
    "names look wrong": (
        DAYS.rename(columns={"load": "é"}).to_csv().encode("cp1252"),
        "",
        "--encoding cp1252",
    ),
    "No header": ("7,3\n2,9\n4,1\n8,8\n", "", "--header 1"),
    "Column names are from": (
        "day,y\n(),(kg)\n" + DAYS.iloc[:, :2].to_csv(index=False, header=False),
        "",
        "--header 2",
    ),
    "has more cells": (
        ragged(4, 9, 5, 6, 7, *[9] * 40),
        "--header 1",
        "--header 2",
        "--header 0 --time_across 1",
    ),
    "may be a fraction": ("a;b\n1.234;1\n2.500;7\n3.000;2\n", "", "--decimal point", "--decimal comma"),
    "may be a unit": (with_load(*[f"{row**2} m" for row in ROW]), "", "--suffix unit", "--suffix magnitude"),
    "newest 3 cells": (with_load("?!1", "?!2", "?!3"), "", "--unreadable missing"),
    "without a number": (with_load("", 5), "--missing error", "--missing fill"),
    "far from the other values": (
        with_load(*[-99_000, 1500] * 3),
        "",
        "--na_values -99000",
        "--keep_codes 1",
    ),
    "is used as a number": (with_load(-99_999, 5), "--data ILI", "--na_values -99999"),
    "is taken for a missing value": (with_load(-99_999, 5), "", "--keep_codes 1"),
    "numbers too large": (with_load(1e300, 5), "--known_cols load", "--na_values 1e300"),
    "If it stands for": (
        DAYS.replace(DAYS["load"][3], 1e300),
        "--seq_len 4 --pred_len 2",
        "--na_values 1e+300",
    ),
    # Channels
    "Left out as counters": (DAYS.assign(load=ROW), "", "--columns load"),
    "forecasts every channel": (DAYS, "--features M --target load", "--features MS", "--features S"),
    "is an input too": (DAYS, "--features MS --target load --columns temp", "--columns temp load"),
    "The target is": (DAYS, "--features S", "--target load"),
    "No row has a value": (
        DAYS.assign(temp=DAYS["temp"][:9], load=DAYS["load"][30:]),
        "--columns temp load --target temp",
        "--columns temp",
    ),
    "Set aside": (PLANNED, "--target visits", "--known_cols temp load"),
    # Time
    "Say which": ("date,y\n1/2/2024,5\n2/1/2024,7\n4/3/2024,1", "", "--date_order dmy", "--date_order mdy"),
    "spaces the rows evenly": (
        DAYS[:43].assign(date=DAYS["date"].dt.strftime("%d/%m/%y")),
        "",
        "--date_order dmy",
    ),
    "no readable time in 36": (
        DAYS.assign(date=DAYS["date"].dt.strftime("%d/%m/%Y")),
        "--date_order mdy",
        "--date_order dmy",
        "--time_col none",
    ),
    "newest rows": (with_row("2024-31-31"), "", "--unreadable missing"),
    "counts evenly": (DAYS.assign(date=ROW).rename(columns={"date": "x"}), "", "--time_col none"),
    "far from all the others": (with_row("2042-01-01"), "", "--stray_dates keep"),
    "No date follows": (with_row("9999-12-31"), "--stray_dates keep", "--stray_dates drop"),
    "by their place": (
        DAYS.assign(date=DAYS["date"].mask(ROW == 30, "2023-01-31")),
        "",
        "--stray_dates keep",
    ),
    "contradicts their times": (SWAPPED, "", "--stray_dates keep", "--time_col none"),
    "no whole time": (DAYS.assign(date=None, month=ROW // 31 + 1, day=ROW % 31 + 1), "", "--time_col none"),
    "needs dates": (DAYS, "--holidays DE --time_col none", "--time_col date"),
    # The clock
    "Absent rows are taken as missing": (DAYS.drop(9), "", "--absent zero"),
    "are never 0": (
        DAYS.assign(visits=ROW % 3 + 1)[NOISE[:, 0] < 0.7],
        "",
        "--absent zero",
        "--absent missing",
    ),
    "taken as 0": (DAYS.drop(9), "--absent zero", "--absent missing"),
    "Add the rows": (DAYS.drop(9), "--missing error", "--missing fill", "--absent zero", "--absent skip"),
    "too long to fill": (APART, "", "--max_gap 300"),
    "rows are absent between": (
        sample_frame(800).assign(date=BURSTS),
        "--absent zero --step s",
        "--step h --aggregate sum",
        "--max_gap 9",
        "--absent skip",
    ),
    "invented": (
        DAYS.assign(date=ROW // 6 * 20 + ROW % 6),
        "",
        "--absent missing",
        "--absent zero",
        "--absent skip",
    ),
    "Rows that share a step": (pd.concat([DAYS, DAYS[9:10]]), "", "--aggregate sum"),
    "duplicate timestamps": (HOURS, "--step D", "--aggregate sum", "--aggregate mean"),
    "too uneven": (RECORDS, "", "--step h --aggregate sum", "--step D --aggregate mean"),
    "come at uneven times": (RECORDS, "--aggregate sum", "--step D"),
    "keep every step": (EARLY, "", "--step h"),
    # Many series
    "holds several series": (long_frame({"a": 9, "b": 9}), "", "--id_col store", *COMBINE),
    "If a column names its series": (SHOPS, "", "--id_col shop", *COMBINE),
    "seems to tell the time": (TWICE.assign(slot=np.repeat(["early", "late"], 60)), "", *COMBINE),
    "end early": (ragged(9, 6, 9, 7, 9), "", "--time_across 1", "--time_across 0"),
    "Time runs across": (WIDE, "", "--time_across 0", "--id_col b"),
    "months run across": (BY_MONTH, "", "--time_across 0"),
    # Splits and the horizon
    "needs one series": (
        DAYS,
        "--data ETTh1 --seq_len 4 --pred_len 2",
        "--data custom",
        "--split 0.6 0.2 0.2",
    ),
    "Too few rows for": (
        DAYS,
        "--seq_len 40 --pred_len 4",
        "--seq_len 9",
        "--pred_len 2",
        "--split 0.8 0.1 0.1",
    ),
    "rows have no value": (
        DAYS.assign(load=DAYS["load"].drop(range(42, 48))),
        "--columns load --seq_len 4 --pred_len 2",
        "--split 0.5 0.3 0.2",
    ),
    "has no value for": (
        PLANNED,
        "--known_cols temp load --pred_len 9",
        "--pred_len 5",
        "--future_path plan.csv",
    ),
    "gives the future of": (PLANNED, "--pred_len 2 --future_path plan.csv", "--known_cols temp load"),
    # A stored run and a later file
    "trained with dates": ((DAYS, UNEVEN), "--time_col none", "--time_col x"),
    "Those are": ((OPEN, HOURS), "", "--step h"),
}
