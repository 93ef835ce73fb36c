"""Time and peak memory of whole commands as a file grows: ten times the series, and Traffic's shape.

python -m benchmarks.many_series [--only train forecast Ridge]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common.markdown import print_header, print_row
from benchmarks.common.processes import Measurement, measure_python


def write_panel(path: Path, series: int, rows: int) -> None:
    random = np.random.default_rng(0)
    week = 1 + 0.3 * np.sin(2 * np.pi * np.arange(rows) / 7) + 0.1 * random.normal(size=(series, rows))
    days = pd.date_range("2021-01-01", periods=rows).strftime("%Y-%m-%d")
    index = pd.MultiIndex.from_product([[f"s{one}" for one in range(series)], days], names=["sku", "day"])
    sales = (week * 10 ** random.uniform(1, 4, (series, 1))).round(2)
    pd.DataFrame({"sales": sales.ravel()}, index).to_csv(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", default=["train", "forecast", "Ridge"])
    chosen = parser.parse_args().only
    print_header("Command", "File", "Seconds", "Peak MB")
    with tempfile.TemporaryDirectory() as name:
        folder, data = Path(name), f"{name}/data.csv"

        def measure(title: str, file: str, *words: str) -> Measurement:
            done = measure_python("run.py", *words, DISTDF_CACHE="off")
            print_row(title, file, f"{done.seconds:.1f}", f"{done.megabytes:.0f}")
            return done

        def places(label: object) -> list[str]:
            return ["--results", f"{name}/results{label}", "--checkpoints", f"{name}/weights{label}"]

        reading, out = ["--data_path", data, "--id_col", "sku"], ["--level", "80", "--out", f"{name}/out.csv"]
        for series in (1_000, 10_000) if "train" in chosen else ():
            write_panel(Path(data), series, 1_000)
            measure("train", file := f"{series:,} × 1,000", *reading, "--pred_len", "28", *places(series))
            measure("predict", file, "predict", "--run", f"{name}/results{series}/*", *reading, *out)
        for series in (30, 300) if "forecast" in chosen else ():
            write_panel(Path(data), series, 200)
            measure(
                "forecast", f"{series} × 200", "forecast", *reading, "--pred_len", "14", *out, *places(series)
            )
        if "Ridge" in chosen:
            np.save(folder / "wide.npy", np.random.default_rng(0).normal(size=(17_544, 862)).astype("f4"))
            sizes = ["--seq_len", "720", "--pred_len", "720", "--eval_stride", "50"]
            flags = ["--model", "Ridge", "--data_path", f"{name}/wide.npy", *sizes, *places("wide")]
            measure("train Ridge", "17,544 × 862 channels", *flags)


if __name__ == "__main__":
    main()
