"""`run.py sweep`: a grid of trainings."""

from exp.flags import build_options, flags_of, parse_options, read_flags
from exp.sweeps.options import SweepOptions

_ABOUT = """Run a grid of trainings. Any flag of a training takes comma-separated values:

  python run.py sweep --data ETTh1 --model DLinear,TQNet --loss DF,DistDF --pred_len 96,192 --seed 1,2,3

Finished runs are skipped, and interrupted ones resume. See docs/sweeps.md."""


def main(arguments: list[str]) -> int:
    if not arguments or {"-h", "--help"} & set(arguments):
        parse_options(SweepOptions, ["--help"], "sweep", _ABOUT)
    given = read_flags(arguments)
    options = build_options(SweepOptions, given)
    from exp.sweeps.sweep import sweep

    return sweep(
        options, {name: value for name, value in given.items() if name not in flags_of(SweepOptions)}
    )
