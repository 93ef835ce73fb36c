"""The noise schedule, and its reversal by DPM-Solver++ (Lu et al., 2022)."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

FIRST_BETA, LAST_BETA = 1e-4, 0.1
FEWEST_CALLS_FOR_SECOND_ORDER_END = 15  # with fewer, the last step is too long to extrapolate over


class Schedule:
    """Step k turns `clean` into √ᾱ_k · clean + √(1 − ᾱ_k) · noise, where ᾱ_k = Π (1 − β_j) over j ≤ k."""

    def __init__(self, timesteps: int) -> None:
        self.timesteps = timesteps
        self.log_signal_share = np.log1p(-np.linspace(FIRST_BETA, LAST_BETA, timesteps)).cumsum()  # log ᾱ

    def draw_steps(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        """Uniform steps in mirrored pairs, so that every batch is about equally noisy."""
        half = torch.randint(self.timesteps, (count // 2 + 1,), generator=generator)
        return torch.cat([half, self.timesteps - 1 - half])[:count]

    def add_noise(self, clean: Tensor, steps: Tensor, noise: Tensor) -> Tensor:
        """`clean` and `noise` are [batch, channel, time]; `steps` is [batch], on the CPU."""
        log_share = torch.from_numpy(self.log_signal_share)[steps, None, None]
        return log_share.exp().sqrt().to(clean) * clean + (-log_share.expm1()).sqrt().to(clean) * noise

    def completed(self, correction: Tensor, noisy: Tensor, steps: Tensor | float) -> Tensor:
        """The exact estimate for standard normal values, plus a `correction` in units of its error.

        So a denoiser that has learnt nothing samples a normal distribution, and not zeros or noise.
        """
        log_share = np.interp(np.asarray(steps), np.arange(self.timesteps), self.log_signal_share)
        log_share = torch.as_tensor(log_share).reshape(-1, 1, 1)
        return log_share.exp().sqrt().to(noisy) * noisy + (-log_share.expm1()).sqrt().to(noisy) * correction

    def solve(self, denoise: Callable[[Tensor, float], Tensor], noise: Tensor, calls: int) -> Tensor:
        """Carry standard normal `noise` to a sample, by the second-order multistep method.

        `denoise(noisy, step)` estimates the clean values. Its steps are evenly spaced, and fractional.
        """
        steps = np.linspace(self.timesteps - 1, 0, calls + 1)
        log_share = np.interp(steps, np.arange(self.timesteps), self.log_signal_share)
        signal, spread = np.exp(log_share / 2), np.sqrt(-np.expm1(log_share))
        strides = np.diff(log_share / 2 - np.log(spread))  # in the logarithm of signal / spread
        second_order = range(1, calls if calls >= FEWEST_CALLS_FOR_SECOND_ORDER_END else calls - 1)
        noisy = previous = noise
        for call, stride in enumerate(strides):
            target = estimate = denoise(noisy, float(steps[call]))
            if call in second_order:
                target = previous.lerp(estimate, 1 + stride / (2 * strides[call - 1]))
            noisy = noisy * (spread[call + 1] / spread[call]) - target * (
                signal[call + 1] * np.expm1(-stride)
            )
            previous = estimate
        return noisy
