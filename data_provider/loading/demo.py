"""A generated series for trying the product without any data."""

import numpy as np
import pandas as pd

ROWS = 4_800
COLUMNS = ("north", "south", "east", "west", "total")


def generate_demo() -> pd.DataFrame:
    """Hourly load of four made-up districts and their sum: daily and weekly rhythms, slow drift and noise."""
    random = np.random.RandomState(0)  # NumPy promises never to change this generator's stream
    districts = len(COLUMNS) - 1
    hours = np.arange(ROWS)[:, None]
    load = np.tile(random.uniform(40, 90, districts), (ROWS, 1))
    for period, amplitude in ((24, 9.0), (12, 4.0), (168, 5.0)):
        phase = random.uniform(0, 2, districts)
        load += amplitude * random.uniform(0.7, 1.3, districts) * np.sin(2 * np.pi * hours / period + phase)
    memory = 0.97 ** np.arange(200)
    for district in load.T:
        district += np.convolve(random.normal(0, 0.5, ROWS), memory)[:ROWS] + random.normal(0, 2.5, ROWS)
    frame = pd.DataFrame(np.column_stack([load, load.sum(axis=1)]).round(2), columns=list(COLUMNS))
    frame.insert(0, "date", pd.date_range("2024-01-01", periods=ROWS, freq="h"))
    return frame
