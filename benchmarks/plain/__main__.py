"""Train and test one case with the plain baseline."""

import argparse

from .cases import CASES
from .training import train_and_test

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.plain", description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("path", help="the CSV file of the case's data set")
    parser.add_argument("--max_steps", type=int, help="the most steps in an epoch")
    parser.add_argument("--eval_stride", type=int, default=1, help="validate and test on every n-th window")
    options = parser.parse_args()
    mse, mae = train_and_test(CASES[options.case], options.path, options.max_steps, options.eval_stride)
    print(f"mse:{mse}, mae:{mae}")
