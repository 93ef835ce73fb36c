"""Every command on the CPU and on the stand-in. It prints what they gave, as JSON."""

import contextlib
import io
import json
import os
import signal
import sys
import traceback
from pathlib import Path

from test_devices import second_device  # isort: skip

import numpy as np
import pandas as pd
import torch

from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.cli import run_command
from distdf.exp.evaluation import scoring, testing
from distdf.exp.reports.figures import Gallery
from distdf.exp.selftest import cases
from distdf.exp.store import plots
from distdf.exp.training.point_stage import PointStage

SHORT = "--seq_len 24 --pred_len 12 --max_steps 4 --train_epochs 2"
DEMO = f"--data demo {SHORT} --eval_stride 9"
STORES = f"--data_path ../stores.csv --id_col store --known_cols promo --model Ridge {SHORT}"
RUNS = {
    "quick start": f"sweep {DEMO} --model DLinear --loss DF,DistDF --manifest runs.json",
    "sweep": f"sweep {DEMO} --model CycleNet,PhaseMLP --d_model 8 --dropout 0 --loss Time-o1,Quantile,QDF",
    "tune": f"tune {DEMO} --trials 2",
    "many series": f"{STORES} --test_horizons 6 --output_pred --save_forecasts",
    "method": f"{DEMO} --model TQNet --d_model 8 --dropout 0 --method SAM --loss DistDF",
    "recomputed": f"{DEMO} --model iTransformer --d_model 8 --dropout 0 --loss DistDF --recompute 12",
}
USES = {
    "evaluate": "evaluate --run quick_start/*",
    "evaluate with noise": "evaluate --run quick_start/*_DF_* --noise 0.5",
    "predict": "predict --run many_series/* --data_path ../stores.csv --level 80 --out out.csv",
    # In one process: do not fork workers beside the stand-in, which is not known to survive it.
    "forecast": "forecast --data_path ../stores.csv --id_col store --known_cols promo --pred_len 4 "
    "--level 80 --out out.csv --jobs 1",
    "diagnose": "diagnose --run quick_start/*_DF_*",
}


def write_stores():
    days, random, parts = np.arange(212), np.random.default_rng(0), []
    for store, size in (("small", 5), ("big", 400)):
        sales = size * (10 + days % 7 + 4 * (days % 5 == 0) + random.normal(size=len(days)))
        sales[[50, 170, 185]] = sales[200:] = np.nan
        dates = pd.date_range("2024-01-01", periods=len(days))
        parts.append(pd.DataFrame({"store": store, "day": dates, "promo": days % 5 == 0, "sales": sales}))
    pd.concat(parts).to_csv("stores.csv", index=False)


def command(line, status=0):
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        ended = run_command(line.split())
    assert ended == status, out.getvalue() + errors.getvalue()
    return out.getvalue(), errors.getvalue()


def stored_numbers(folder):
    numbers = []
    for file in sorted(Path(folder).glob("*/metrics.json")):
        metrics = json.loads(file.read_text())
        numbers += [metrics["mse"], metrics["mae"], metrics["val_mse"], metrics.get("crps", 0)]
        numbers += [own["mse"] for own in (*metrics["naive"].values(), *metrics.get("horizons", {}).values())]
        numbers += metrics.get("intervals", {}).get("coverage", {}).values()
    return numbers


def trained(name, device):
    folder = name.replace(" ", "_")
    command(f"{RUNS[name]} --results {folder} --device {device}")
    return stored_numbers(folder)


def used(name, device):
    out, _ = command(f"{USES[name]} --device {device}")
    if "out.csv" in USES[name]:
        numbers = pd.read_csv("out.csv").select_dtypes("number").to_numpy().ravel().tolist()
        Path("out.csv").unlink()
        return numbers
    if name == "diagnose":
        stored = json.loads(next(Path("quick_start").glob("*/diagnosis.json")).read_text())
        return [value for value in pd.json_normalize(stored).iloc[0] if isinstance(value, float)]
    return [float(pair.split(":")[1]) for pair in out.splitlines()[-1].split(",")]


def compared(work, name):
    found = {}
    for device in ("cpu", "auto"):
        Path(device).mkdir(exist_ok=True)
        second_device.OPERATIONS.clear()
        with contextlib.chdir(device):
            found[device] = work(name, device)
    return {**found, "operations": second_device.OPERATIONS.total()}


