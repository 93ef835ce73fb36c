"""The entry point: `python run.py` in a checkout, `distdf` once installed."""

import atexit
import gc
import sys
from pathlib import Path


def main() -> int:
    # Our packages must win over a `models/` or `losses.py` in the user's folder.
    sys.path.insert(0, str(Path(__file__).resolve().parent))
    # Full collections walk every object of the libraries, during the imports and again on exit.
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(gc.freeze)
    from exp.cli import run_command

    return run_command(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(main())
