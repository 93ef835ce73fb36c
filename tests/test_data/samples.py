"""Small generated tables, and shorthands for reading them."""

import numpy as np
import pandas as pd

from distdf.data_provider import DataOptions, load_table


def sample_frame(rows=400, freq="h", start="2024-01-01", **clock):
    random = np.random.RandomState(0)
    return pd.DataFrame(
        {
            "date": pd.date_range(start, periods=rows, freq=freq, **clock),
            "temp": random.normal(3, 5, rows).round(2),
            "load": random.normal(1500, 600, rows).round(1),
            "visits": random.randint(0, 5000, rows),
        }
    )


def long_frame(lengths):
    """Series that end together. A value is its series' thousand plus its row."""
    parts = [
        pd.DataFrame(
            {
                "store": name,
                "day": pd.date_range(end="2024-06-30", periods=rows),
                "sales": 1000.0 * number + np.arange(rows),
            }
        )
        for number, (name, rows) in enumerate(lengths.items())
    ]
    return pd.concat(parts, ignore_index=True)


def of_frame(frame, **flags):
    return load_table(DataOptions(**flags), frame)


def of_file(path, **flags):
    return load_table(DataOptions(data_path=str(path), **flags))


def said(result, *phrases):
    """Whether one of the notes has all the phrases."""
    return any(all(phrase in note for phrase in phrases) for note in result.notes)
