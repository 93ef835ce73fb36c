"""How often the intervals of `forecast` hold what follows, on generated series.

python -m benchmarks.coverage [--series 40] [--files 1] [--seed 0]

Each kind is drawn as `--files` files of `--series` series, and forecast without Chronos-2.
"""

import argparse
import tempfile

import numpy as np
import pandas as pd

from benchmarks.common.markdown import print_header, print_row
from distdf.exp import forecast

LEVELS = (80, 95, 99)
KINDS = {  # the step, the rows and the horizon
    "plain": ("D", 300, 14),
    "spikes on 1.5% of days": ("D", 300, 14),
    "spikes on 5% of days": ("D", 300, 14),
    "a level shift": ("D", 300, 14),
    "a strong daily cycle": ("h", 400, 6),
}


def drawn(kind: str, rows: int, random: np.random.Generator) -> np.ndarray:
    """One series. A shift falls anywhere in its second half, the horizon included."""
    times, noise = np.arange(rows), random.normal(size=rows)
    if kind == "a strong daily cycle":
        busy = np.sin((times + random.integers(24)) * np.pi / 12).clip(0)
        days = random.lognormal(0, 0.15, rows // 24 + 1).repeat(24)[:rows]
        return 20 + 200 * busy * days * (1 + noise / 20) + random.normal(size=rows)
    values = 100 * (1 + np.sin(2 * np.pi * (times / 7 + random.random())) / 5 + noise / 20)
    if kind.startswith("spikes"):
        is_spike = random.random(rows) < (0.015 if "1.5%" in kind else 0.05)
        return values * np.where(is_spike, random.uniform(2, 6, rows), 1)
    factor = random.choice([0.4, 0.6, 1.7, 2.5]) if kind == "a level shift" else 1
    return values * np.where(times >= random.integers(rows // 2, rows), factor, 1)


def held(kind: str, count: int, random: np.random.Generator, **flags: object) -> list[float]:
    """The share of the labels of one file that lies inside the interval, at each of the `LEVELS`."""
    step, rows, horizon = KINDS[kind]
    values = np.array([drawn(kind, rows + horizon, random) for _ in range(count)])
    frame = pd.DataFrame(values[:, :rows].T, columns=[f"s{at}" for at in range(count)])
    frame.insert(0, "time", pd.date_range("2024-01-01", periods=rows, freq=step))
    with tempfile.TemporaryDirectory() as folder:
        flags |= {"results": folder, "checkpoints": folder, "pretrained": 0, "quiet": True}
        table = forecast(frame, horizon, LEVELS, **flags)  # type: ignore[arg-type]

    def bound(percent: float) -> np.ndarray:
        return table[[f"s{at}_q{percent:g}" for at in range(count)]].to_numpy().T

    labels = values[:, rows:]
    return [((bound(50 - own / 2) <= labels) & (labels <= bound(50 + own / 2))).mean() for own in LEVELS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, default in {"series": 40, "files": 1, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    random = np.random.default_rng(given.seed)
    print_header("Series with", *(f"{level}%" for level in LEVELS))
    for kind in KINDS:
        shares = np.mean([held(kind, given.series, random, jobs=1) for _ in range(given.files)], axis=0)
        print_row(kind, *(f"{share:.1%}" for share in shares))


if __name__ == "__main__":
    main()
