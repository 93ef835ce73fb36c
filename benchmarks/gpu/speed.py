"""Whole processes beside Time-Series-Library's, and each objective's step."""

import argparse
import math
from collections import defaultdict
from statistics import median
from typing import NamedTuple

from benchmarks.common.markdown import table_text
from benchmarks.common.processes import ROOT
from benchmarks.gpu.machine import Machine, commit_of
from benchmarks.gpu.pairs import Case, DataFile, command_of, data_file, mse_of, run_ours, run_peer
from benchmarks.gpu.session import Process, Session


class Steps(NamedTuple):
    channels: int
    pred_len: int


_TIMEMIXER = (
    "--label_len 0 --d_model 16 --d_ff 32 --learning_rate 0.01 --batch_size 128 "
    "--down_sampling_layers 3 --down_sampling_method avg --down_sampling_window 2"
)
_GRAPH = ("--cuda_graph",)
_ITRANSFORMER = "--e_layers 2 --d_model 256 --d_ff 256"
_WIDE_ITRANSFORMER = "--e_layers 4 --d_model 512 --d_ff 512 --batch_size 16 --learning_rate 0.001"
# In the order of their worth, since the time may run out.
ITEMS: dict[str, Case | Steps] = {
    "DLinear-ETTh1": Case("DLinear", "ETTh1", 10),
    "iTransformer-ETTh1": Case("iTransformer", "ETTh1", 4, _ITRANSFORMER),
    "iTransformer-ETTh1-graph": Case("iTransformer", "ETTh1", 4, _ITRANSFORMER, _GRAPH),
    "DLinear-ETTh1-graph": Case("DLinear", "ETTh1", 10, ours=_GRAPH),
    "steps-96": Steps(7, 96),
    "iTransformer-Traffic": Case("iTransformer", "Traffic", 1, _WIDE_ITRANSFORMER),
    "PatchTST-ETTh1": Case("PatchTST", "ETTh1", 3, "--e_layers 1 --n_heads 2"),
    "steps-Traffic": Steps(862, 96),
    "DLinear-Traffic": Case("DLinear", "Traffic", 1),
    "steps-720": Steps(7, 720),
    "TimeMixer-ETTh1": Case("TimeMixer", "ETTh1", 3, _TIMEMIXER),
    "TimeMixer-ETTh1-graph": Case("TimeMixer", "ETTh1", 3, _TIMEMIXER, _GRAPH),
    "TimeXer-ETTh1": Case("TimeXer", "ETTh1", 3, "--e_layers 1 --d_model 256 --d_ff 512"),
    "Autoformer-ETTh1": Case("Autoformer", "ETTh1", 3, "--factor 3 --d_model 64 --d_ff 128"),
}
QUICK_ITEMS = ("DLinear-Traffic", "steps-96")
QUICK_STEPS = Steps(3, 16)
_TITLES = ("Case", "Data", "Epochs", "Ours, s", "Peer, s", "Ratio", "Each pair's", "Test MSE: ours, peer")

Pair = dict[str, Process]  # by side: "ours", and "peer" if there is one


def run(session: Session, machine: Machine, options: argparse.Namespace) -> None:
    items = {name: ITEMS[name] for name in options.cases or (QUICK_ITEMS if options.quick else ITEMS)}
    pairs = Pairs(session, options, {name: item for name, item in items.items() if isinstance(item, Case)})
    for turn in range(options.rounds):
        for name, item in items.items():
            if isinstance(item, Case):
                pairs.add(name, peer_first=turn % 2 == 1)
            elif turn == 0:
                time_steps(session, name, item, options)


def time_steps(session: Session, name: str, shape: Steps, options: argparse.Namespace) -> None:
    channels, pred_len = QUICK_STEPS if options.quick else shape
    flags = ["--device", options.device, "--channels", channels, "--pred_len", pred_len]
    quick = ["--quick"] if options.quick else []
    steps = session.python(name, ["-m", "benchmarks.gpu.steps", *flags, *quick], folder=ROOT)
    text = f"DLinear, batch 32, {channels} channels, horizon {pred_len}.\n{steps.output}"
    if steps.status == "FAILED":
        text += f"\n{steps._replace(output='').ending}"
    session.write(f"{name}: {steps.status}", text)


class Pairs:
    """The table of whole processes, which grows by a pair at a time."""

    def __init__(self, session: Session, options: argparse.Namespace, cases: dict[str, Case]) -> None:
        self.session, self.options, self.cases = session, options, cases
        self.files: dict[str, DataFile | None] = {}
        self.pairs = defaultdict[str, list[Pair]](list)
        self.caption = "No --peer was given, so only our side ran."
        if options.peer:
            self.caption = (
                f"The peer is Time-Series-Library at commit {commit_of(options.peer)}, "
                f"with {options.num_workers} loader workers. The ratio is the median of the pairs'."
            )

    def add(self, name: str, peer_first: bool) -> None:
        """Run a case on both sides, back to back. One that has failed or been cut is not tried again."""
        session, case = self.session, self.cases[name]
        if case.data not in self.files:
            self.files[case.data] = data_file(session, case.data, self.options)
        file = self.files[case.data]
        if file and all(side.status == "ok" for pair in self.pairs[name] for side in pair.values()):
            sides = ["ours", "peer"] if self.options.peer else ["ours"]
            order = reversed(sides) if peer_first else sides
            self.pairs[name].append({side: self._run(name, side, file) for side in order})
        rows = [self._row(name) for name in self.cases]
        session.write("Whole processes", f"{self.caption}\n\n{table_text(_TITLES, rows)}")

    def _run(self, name: str, side: str, file: DataFile) -> Process:
        session, words = self.session, command_of(self.cases[name], file, self.options)
        if side == "ours":
            process = run_ours(session, name, [*words, *self.cases[name].ours], file)
        else:
            process = run_peer(session, name, words, file, self.options.peer)
        mse = mse_of(process)
        if process.status == "ok" and (mse is None or not math.isfinite(mse)):
            process = session.reject(process)
        if process.status == "FAILED":
            session.write(f"{name}, {side}: FAILED", process.ending)
        return process

    def _row(self, name: str) -> list[object]:
        case, pairs = self.cases[name], self.pairs[name]
        if not pairs or not (file := self.files[case.data]):
            return [name, "not run", *[""] * (len(_TITLES) - 2)]
        whole = [pair for pair in pairs if all(side.status == "ok" for side in pair.values())]
        shown = whole or pairs  # seconds from a broken pair would not belong to the ratio beside them
        ours, peer = ([pair[side] for pair in shown if side in pair] for side in ("ours", "peer"))
        ratios = [pair["peer"].seconds / pair["ours"].seconds for pair in whole if "peer" in pair]
        errors = [mse_of(side[0]) for side in (ours, peer) if side]
        return [
            name,
            file.origin,
            1 if self.options.quick else case.epochs,
            _seconds(ours),
            _seconds(peer),
            f"{median(ratios):.2f}×" if ratios else "",
            ", ".join(f"{ratio:.2f}" for ratio in ratios),
            ", ".join("none" if error is None else f"{error:.4f}" for error in errors),
        ]


def _seconds(processes: list[Process]) -> str:
    if not processes:
        return ""
    if processes[0].status != "ok":
        return processes[0].status
    return f"{median(process.seconds for process in processes):.1f}"
