"""A training step in bfloat16 against another checkout's: its time, and that of its copies and attention.

python -m benchmarks.bfloat16_step --before CHECKOUT

It needs a CPU with bfloat16. The checkouts take turns, and each figure is the median over those turns.
"""

import argparse
from collections.abc import Callable
from functools import cache
from pathlib import Path
from statistics import median

import torch

from benchmarks.common.checkouts import in_turns, measuring_in
from benchmarks.common.markdown import print_header, print_row
from benchmarks.common.timing import best_time, describe_machine
from benchmarks.model_profile import published_model, training_step
from distdf.exp.training.runtime import has_native_bfloat16, keep_freed_memory

ROOT = Path(__file__).resolve().parents[1]
MODELS = ("Fredformer", "TimeBridge")
PARTS = {"Copies and casts": "aten::copy_", "Attention kernels": "_ShortAttention"}
WARM_UP_STEPS = 12  # the heap grows for a few steps, and a first touch of memory is slow


@cache
def warm_step(name: str) -> Callable[[], None]:
    keep_freed_memory()
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    model, _, size = published_model(name)
    model.forward = torch.autocast("cpu", torch.bfloat16)(model.forward)  # type: ignore[method-assign]
    step = training_step(model, size)
    for _ in range(WARM_UP_STEPS):
        step()
    return step


def measure(name: str) -> dict[str, float]:
    """Milliseconds of a step, and of each part in one more step under the profiler."""
    step = warm_step(name)
    times = {"Whole step": best_time(step, seconds=0.3) * 1e3}
    with torch.profiler.profile() as profile:
        step()
    events = profile.key_averages()
    for part, operator in PARTS.items():
        times[part] = sum(one.self_cpu_time_total for one in events if one.key.startswith(operator)) / 1e3
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--before", type=Path, default=ROOT, help="by default this one, which shows the noise"
    )
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    print(describe_machine())
    if not has_native_bfloat16(torch.device("cpu")):
        print("Not measured: this CPU has no bfloat16.")
        return
    print_header("Model", "Part", "Before, ms", "Now, ms", "Gain")
    with measuring_in(options.before, __file__) as before, measuring_in(ROOT, __file__) as now:
        for name in MODELS:
            pairs = in_turns((before, now), options.rounds, name)
            for part in pairs[0][now]:
                times = (f"{median(pair[side][part] for pair in pairs):.1f}" for side in (before, now))
                gain = median(pair[before][part] / pair[now][part] for pair in pairs)
                print_row(name, part, *times, f"{gain:.2f}×")


if __name__ == "__main__":
    main()
