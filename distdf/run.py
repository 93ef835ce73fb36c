"""The entry point: `python run.py` in a checkout, `distdf` once installed."""

import atexit
import gc
import io
import sys


def main() -> int:
    # Full collections walk every object of the libraries, during the imports and again on exit.
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(_skip_last_collection)
    # Redirected on Windows, output is in the local code page, which may lack a letter such as ö.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")
    from distdf.exp.cli import run_command

    return run_command(sys.argv[1:])


def _skip_last_collection() -> None:
    if "triton" not in sys.modules:  # which would report its frozen objects as leaks
        gc.freeze()


if __name__ == "__main__":  # as torchrun starts it
    sys.exit(main())
