"""The entry point: `python run.py` in a checkout, `distdf` once installed."""

import sys
from pathlib import Path


def main() -> int:
    # Our packages must win over a `models/` or `losses.py` in the user's folder.
    sys.path.insert(0, str(Path(__file__).resolve().parent))
    from exp.cli import run_command

    return run_command(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(main())
