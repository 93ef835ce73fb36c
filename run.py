"""The command line of a checkout. Once installed, it is `distdf`."""

import sys
from pathlib import Path

# Python does this itself, except under `-P`, runpy and some debuggers.
if str(Path(__file__).resolve().parent) not in sys.path:
    sys.path.insert(0, str(Path(__file__).resolve().parent))

from distdf.run import main

if __name__ == "__main__":
    sys.exit(main())
