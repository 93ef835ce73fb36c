"""`forecast` on large files: its time limit, a file of M5's shape, and two cores against one.

python -m benchmarks.forecast_scale [--only limit cores M5] [--pretrained 0] [--rows N]

Seconds are those of the whole command. Memory is the peak, over all of its processes, of their shares.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.common.markdown import print_header, print_row
from benchmarks.many_series import write_panel

_ROOT = Path(__file__).resolve().parents[1]
_HORIZON, _CATEGORIES = 28, 32


def _write_with_categories(path: Path, series: int, rows: int) -> None:
    write_panel(path, series, rows + _HORIZON)
    table, random = pd.read_csv(path), np.random.default_rng(0)
    kinds = random.integers(_CATEGORIES, size=len(table))
    sales = (table["sales"] * (1 + kinds / 100)).where(table.groupby("sku").cumcount() < rows)
    table.assign(sales=sales.round(2), kind=np.char.add("k", kinds.astype(str))).to_csv(path, index=False)


def _write_like_m5(path: Path, series: int = 30_490, days: int = 1_941) -> None:
    """A row for each product, of counts that are mostly 0. A third are launched late."""
    random, week = np.random.default_rng(0), 1 + 0.3 * np.sin(2 * np.pi * np.arange(days) / 7)
    with path.open("w") as file:
        print("sku", *pd.date_range("2011-01-29", periods=days).strftime("%Y-%m-%d"), sep=",", file=file)
        for number in range(series):
            sales = random.poisson(random.lognormal(-0.7, 1.2) * week)
            sales[: random.integers(days - 100) * (number % 3 == 0)] = 0
            print(f"s{number}", ",".join(map(str, sales.tolist())), sep=",", file=file)


def _measure(title: str, folder: Path, flags: str) -> tuple[float, bytes]:
    """The seconds, and the forecast."""
    with tempfile.TemporaryDirectory(dir=folder) as place:
        command = [sys.executable, str(_ROOT / "run.py"), "forecast", "--data_path", str(folder / "data.csv")]
        command += f"--pred_len {_HORIZON} --level 80 --quiet {flags}".split()
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(command, cwd=place, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                sizes = [one.memory_full_info() for one in (process, *process.children(recursive=True))]
                peak = max(peak, sum(getattr(size, "pss", size.rss) for size in sizes))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(1)
        seconds = time.perf_counter() - started
        (stored,) = Path(place).glob("results/*/metrics.json")
        names = [
            row["name"] for row in json.loads(stored.read_text())["leaderboard"] if row["seconds"] is not None
        ]
        print_row(title, f"{seconds:.1f}", f"{peak / 1e9:.1f}", ", ".join(sorted(names)))
        return seconds, Path(place, "forecast.csv").read_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", default=["limit", "cores", "M5"])
    parser.add_argument("--pretrained", default="1")
    parser.add_argument("--rows", type=int, default=400, help="of each series, for `cores`")
    given = parser.parse_args()
    print_header("File and flags", "Seconds", "Peak GB", "Candidates that ran")
    with tempfile.TemporaryDirectory() as name:
        folder, data, usual = (
            Path(name),
            Path(name, "data.csv"),
            f"--id_col sku --pretrained {given.pretrained}",
        )
        for series, rows, limit in ((1, 60, 0.001), (3_000, 400, 30), (1, 5_000, 30)) * (
            "limit" in given.only
        ):
            _write_with_categories(data, series, rows)
            flags = f"--known_cols kind --time_limit {limit}"
            _measure(f"{series:,} × {rows:,}, `{flags}`", folder, f"{usual} --target sales {flags}")
        if "cores" in given.only:
            write_panel(data, 1_000, given.rows)
            (one, first), (two, second) = (
                _measure(f"1,000 × {given.rows}, `--jobs {jobs}`", folder, f"{usual} --jobs {jobs}")
                for jobs in (1, 2)
            )
            print_row("Two cores against one", f"{one / two:.2f}×", "", f"the same file: {first == second}")
        if "M5" in given.only:
            _write_like_m5(data)
            _measure("30,490 × 1,941", folder, usual)


if __name__ == "__main__":
    main()
