"""Reading clean files against another checkout: is it slower, and is the table the same?

python -m benchmarks.reading --before CHECKOUT
"""

import argparse
import os
import tempfile
import time
from pathlib import Path
from statistics import median, quantiles

import numpy as np
import pandas as pd

from benchmarks.common.checkouts import in_turns, measuring_in
from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.timing import describe_machine
from distdf.data_provider import DataOptions, load_table

ROOT = Path(__file__).resolve().parents[1]


def measure(path: str, id_col: str | None) -> tuple[float, str]:
    os.environ["DISTDF_CACHE"] = "off"
    start = time.perf_counter()
    table = load_table(DataOptions(data_path=path, id_col=id_col))
    return time.perf_counter() - start, table.digest


def generate(rows: int, series: int) -> pd.DataFrame:
    times = pd.date_range("2015-01-01", periods=rows // series, freq="min" if series == 1 else "D")
    frame = pd.DataFrame(np.random.RandomState(0).normal(100, 20, (rows, 3)).round(2), columns=list("abc"))
    frame.insert(0, "date", np.tile(times, series))
    return frame if series == 1 else frame.assign(id=[f"item {row // len(times)}" for row in range(rows)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--before", type=Path, default=ROOT, help="by default this one, which shows the noise"
    )
    parser.add_argument("--rounds", type=int, default=9, help="at least 2")
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows")
    options = parser.parse_args()
    rows = 100_000 if options.quick else 1_000_000
    print(describe_machine())
    print_header("Rows", "Series", "Seconds", "Change", "Its quartiles", "Target", "Table")
    with (
        tempfile.TemporaryDirectory() as folder,
        measuring_in(options.before, __file__) as before,
        measuring_in(ROOT, __file__) as now,
    ):
        for series in (1, 1_000):
            generate(rows, series).to_csv(path := f"{folder}/{series}.csv", index=False)
            pairs = in_turns((before, now), options.rounds, path, "id" if series > 1 else None)
            changes = [pair[now][0] / pair[before][0] - 1 for pair in pairs]
            print_row(
                f"{rows:,}",
                f"{series:,}",
                f"{median(pair[now][0] for pair in pairs):.2f}",
                f"{median(changes):+.1%}",
                "{0:+.1%} to {2:+.1%}".format(*quantiles(changes)),
                verdict("at most +5%", median(changes) <= 0.05, options.quick),
                "the same"
                if len({digest for pair in pairs for _, digest in pair.values()}) == 1
                else "DIFFERS",
            )


if __name__ == "__main__":
    main()