def resumed(first, second):
    """Ended by SIGTERM in the second epoch's second step."""
    line = f"{DEMO} --loss DistDF --ema_decay 0.9 --results {first}_{second} --checkpoints {first}_{second}"
    loss, calls = PointStage.loss, iter(range(1, 99))

    def signalling(stage, batch):
        if next(calls) == 6:
            os.kill(os.getpid(), signal.SIGTERM)
        return loss(stage, batch)

    with patched(PointStage, "loss", signalling):
        command(f"{line} --device {first}", 143)
    assert "after epoch 1 and 2 steps" in command(f"{line} --device {second}")[1]
    return stored_numbers(f"{first}_{second}")


@contextlib.contextmanager
def patched(owner, name, value):
    right = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, right)


def waits(flags):
    """In the test pass and in validation, with few batches and with many."""
    experiment = Exp_Long_Term_Forecast(
        flags, seq_len=24, pred_len=12, max_steps=1, train_epochs=1, quiet=True
    )
    experiment.train()
    counts = []
    for size in (len(experiment.splits.test), 3):
        experiment.point.batch_size = size
        second_device.WAITS.clear()
        testing.test_stages(experiment.context)
        experiment.vali()
        counts.append(second_device.WAITS.total())
    return counts


def checked(is_broken):
    """`check`'s verdict on its whole run, with or without a baseline that stays on the host."""
    build = scoring.build_model

    def on_the_host(*arguments):
        model = build(*arguments)
        model.to = lambda device: model
        return model

    with contextlib.ExitStack() as stack:
        for group in ("block_cases", "model_cases", "objective_cases"):
            stack.enter_context(patched(cases, group, list))
        stack.enter_context(patched(scoring, "build_model", on_the_host if is_broken else build))
        return command("check", int(is_broken))[0]


def refusals():
    there, here = torch.ones(2, 2).to(second_device.DEVICE), torch.ones(2, 2)

    def deterministic_median():
        torch.use_deterministic_algorithms(True)
        try:
            there.median(0)
        finally:
            torch.use_deterministic_algorithms(False)

    def is_refused(misuse):
        try:
            misuse()
        except (RuntimeError, TypeError):
            return True
        return False

    if not (child := os.fork()):
        os._exit(is_refused(lambda: there + 1))
    misuses = {
        "a host tensor": lambda: there + here,
        "a host scalar in stack": lambda: torch.stack([there.sum(), here.sum()]),
        "a host scalar in clamp": lambda: there.clamp(here.sum()),
        "a host index": lambda: there.index_select(0, torch.tensor(0)),
        "a host output": lambda: torch.sum(there, (0, 1), out=here.sum()),
        "a host generator": lambda: there.normal_(generator=torch.Generator()),
        "an integer product": lambda: there.long() @ there.long(),
        "a kernel of the CPU": lambda: there.histogram(2),
        "a second card": lambda: here.to("sim:1"),
        "NumPy": lambda: np.asarray(there),
        "a deterministic median": deterministic_median,
    }
    allowed = [name for name, misuse in misuses.items() if not is_refused(misuse)]
    return allowed + ([] if os.waitpid(child, 0)[1] else ["a fork"])


def main():
    plots.plot_forecasts = plots.plot_training = lambda path, *arguments: path.touch()
    Gallery.draw = lambda *arguments: None
    write_stores()
    stores = {"data_path": "stores.csv", "id_col": "store", "target": "sales", "columns": "sales"}
    sampled = f"{DEMO} --probabilistic D3U --d_model_d 4 --n_heads_d 1 --train_epochs_d 1 --samples 3"
    steps = {
        "allowed": refusals,
        **{name: lambda name=name: compared(trained, name) for name in RUNS},
        **{name: lambda name=name: compared(used, name) for name in USES},
        "report": lambda: command("report auto/runs.json --out report --table showcases")[0],
        "sampled": lambda: command(f"{sampled} --sample_stride 20")[0],
        "resumed": lambda: [resumed(*pair) for pair in (("cpu", "cpu"), ("cpu", "auto"), ("auto", "cpu"))],
        "waits": lambda: [waits(own) for own in (stores, stores | {"loss": "Quantile"})],
        "check": lambda: [checked(False), checked(True)],
    }
    found = {}
    for name, step in steps.items():
        try:
            found[name] = step()
        except Exception:
            found[name] = {"error": traceback.format_exc()}
    json.dump(found, sys.stdout)


if __name__ == "__main__":
    main()
