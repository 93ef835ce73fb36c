"""Pretrained models beside their makers' pipelines: agreement, Chronos-2's speed, and its memory.

python -m benchmarks.pretrained [agreement] [speed] [memory]

It needs the extra `pretrained`, the weights (1.4 GB at the first run) and ETTh1.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.processes import measure_python
from benchmarks.common.timing import best_times, describe_machine
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.training.forward import context_of
from distdf.exp.training.hardware import has_native_bfloat16
from distdf.exp.training.runtime import keep_freed_memory
from distdf.models import Context, Shape, build_model
from distdf.models._weights import find_weights

WEIGHTS = {
    "Chronos2": "amazon/chronos-2",
    "Chronos": "amazon/chronos-bolt-tiny",
    "TimesFM": "google/timesfm-2.5-200m-pytorch",
}
HORIZON, TRAFFIC_CHANNELS = 96, 862
WINDOWS_BY_CONTEXT = {512: 36, 2048: 8}  # 36 windows of ETTh1 fill the pipeline's batch of 256 series


class Trial:
    """A model and its makers' pipeline, on the same evenly spaced test windows of ETTh1."""

    def __init__(self, name: str, seq_len: int, count: int) -> None:
        flags = {"model": name, "weights": WEIGHTS[name], "data": "ETTh1", "device": "cpu"}
        if name == "TimesFM":
            flags["floor_at_mean"] = "1"  # the pipeline's default
        experiment = Exp_Long_Term_Forecast(flags, seq_len=seq_len, pred_len=HORIZON)
        windows = experiment.splits.test
        self.batch = next(windows.every(len(windows) // count).batches(count))
        self.model: Any = experiment.model.eval()
        self.pipeline = pipeline_of(name, find_weights(WEIGHTS[name], None, print).folder, seq_len)

    @torch.no_grad()
    def ours(self, bfloat16: bool = False) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            return self.model.quantiles(self.batch.history, context_of(self.batch))

    def theirs(self) -> Tensor:
        return self.pipeline(self.batch.history.mT).transpose(1, 2)

    def mse(self, quantiles: Tensor) -> float:
        return (self.model.point_of(quantiles) - self.batch.label).square().mean().item()


def pipeline_of(name: str, folder: Path, seq_len: int) -> Callable[[Tensor], Tensor]:
    """From [windows, channels, steps] to [windows, channels, horizon, levels], by the makers' code alone."""
    if name == "TimesFM":
        from timesfm import ForecastConfig, TimesFM_2p5_200M_torch

        timesfm = TimesFM_2p5_200M_torch.from_pretrained(folder, torch_compile=False)
        switches = ("normalize_inputs", "use_continuous_quantile_head", "fix_quantile_crossing")
        timesfm.compile(ForecastConfig(seq_len, 128, per_core_batch_size=7, **dict.fromkeys(switches, True)))
        return lambda windows: torch.stack(
            [torch.from_numpy(timesfm.forecast(HORIZON, list(one.numpy()))[1][..., 1:]) for one in windows]
        )
    from chronos import BaseChronosPipeline

    chronos = BaseChronosPipeline.from_pretrained(folder)
    if name == "Chronos2":
        return lambda windows: torch.stack(chronos.predict(windows, HORIZON)).mT
    return lambda windows: torch.stack([chronos.predict(one, HORIZON) for one in windows]).mT


def agreement(quick: bool) -> None:
    print_header("Model", "Windows", "Point forecast", "Quantiles", "Their steps that cross", "Target")
    for name in WEIGHTS:
        trial = Trial(name, 512, 1 if quick else 8)
        ours, theirs = trial.ours(), trial.theirs()
        point = (trial.model.point_of(ours) - trial.model.point_of(theirs)).abs().max().item()
        crosses = (theirs.diff() < 0).any(dim=-1)
        spread = (ours - theirs)[~crosses].abs().max().item()
        cells = f"{point:.0e}", f"{spread:.0e}", f"{crosses.float().mean():.1%}"
        print_row(name, len(ours), *cells, verdict("within 1e-4", max(point, spread) < 1e-4, quick))


def speed(quick: bool) -> None:
    print_header("Context", "Windows", "Chronos-2 by", "Seconds a window", "Speed-up", "MSE", "Target")
    for seq_len, count in ({512: 2} if quick else WINDOWS_BY_CONTEXT).items():
        trial = Trial("Chronos2", seq_len, count)
        ways = {"its pipeline": (trial.theirs, None), "ours, float32": (trial.ours, 1.0)}
        if has_native_bfloat16(torch.device("cpu")):
            ways["ours, --use_amp"] = partial(trial.ours, bfloat16=True), 3.5
        forecasts: dict[str, Tensor] = {}

        def keep(way: str, forecast: Callable[[], Tensor], kept: dict[str, Tensor] = forecasts) -> None:
            kept[way] = forecast()

        times = best_times({way: partial(keep, way, forecast) for way, (forecast, _) in ways.items()})
        for way, (_, target) in ways.items():
            gain = times["its pipeline"] / times[way]
            cells = f"{times[way] / count:.3f}", f"{gain:.2f}×", f"{trial.mse(forecasts[way]):.4f}"
            print_row(
                seq_len, count, way, *cells, verdict(f"{target}×", gain >= target, quick) if target else ""
            )


@torch.no_grad()
def forecast_one_window(channels: int, bfloat16: bool) -> None:
    """That is an evaluation batch at so many channels. Memory does not depend on the values."""
    keep_freed_memory()
    model = build_model("Chronos2", Shape(512, HORIZON, channels))
    model.load_pretrained()
    context = Context(torch.zeros(1, 512, 0), torch.zeros(1, HORIZON, 0), torch.zeros(1, dtype=torch.int64))
    with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
        model.eval()(torch.randn(1, 512, channels), context)


def memory(quick: bool) -> None:
    print_header("Channels", "Precision", "Peak memory of the process, MB")
    channels = 21 if quick else TRAFFIC_CHANNELS
    for bfloat16 in sorted({False, has_native_bfloat16(torch.device("cpu"))}):
        call = f"from benchmarks.pretrained import *; forecast_one_window({channels}, {bfloat16})"
        print_row(
            channels, "bfloat16" if bfloat16 else "float32", f"{measure_python('-c', call).megabytes:,.0f}"
        )


def main() -> None:
    parts = {part.__name__: part for part in (agreement, speed, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="a window or two")
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {min(unknown)!r}")
    warnings.filterwarnings("ignore", "We recommend keeping prediction length")
    keep_freed_memory()
    print(describe_machine())
    for name in options.parts or parts:
        parts[name](options.quick)


if __name__ == "__main__":
    main()
