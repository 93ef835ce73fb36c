"""Soft-DTW, forward and backward, beside pysdtw and tslearn, and DILATE beside our Soft-DTW.

python -m benchmarks.alignment
"""

import pysdtw
import torch
from tslearn.metrics import SoftDTWLossPyTorch

from benchmarks.common.loss_inputs import generated_batch, training_pass
from benchmarks.common.timing import best_times, describe_machine
from distdf.losses import build_loss

SIZE, CHANNELS = 32, 7
HORIZONS = 96, 336, 720


def main() -> None:
    ours = build_loss("Soft-DTW", gamma=1)
    peers = {
        "pysdtw": pysdtw.SoftDTW(gamma=ours.options.temperature, use_cuda=False),
        "tslearn": SoftDTWLossPyTorch(gamma=ours.options.temperature),
    }
    print(f"{describe_machine()}. Batch {SIZE}, {CHANNELS} channels, times in ms.")
    for steps in HORIZONS:
        batch = generated_batch(SIZE, CHANNELS, steps)
        passes = {
            "Soft-DTW": training_pass(ours, batch),
            "DILATE": training_pass(build_loss("DILATE", gamma=1), batch),
        }
        for name, peer in peers.items():
            passes[name] = training_pass(
                lambda forecast, label, _, peer=peer: peer(forecast, label).mean(), batch
            )
            if steps == HORIZONS[0]:
                torch.testing.assert_close(passes["Soft-DTW"](), passes[name](), rtol=0.05, atol=1e-3)
        times = best_times(passes, seconds=0.6)
        print(
            f"T = {steps:3}  {'  '.join(f'{name} {time * 1e3:7.1f}' for name, time in times.items())}  "
            f"faster peer / Soft-DTW {min(times[name] for name in peers) / times['Soft-DTW']:.1f}x  "
            f"DILATE / Soft-DTW {times['DILATE'] / times['Soft-DTW']:.2f}x",
            flush=True,
        )


if __name__ == "__main__":
    main()
