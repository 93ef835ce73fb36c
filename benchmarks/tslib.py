"""Whole processes on the CPU beside Time-Series-Library, with the same command on both sides.

python -m benchmarks.tslib --peer CHECKOUT [--rounds N] [--cases NAME...]

It needs ETTh1. The share is a model's rate of products in training, as a part of one large product's.
"""

import argparse
import math
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks.common.markdown import print_header, print_row
from benchmarks.common.timing import describe_machine
from benchmarks.gpu.machine import commit_of
from benchmarks.gpu.pairs import Case, DataFile, command_of, mse_of, run_ours, run_peer
from benchmarks.gpu.session import Process, Session
from benchmarks.gpu.speed import ITEMS
from benchmarks.releases import best_rate, product_rate
from distdf.data_provider import CATALOGUE, download

EPOCHS = {"DLinear": 10, "iTransformer": 4, "TimeXer": 1, "TimeMixer": 1, "Autoformer": 1, "PatchTST": 1}
_ON_THE_CPU = argparse.Namespace(quick=False, num_workers=0, device="cpu")


def pair(model: str, file: DataFile, peer: Path, peer_first: bool) -> tuple[Process, Process, float]:
    """Our process, the peer's, and our multiply-adds a second."""
    case = ITEMS[f"{model}-ETTh1"]
    assert isinstance(case, Case)
    words = command_of(case._replace(epochs=EPOCHS[model]), file, _ON_THE_CPU)
    with tempfile.TemporaryDirectory() as folder:
        session = Session(model, Path(folder) / "unused.md", math.inf, Path(folder))
        sides = [
            lambda: run_ours(session, model, [*words, "--results", folder], file),
            lambda: run_peer(session, model, words, file, peer),
        ]
        order = -1 if peer_first else 1
        ours, theirs = [side() for side in sides[::order]][::order]
        if failed := next((side for side in (ours, theirs) if side.status != "ok"), None):
            raise SystemExit(failed.ending)
        return ours, theirs, product_rate(next(Path(folder).glob("*/efficiency.json")).parent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="a checkout of Time-Series-Library")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=EPOCHS, default=list(EPOCHS))
    options = parser.parse_args()
    if not options.peer:
        print("Nothing was timed: give --peer, a checkout of Time-Series-Library.")
        return
    peer, best, ratios = options.peer.resolve(), best_rate(), []
    file = DataFile(download("ETTh1").resolve(), CATALOGUE["ETTh1"].channels, "ETTh1", "ETTh1", "")
    print(f"{describe_machine()}; the best product rate is {2 * best / 1e9:.0f} GFLOP/s")
    print(f"The peer is at commit {commit_of(peer)}.")
    print_header("Model", "Ours, s", "Peer, s", "Ratio", "Each pair's", "Share", "Test MSE: ours, peer")
    for model in options.cases:
        pairs = [pair(model, file, peer, peer_first=turn % 2 == 1) for turn in range(options.rounds)]
        ours, theirs, rates = zip(*pairs, strict=True)
        each = [other.seconds / own.seconds for own, other in zip(ours, theirs, strict=True)]
        ratios.append(median(each))
        print_row(
            model,
            *(f"{median(process.seconds for process in side):.1f}" for side in (ours, theirs)),
            f"{ratios[-1]:.2f}×",
            ", ".join(f"{ratio:.2f}" for ratio in each),
            f"{median(rates) / best:.0%}",
            ", ".join(f"{mse_of(side[0]):.4f}" for side in (ours, theirs)),
        )
    print(f"\nThe geometric mean of the ratios is {geometric_mean(ratios):.2f}.")


if __name__ == "__main__":
    main()
