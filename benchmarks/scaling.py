"""Time and peak memory of whole DLinear runs on generated files: ten times the rows, and many channels."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.processes import Measurement, measure_run
from benchmarks.common.timing import describe_machine
from distdf.data_provider import CATALOGUE

GROWTH, TIME_TARGET, MEGABYTES_TARGET = 10, 12, 2000
CHANNELS, TRAFFIC = 7, CATALOGUE["Traffic"]


def write_series(path: Path, rows: int, channels: int) -> None:
    """Noisy cycles of 24 steps, a row every 15 minutes."""
    generator = np.random.default_rng(0)
    phases = np.arange(rows)[:, None] / 24 + generator.random(channels)
    values = 10 + np.sin(2 * np.pi * phases) + 0.3 * generator.standard_normal((rows, channels))
    dates = pd.date_range("2000-01-01", periods=rows, freq="15min").astype(str)
    line = "%s" + ",%.4f" * channels + "\n"  # several times faster than DataFrame.to_csv
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(["date", *(f"sensor{place}" for place in range(channels))]) + "\n")
        file.writelines(line % (date, *row.tolist()) for date, row in zip(dates, values, strict=True))


def measure(rows: int, channels: int, **flags: Any) -> Measurement:
    """One epoch, and then every validation and test window."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        write_series(path, rows, channels)
        return measure_run({"model": "DLinear", "data_path": str(path), "train_epochs": 1, **flags})


def print_run(label: str, run: Measurement, target: str = "") -> None:
    print_row(label, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}", target)


def grow_rows(rows: int, quick: bool) -> None:
    runs = []
    for count in (rows, GROWTH * rows):
        runs.append(measure(count, CHANNELS, pred_len=96))
        print_run(f"{count:,} × {CHANNELS}, T = 96, a whole epoch", runs[-1])
    small, large = runs
    time_ratio, memory_ratio = large.seconds / small.seconds, large.megabytes / small.megabytes
    judged = [
        verdict(f"time {TIME_TARGET}×", time_ratio <= TIME_TARGET, quick),
        verdict(f"memory {GROWTH}×", memory_ratio <= GROWTH, quick),
    ]
    print_row("Ratio", f"{time_ratio:.2f}×", f"{memory_ratio:.2f}×", "; ".join(judged))
    # Start-up is in both runs and flatters the ratios. The slope leaves it out.
    added = (GROWTH - 1) * rows * CHANNELS / 1e6
    seconds, megabytes = large.seconds - small.seconds, large.megabytes - small.megabytes
    print_row("Each million values added", f"{seconds / added:.2f}", f"{megabytes / added:.1f}", "")


def widen(channels: int, quick: bool) -> None:
    run = measure(TRAFFIC.rows, channels, pred_len=720, max_steps=5)
    judged = verdict(f"{MEGABYTES_TARGET:,} MB", run.megabytes <= MEGABYTES_TARGET, quick)
    print_run(f"{TRAFFIC.rows:,} × {channels}, T = 720, 5 steps", run, judged)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=["rows", "traffic"], default=["rows", "traffic"])
    parser.add_argument("--rows", type=int, default=100_000, help="rows of the smaller file")
    parser.add_argument("--quick", action="store_true", help="2,000 rows, and 8 channels for Traffic's 862")
    options = parser.parse_args()
    print(f"{describe_machine()}. The table cache is cold. Every validation and test window is scored.")
    print_header("Rows × channels", "Seconds", "Peak MB", "Target")
    if "rows" in options.cases:
        grow_rows(2000 if options.quick else options.rows, options.quick)
    if "traffic" in options.cases:
        widen(8 if options.quick else TRAFFIC.channels, options.quick)


if __name__ == "__main__":
    main()
