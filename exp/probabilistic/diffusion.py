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

    def mix(self, signal: Tensor, noise: Tensor, steps: Tensor | float) -> Tensor:
        """√ᾱ · signal + √(1 − ᾱ) · noise, for [batch, channel, time] at `steps` [batch], on the CPU.

        With noisy values as the signal, that is the exact estimate for standard normal values, plus a
        correction in units of its error. So a denoiser that has learnt nothing samples a normal distribution.
        """
        log_share = np.interp(np.asarray(steps), np.arange(self.timesteps), self.log_signal_share)
        log_share = torch.as_tensor(log_share).reshape(-1, 1, 1)
        return log_share.exp().sqrt().to(signal) * signal + (-log_share.expm1()).sqrt().to(signal) * noise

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
