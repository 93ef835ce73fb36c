"""Check, time or use a GPU within a time limit, with no network, and write one report. See docs/gpu.md."""

import argparse
import json
import math
import os
import signal
import sys
import tempfile
from pathlib import Path

from benchmarks.common.processes import ROOT
from benchmarks.gpu import check, speed, table
from benchmarks.gpu.machine import Machine
from benchmarks.gpu.session import REPORT_KIND, Session
from distdf.data_provider import CATALOGUE
from distdf.exp.errors import UsageError
from distdf.exp.store.outputs import is_free

PARTS = {"check": check, "speed": speed, "table": table}
MINUTES = 9.0
PEER_WORKERS = 10  # its own default
EXIT_USAGE = 2


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def count(text: str) -> int:
    return int(positive(str(int(text))))


def full_path(text: str) -> Path:
    return Path(text).expanduser().resolve()


def build_parser() -> argparse.ArgumentParser:
    common = argparse.ArgumentParser(add_help=False)
    add = common.add_argument
    add("--minutes", type=positive, default=MINUTES, help="the time limit (%(default)g)")
    add("--out", type=full_path, metavar="FILE", help="the report (reports/gpu/PART.md)")
    add("--quick", action="store_true", help="a small trial on the CPU, with no data and no peer")
    add("--device", choices=["cuda", "cpu"], help="cuda, or with --quick cpu")
    with_data = argparse.ArgumentParser(add_help=False, parents=[common])
    folder = os.environ.get("DISTDF_DATA") or "dataset"
    with_data.add_argument("--dataset_dir", type=full_path, default=folder, help="$DISTDF_DATA, or dataset/")

    parser = argparse.ArgumentParser(prog="bash scripts/gpu.sh", description=__doc__)
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("check", parents=[common], help=check.__doc__)
    add = parts.add_parser("speed", parents=[with_data], help=speed.__doc__).add_argument
    add("--peer", type=full_path, metavar="DIR", help="a checkout of Time-Series-Library")
    add("--cases", nargs="+", choices=speed.ITEMS, metavar="CASE", help=f"of {', '.join(speed.ITEMS)}")
    add("--rounds", type=count, help="pairs for each case (2)")
    add("--num_workers", type=int, help=f"the peer's loader workers ({PEER_WORKERS}; on a CPU 0)")
    add = parts.add_parser("table", parents=[with_data], help=table.__doc__).add_argument
    add("--data", nargs="+", choices=table.read_recipe()["flags"]["data"], help="by default all at hand")
    add("--jobs", type=count, help=f"runs at a time (up to {table.RUNS_A_CARD} a card)")
    return parser


def read_options(arguments: list[str]) -> argparse.Namespace:
    """With every default filled in. A mistake exits before anything runs."""
    parser = build_parser()
    options = parser.parse_args(arguments)
    options.device = options.device or ("cpu" if options.quick else "cuda")
    options.out = options.out or Path("reports", "quick" if options.quick else "", f"gpu/{options.part}.md")
    if options.out.is_dir():
        parser.error(f"--out {options.out} is a folder. Name a file, such as {options.part}.md.")
    if not is_free(options.out, REPORT_KIND):
        parser.error(f"{options.out} is yours, or you have edited it. Move it, or give another --out.")
    if options.part == "speed":
        if options.peer and not all((options.peer / name).exists() for name in ("run.py", "utils/tools.py")):
            parser.error(f"--peer {options.peer} is not a checkout of Time-Series-Library.")
        options.rounds = options.rounds or (1 if options.quick else 2)
        if options.num_workers is None:
            options.num_workers = PEER_WORKERS if options.device == "cuda" else 0
    if options.part == "table" and not options.quick:
        at_hand = table.sets_at_hand(options.dataset_dir)
        options.data = list(dict.fromkeys(options.data or at_hand or ["ETTh1"]))
        if missing := [CATALOGUE[name].path for name in options.data if name not in at_hand]:
            parser.error(
                f"{options.dataset_dir} has no {missing[0]}, and nothing is downloaded here. "
                "Fetch it with `python run.py download`, or give --dataset_dir."
            )
    return options


def run_part(session: Session, options: argparse.Namespace) -> int:
    survey = session.python("The machine", ["-m", "benchmarks.gpu.machine", options.device], folder=ROOT)
    if survey.status == "FAILED":  # an earlier report stays as it is
        print(f"error: {survey.errors.strip()}", file=sys.stderr)
        return EXIT_USAGE
    if survey.status == "ok":
        machine = Machine(*json.loads(survey.output.splitlines()[-1]))
        session.write("Machine", machine.description)
        PARTS[options.part].run(session, machine, options)
    status = session.close()
    print(session.report.read_text(encoding="utf-8"))
    print(f"Report: {session.report}", file=sys.stderr)
    return status


def main(arguments: list[str]) -> int:
    options = read_options(arguments)
    title = f"gpu.sh {options.part}" + (" --quick: a trial, not a measurement" if options.quick else "")
    with tempfile.TemporaryDirectory() as scratch:
        session = Session(title, options.out, 60 * options.minutes, Path(scratch))
        signal.signal(signal.SIGINT, session.interrupt)
        signal.signal(signal.SIGTERM, session.interrupt)
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
            signal.signal(signal.SIGHUP, session.interrupt)
        try:
            return run_part(session, options)
        except (OSError, UsageError) as error:
            print(f"error: {error}", file=sys.stderr)
            return EXIT_USAGE


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
