"""`run.py sweep`: a grid of trainings."""

from distdf.exp.sweeps.options import SweepOptions, split_arguments

_ABOUT = """Run a grid of trainings. Any flag of a training takes comma-separated values:

  python run.py sweep --data ETTh1 --model DLinear,TQNet --loss DF,DistDF --pred_len 96,192 --seed 1,2,3

Finished runs are skipped, and interrupted ones resume. See docs/sweeps.md."""


def main(arguments: list[str]) -> int:
    options, given = split_arguments(SweepOptions, arguments, "sweep", _ABOUT)
    from distdf.exp.sweeps.sweep import sweep

    return sweep(options, given)
