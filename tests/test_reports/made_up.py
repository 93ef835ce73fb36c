"""Run folders with chosen errors, written without training anything."""

import hashlib
import json

import numpy as np
import pandas as pd

from distdf.data_provider import CATALOGUE


def make_run(results, mse=0.4, status="finished", extra=None, more_config=None, **flags):
    """Write one run folder. `flags` replace the options of the same name, in whichever section."""
    name = "run_" + hashlib.sha256(json.dumps([flags, more_config], sort_keys=True).encode()).hexdigest()[:10]

    def section(**defaults):
        return {key: flags.get(key, value) for key, value in defaults.items()}

    task = section(
        model="Fredformer", loss="DF", seq_len=96, pred_len=96, rollout_step=None, probabilistic=None
    )
    dataset, rows = flags.get("data", "ETTh1"), 100 if flags.get("split") else 8640
    loss = section(gamma=0.1, discrepancy="bound", mean_weight=1.0, var_weight=0.002)
    config = {
        "command": "python run.py " + " ".join(f"--{key} {value}" for key, value in flags.items()),
        "options": {
            "task": task,
            "data": {**section(features="M", split=[], columns=[]), "data": flags.get("read_as", dataset)},
            "model": section(d_model=128),
            "loss": {} if task["loss"] == "DF" else loss,
            "training": section(
                seed=1, learning_rate=1e-4, max_steps=None, eval_stride=1, log_discrepancy=False
            )
            | {name: flags[name] for name in ("percent", "train_epochs", "patience") if name in flags},
            "diffusion": None,
        },
        "data": {
            "name": dataset,
            "benchmark": flags.get("benchmark", dataset if dataset in CATALOGUE else None),
            "hash": flags.get("hash", hashlib.sha256(dataset.encode()).hexdigest()),
            "splits": {"train": {"rows": rows}, "val": {"rows": 2880}, "test": {"rows": 2880}},
            "marks": 4,
            "is_standard": flags.get("is_standard", flags.get("benchmark", dataset) in CATALOGUE),
        },
        "code": {"model": flags.get("code", "m"), "loss": "l"},
        "ran_on": section(precision="float32"),
        **(more_config or {}),
    }
    observed = np.sin(np.arange(task["seq_len"] + task["pred_len"]) / 4)
    history, label = np.split(observed, [task["seq_len"]])
    panel = {
        "title": dataset,
        "history": history.tolist(),
        "label": label.tolist(),
        "forecast": (label * 0.8).tolist(),
    }
    errors = {"mse": mse, "mae": mse + 0.05, "val_mse": 2 * mse} if status == "finished" else {"mse": None}
    files = {"config": config, "showcase": {"panels": [panel]}}
    if status:
        files["metrics"] = {"status": status, **errors, **(extra or {})}
    folder = results / name
    folder.mkdir(parents=True)
    for stem, content in files.items():
        (folder / f"{stem}.json").write_text(json.dumps({"format": 1, **content}))
    epochs = "".join(f"model,{epoch},{mse + 0.2 / epoch},{2 * mse + 0.1 / epoch}\n" for epoch in (1, 2, 3))
    (folder / "history.csv").write_text("stage,epoch,train_mse,val_mse\n" + epochs)
    return folder


def write_series(path, columns="xy", seed=0, rows=1200):
    noise = np.random.default_rng(seed).normal(size=(rows, len(columns)))
    values = (1 + seed) * (np.sin(np.arange(rows) * np.pi / 12)[:, None] + 0.3 * noise)
    index = pd.date_range("2024-01-01", periods=rows, freq="h", name="date")
    pd.DataFrame(values, index, list(columns)).to_csv(path)
