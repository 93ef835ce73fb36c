"""`run.py --flags…`: train and test."""

import os
import socket
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from statistics import mean, stdev
from typing import Any

from distdf.exp.cli.help import training_help
from distdf.exp.settings.flags import read_flags
from distdf.exp.settings.mistyped import refuse_mistyped
from distdf.exp.settings.upstream.commands import spell_out_switches


def main(arguments: list[str]) -> int:
    if not arguments or {"-h", "--help"} & set(arguments):
        print(training_help(read_flags([word for word in arguments if word not in ("-h", "--help")])))
        return 0
    flags = read_flags(spell_out_switches(arguments))
    refuse_mistyped(flags)
    from distdf.exp.settings.request import Request
    from distdf.exp.training.distributed import leave_group
    from distdf.exp.training.hardware import survey_gpus
    from distdf.exp.training.runtime import keep_freed_memory

    keep_freed_memory()
    draft = Request(flags).draft
    wants_gpus = len(draft.runtime.devices) > 1 and draft.runtime.device.lower() in ("auto", "cuda")
    if wants_gpus and "LOCAL_RANK" not in os.environ and len(survey_gpus()[0]) > 1:
        return _start_torchrun(arguments, draft.runtime.devices)
    seeds = range(draft.training.seed, draft.training.seed + draft.runtime.itr)
    repeats = [{**flags, "seed": seed, "itr": 1} for seed in seeds] if len(seeds) > 1 else [flags]
    results = [train_and_report(repeat) for repeat in repeats]
    leave_group()
    if len(seeds) > 1 and not draft.runtime.quiet and os.environ.get("RANK", "0") == "0":
        errors = {name.upper(): [metrics[name] for metrics in results] for name in ("mse", "mae")}
        spreads = [f"{name} {mean(own):.4f} ± {stdev(own):.4f}" for name, own in errors.items()]
        print(f"Over seeds {seeds[0]} to {seeds[-1]}: {', '.join(spreads)}", file=sys.stderr)
    return 0


def train_and_report(flags: Mapping[str, Any]) -> dict[str, Any]:
    from distdf.exp.evaluation import summary
    from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast

    experiment = Exp_Long_Term_Forecast(flags)
    metrics, output = experiment.run(), experiment.config.output
    if experiment.runtime.is_main_process:
        experiment.runtime.say(*summary.closing(experiment.context, metrics))
        line = summary.result_line(metrics, output.inverse)
        experiment.recorder.log(line)
        print(line, flush=True)
    return metrics


def _start_torchrun(arguments: list[str], devices: tuple[int, ...]) -> int:
    from distdf.exp.training.distributed import backend_for
    from distdf.exp.training.hardware import explain_device

    gpus = [explain_device("cuda", index).device for index in devices]
    if sys.platform != "linux":  # refuse here, or torchrun buries the reason in tracebacks
        backend_for(gpus[0])
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    launcher = [f"--nproc-per-node={len(devices)}", "--master-addr=127.0.0.1", f"--master-port={port}"]
    entry_point = Path(__file__).resolve().parents[2] / "run.py"
    return subprocess.call(
        [sys.executable, "-m", "torch.distributed.run", *launcher, "--", str(entry_point), *arguments]
    )
