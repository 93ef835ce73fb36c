"""`python -m distdf`."""

import sys

from distdf.run import main

if __name__ == "__main__":
    sys.exit(main())
