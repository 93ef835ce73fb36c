"""Files that Time-Series-Library reads without complaint, each untidy in its own way."""

import numpy as np
import pandas as pd


def untidy_files():
    """Each file's rows, and its `--features`."""
    random, rows = np.random.RandomState(0), np.arange(301)
    frame = pd.DataFrame({"date": pd.date_range("2023-03-01", periods=len(rows), freq="h")})
    frame["temp"] = random.normal(8, 4, len(rows)).round(1)
    frame["OT"] = np.maximum(30 * np.sin(rows / 4) + random.normal(0, 3, len(rows)), 0).round(1)
    dates = frame["date"]
    return {
        "gaps, repeats and a stray date": (
            frame.assign(date=dates.mask(rows == 300, "2042-01-01")).iloc[
                np.sort([*np.delete(rows, np.r_[40:55, 250, 270:274]), 100, 280])
            ],
            "M",
        ),
        "newest first, target in the middle": (frame[::-1][["date", "OT", "temp"]], "M"),
        "an index, a counter and parts of the date": (
            frame.assign(date=dates.dt.date, hour=dates.dt.hour, record=rows + 7).reset_index(names=""),
            "M",
        ),
        "codes, a switch and a constant": (
            frame.assign(
                temp=frame["temp"].mask(rows % 37 == 5, -9999), on=rows % 5 == 0, dry=0.1 * (rows > 230)
            ),
            "M",
        ),
        "two shops, month first": (
            frame.assign(
                date=(dates[0] + pd.to_timedelta(rows // 2, "D")).strftime("%m/%d/%Y"), shop=rows % 2
            ),
            "MS",
        ),
    }


def figures(windows):
    """The shape of [windows, steps, channels], and a sum that changes with any cell's value or place."""
    weights = np.random.RandomState(1).normal(size=windows.shape)
    return windows.shape, round(float((windows * weights).sum()), 3)
