"""The entry point: `python run.py` in a checkout, `distdf` once installed."""

import atexit
import gc
import sys


def main() -> int:
    # Full collections walk every object of the libraries, during the imports and again on exit.
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(gc.freeze)
    from distdf.exp.cli import run_command

    return run_command(sys.argv[1:])


if __name__ == "__main__":  # as torchrun starts it
    sys.exit(main())
