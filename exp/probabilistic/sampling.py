"""Forecast samples: the frozen model's forecast, plus errors drawn by reversing the diffusion."""

import torch
from einops import rearrange
from torch import Tensor

from distdf._devices import paths_for
from distdf.exp.probabilistic.conditioner import Conditioner, Encoding
from distdf.exp.probabilistic.denoiser import Denoiser
from distdf.exp.probabilistic.diffusion import Schedule
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.training.runtime import derive_seed
from distdf.models import Context

STAGE = "denoiser"
# Token values denoised at once: what stays in a CPU's cache, and what keeps a GPU busy.
_CPU_VALUES, _GPU_VALUES = 1 << 19, 1 << 25


class Sampler:
    """Draws from one seeded stream, a window at a time, so batching changes the samples by rounding only."""

    def __init__(self, conditioner: Conditioner, denoiser: Denoiser, options: D3UOptions, seed: int) -> None:
        self.conditioner, self.denoiser, self.options = conditioner, denoiser.eval(), options
        self.schedule = Schedule(options.timesteps)
        self.generator = torch.Generator().manual_seed(derive_seed(seed))

    def __call__(self, history: Tensor, context: Context) -> Tensor:
        """Standardised samples [samples, batch, pred_len, targets]."""
        return rearrange(self.around(self.conditioner(history, context)), "b c s t -> s b t c")

    @torch.no_grad()
    def around(self, encoding: Encoding) -> Tensor:
        """Samples [batch, target, sample, time]."""
        forecast, features = encoding
        batch, targets, pred_len = forecast.shape
        size = (targets, self.options.samples, pred_len)
        values = torch.cat([torch.randn(size, generator=self.generator) for _ in range(batch)]).to(forecast)
        room = _GPU_VALUES if paths_for(values.device).few_launches else _CPU_VALUES
        series = max(1, room // (self.options.samples * self.denoiser.position.numel()))
        with self.conditioner.step.runtime.autocast():
            conditions = self.denoiser.embed_features(features.flatten(0, 1))
            for part, condition in zip(values.split(series), conditions.split(series), strict=True):
                part.copy_(self._solve(part, condition))
        if self.denoiser.error_size is not None:
            # Centred: from few rows, the denoiser's own mean is a bet that the level returns.
            values.sub_(values.mean(dim=1, keepdim=True))
            values.view(batch, *size).mul_(self.denoiser.error_size[:, None])
        return values.view(batch, *size).add_(forecast[:, :, None])

    def _solve(self, noise: Tensor, condition: Tensor) -> Tensor:
        def denoise(noisy: Tensor, step: float) -> Tensor:
            code = self.denoiser.step_code(noisy.new_full((1,), step))
            estimate = self.denoiser(noisy, condition + code).float()
            return self.schedule.mix(noisy, estimate, step) if self.options.precondition else estimate

        return self.schedule.solve(denoise, noise, self.options.DPMsolver_step)
