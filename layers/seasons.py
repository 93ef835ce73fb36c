"""The seasonal naive forecast, as the rows that it repeats."""

import numpy as np


def last_season(season: int | np.ndarray, rows: int | np.ndarray, steps: int) -> np.ndarray:
    """For each of `steps` steps, the row that it repeats, counted back from the end: -1 is the last.

    With fewer `rows` than a season, that is the last row. Arrays of either give [..., steps].
    """
    period = np.where(np.asarray(rows) >= season, season, 1)[..., None]
    return np.arange(steps) % period - period
