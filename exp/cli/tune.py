"""`run.py tune`: search for flags on the validation split."""

from distdf.exp.sweeps.options import TuneOptions, split_arguments

_ABOUT = """Search for the flags with the lowest validation MSE, and test only those.

  python run.py tune --data ETTh1 --model DLinear --loss DF,DistDF --trials 20 --seed 1,2,3

Comma-separated flags give one study each. It runs on the first seed, and its winner on all.
The same command carries an interrupted study on. See docs/sweeps.md."""


def main(arguments: list[str]) -> int:
    options, given = split_arguments(TuneOptions, arguments, "tune", _ABOUT)
    from distdf.exp.sweeps.tune import tune

    return tune(options, given)
