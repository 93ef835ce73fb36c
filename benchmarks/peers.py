"""Training windows a second beside neuralforecast, on ETTh1 at history 96 and horizon 96.

Each library runs its own training loop in its own process, on the same standardised rows, with MSE and no
calendar marks. One clock serves both: the time between calls of the model in training mode, after a warm-up.
"""

import argparse
import importlib.metadata
import importlib.util
import logging
import multiprocessing
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import pandas as pd
from torch import nn

from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.timing import describe_machine
from distdf.data_provider import download
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.training.runtime import keep_freed_memory

LENGTH, BATCH_SIZE, LEARNING_RATE, TRAINING_ROWS = 96, 32, 1e-4, 8640


class Match(NamedTuple):
    """One architecture, in each library's words. The sizes are those published for ETTh1."""

    ours: dict[str, Any]
    peer: dict[str, Any]
    steps: int
    target: float
    channels: int = 7


MATCHES = {
    "DLinear": Match({"moving_avg": 25}, {"moving_avg_window": 25}, steps=100, target=3),
    "iTransformer": Match(
        {"d_model": 256, "d_ff": 256, "n_heads": 8, "e_layers": 2, "dropout": 0.1},
        {"hidden_size": 256, "d_ff": 256, "n_heads": 8, "e_layers": 2, "dropout": 0.1, "n_series": 7},
        steps=50,
        target=1.5,
    ),
    "PatchTST": Match(
        {"d_model": 512, "d_ff": 2048, "n_heads": 2, "e_layers": 1, "dropout": 0.1},
        {"hidden_size": 512, "linear_hidden_size": 2048, "n_heads": 2, "encoder_layers": 1}
        | dict.fromkeys(["dropout", "attn_dropout", "head_dropout"], 0.1)
        | dict.fromkeys(["res_attention", "learn_pos_embed", "revin_subtract_last"], False),
        steps=4,
        target=1.5,
    ),
    "TimesNet": Match(
        {"d_model": 16, "d_ff": 32, "e_layers": 2, "top_k": 5, "num_kernels": 6},
        {"hidden_size": 16, "conv_hidden_size": 32, "encoder_layers": 2, "top_k": 5, "num_kernels": 6},
        steps=4,
        target=1.5,
        channels=1,
    ),
}
NOTES = """
A window has all the row's channels. neuralforecast's DLinear and PatchTST call one channel a window, so a
batch of 32 of ours is 224 of theirs. Its TimesNet cannot mix channels, so both sides get one. Its PatchTST
has batch norms where ours has layer norms. Its logger, progress bar, checkpoints and validation are off.
Its loop cuts every window of a batch's series anew in each step, which is most of its time with DLinear."""


class Throughput(NamedTuple):
    windows_per_second: float
    parameters: int


class StepClock:
    """Times `steps` whole training steps of `model`, if the loop runs for `total_steps`."""

    def __init__(self, steps: int) -> None:
        self.warm_up = 1 + steps // 10
        self.total_steps = self.warm_up + steps + 1  # a step ends where the next begins
        self.times: list[float] = []

    def watch(self, model: nn.Module) -> None:
        self.parameters = sum(weight.numel() for weight in model.parameters() if weight.requires_grad)
        model.register_forward_pre_hook(
            lambda module, _: self.times.append(time.perf_counter()) if module.training else None
        )

    def throughput(self) -> Throughput:
        if len(self.times) != self.total_steps:
            raise RuntimeError(f"The loop made {len(self.times)} steps instead of {self.total_steps}.")
        timed = self.times[self.warm_up :]
        return Throughput(BATCH_SIZE * (len(timed) - 1) / (timed[-1] - timed[0]), self.parameters)


def train_ours(name: str, frame: pd.DataFrame, steps: int) -> Throughput:
    clock = StepClock(steps)
    with tempfile.TemporaryDirectory() as folder:
        experiment = Exp_Long_Term_Forecast(
            {"model": name, "data": "ETTh1", "seq_len": LENGTH, "pred_len": LENGTH, **MATCHES[name].ours},
            frame=frame,
            batch_size=BATCH_SIZE,
            learning_rate=LEARNING_RATE,
            train_epochs=1,
            max_steps=clock.total_steps,
            eval_stride=len(frame),
            device="cpu",
            quiet=True,
            results=folder,
            checkpoints=folder,
        )
        clock.watch(experiment.model)
        experiment.train()
    return clock.throughput()


def train_peer(name: str, frame: pd.DataFrame, steps: int) -> Throughput:
    from neuralforecast import NeuralForecast, models
    from neuralforecast.losses.pytorch import MSE

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    clock, model_class, channels = StepClock(steps), getattr(models, name), frame.shape[1]
    model = model_class(
        h=LENGTH,
        input_size=LENGTH,
        loss=MSE(),
        learning_rate=LEARNING_RATE,
        max_steps=clock.total_steps,
        batch_size=channels,  # series in a batch
        windows_batch_size=BATCH_SIZE * (1 if model_class.MULTIVARIATE else channels),
        accelerator="cpu",
        logger=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        enable_checkpointing=False,
        limit_val_batches=0,
        **MATCHES[name].peer,
    )
    clock.watch(model)
    rows = frame[:TRAINING_ROWS]
    standardised = ((rows - rows.mean()) / rows.std(ddof=0)).reset_index(names="ds")
    NeuralForecast([model], freq=1).fit(standardised.melt("ds", var_name="unique_id", value_name="y"))
    return clock.throughput()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MATCHES, default=MATCHES)
    parser.add_argument("--rounds", type=int, default=2, help="take the fastest of this many turns each")
    parser.add_argument("--quick", action="store_true", help="one round of one step")
    options = parser.parse_args()
    if importlib.util.find_spec("neuralforecast") is None:
        raise SystemExit("This benchmark needs neuralforecast: pip install -r benchmarks/requirements.txt")
    keep_freed_memory()  # as run.py does
    values = pd.read_csv(download("ETTh1")).drop(columns="date")
    print(f"{describe_machine()}, neuralforecast {importlib.metadata.version('neuralforecast')}.")
    print_header(
        "Model", "Channels", "Parameters: ours, peer", "Ours, windows/s", "Peer, windows/s", "Ratio", "Target"
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as peer_process:
        for name in options.models:
            match = MATCHES[name]
            task = name, values.iloc[:, -match.channels :], 1 if options.quick else match.steps
            turns = [
                (peer_process.submit(train_peer, *task).result(), train_ours(*task))
                for _ in range(1 if options.quick else options.rounds)
            ]
            peer, ours = map(max, zip(*turns, strict=True))
            ratio = ours.windows_per_second / peer.windows_per_second
            print_row(
                name,
                match.channels,
                f"{ours.parameters:,}; {peer.parameters:,}",
                f"{ours.windows_per_second:,.1f}",
                f"{peer.windows_per_second:,.1f}",
                f"{ratio:.2f}×",
                verdict(f"{match.target}×", ratio >= match.target, options.quick),
            )
    print(NOTES)


if __name__ == "__main__":
    main()
