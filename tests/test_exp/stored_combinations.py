"""How tests/stored_runs/combination_N were made, each by the release that wrote format N. Never redo one.

PYTHONPATH=THAT_CHECKOUT python tests/test_exp/stored_combinations.py tests/stored_runs/combination_N

Unlike the combinations in format_N, these have holidays, noise, many covariates and weight on smoothing.
"""

import contextlib
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from distdf.exp import forecast, predict

HORIZON = 7
_CLOSED = "01-01 04-07 04-10 05-01 05-18 05-29 10-03 12-25 12-26"  # Germany's holidays of 2023


def shops(last_day="2023-12-21"):
    """Two shops with a wandering level and a week. Their offers are known for `HORIZON` more days."""
    days = pd.date_range("2023-01-01", pd.Timestamp(last_day) + pd.Timedelta(days=HORIZON))
    is_closed, parts = days.strftime("%m-%d").isin(_CLOSED.split()), []
    for seed, (shop, size) in enumerate({"north": 1, "south": 300}.items()):
        # RandomState's streams never change.
        steps, noise, draws = np.random.RandomState(seed).normal(size=(400, 3))[: len(days)].T
        offer = (np.abs(draws) * 100).astype(int) % 8
        week = np.resize([-20, 0, 3, 2, 6, 15, 25], len(days))
        sales = size * (150 + 2 * steps.cumsum() + week + offer - 40 * is_closed + 2 * noise)
        sales[-HORIZON:] = np.nan
        offers = [f"offer {kind}" for kind in offer]
        parts.append(pd.DataFrame({"shop": shop, "day": days, "offer": offers, "sales": sales.round(2)}))
    return pd.concat(parts)


def _make():
    flags = {"id_col": "shop", "known_cols": "offer", "holidays": "DE", "quiet": True}
    run = forecast(shops("2023-12-10"), HORIZON, **flags).attrs["run"]
    columns = predict(run, shops(), [80]).iloc[:, 2:].to_dict("list")
    Path("expected.json").write_text(json.dumps({"run": str(run), "columns": columns}))
    for config in Path().rglob("config.json"):
        config.write_text(config.read_text().replace(str(Path.cwd()), "."))
    for file in [*Path().rglob("*.png"), *Path().rglob("*.html"), *Path().rglob(".lock")]:
        file.unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    with contextlib.chdir(sys.argv[1]):
        _make()
