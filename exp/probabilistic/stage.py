"""Training and testing the denoiser on the errors of a model that is already trained."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from distdf.data_provider import Batch, Splits, Table, Windows
from distdf.exp.evaluation.units import Units
from distdf.exp.probabilistic.conditioner import Conditioner, Encoding
from distdf.exp.probabilistic.denoiser import Denoiser
from distdf.exp.probabilistic.diffusion import Schedule
from distdf.exp.probabilistic.sampling import STAGE, Sampler
from distdf.exp.probabilistic.scores import SampleScores
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.settings.options import TrainingOptions
from distdf.exp.training.forward import ForwardStep, evaluation_batch_size, sample_of
from distdf.exp.training.metrics import Mean
from distdf.exp.training.runtime import derive_seed
from distdf.exp.training.stage import Stage
from distdf.models import Forecaster

_MEASURED_WINDOWS, _CHECKED_WINDOWS = 2048, 128
_SAMPLED_VALUES_PER_BATCH = 1 << 20
_DIVERGED_TIMES_UNTRAINED = 1e4


class DiffusionStage(Stage):
    name = STAGE
    criterion = "val_loss"
    batch_flag = "batch_size_d"
    network: Denoiser

    def __init__(
        self,
        model: Forecaster,
        step: ForwardStep,
        splits: Splits,
        options: D3UOptions,
        training: TrainingOptions,
        allow_negative: bool = False,
    ) -> None:
        options, self.allow_negative = options.settled(splits.scales is not None), allow_negative
        self.step, self.splits, self.diffusion = step, splits, options
        self.options = dataclasses.replace(
            training,
            learning_rate=options.learning_rate_d,
            lradj="constant",
            batch_size=options.batch_size_d,
            drop_last=True,
            train_epochs=options.train_epochs_d,
            patience=options.patience_d,
            ema_decay=0.0,
            decoupled_decay=0.0,
            epoch_steps=None,
            draw_pairs=False,
        )
        self.conditioner = Conditioner(model, step, options.use_pretraining_condition)
        self.schedule = Schedule(options.timesteps)
        self.validation_windows = splits.val.every(training.eval_stride)
        self.batch_size = evaluation_batch_size(step.shape, training.batch_size, device=step.runtime.device)
        with torch.random.fork_rng(devices=[]):  # the first stage draws as it does without this one
            torch.default_generator.manual_seed(derive_seed(self.options.seed, 0))
            width = self.conditioner.feature_width()
            self.network = Denoiser(options, step.shape.pred_len, width, step.target_count).to(
                step.runtime.device
            )

    def prepare(self) -> None:
        if self.network.error_size is not None:
            self.network.error_size.copy_(self._measure_errors())

    @torch.no_grad()
    def _measure_errors(self) -> Tensor:
        """The root mean square [target, step] of the errors that it will be trained on."""
        order = sample_of(self.splits.train, _MEASURED_WINDOWS)
        squares = sum(
            (batch.label.mT - self.conditioner.of(batch).forecast).square().sum(dim=0)
            for batch in self.splits.train.batches(self.batch_size, order)
        )
        return torch.as_tensor(squares / len(order)).sqrt().clamp_min(1e-4)

    def _clean(self, batch: Batch, forecast: Tensor) -> Tensor:
        errors, size = batch.label.mT - forecast, self.network.error_size
        return errors if size is None else errors / size

    def loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        forecast, features = self.conditioner.of(batch)
        clean = self._clean(batch, forecast)
        steps = self.schedule.draw_steps(len(clean))
        noise = torch.randn(clean.shape, device=clean.device)
        squared = (self._estimate(clean, features, steps, noise) - clean).square()
        if batch.observed is None:
            return squared.mean(), {}
        return (squared * batch.observed.mT).sum() / batch.observed.sum().clamp_min(1), {}

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        """The training loss at the same steps and noise every time, so that chance stops no training."""
        generator = torch.Generator().manual_seed(0)
        errors, untrained = Mean(), Mean()
        for batch in self.validation_windows.batches(min(self.batch_size, self.options.batch_size)):
            forecast, features = self.conditioner.of(batch)
            clean = self._clean(batch, forecast)
            steps = self.schedule.draw_steps(len(clean), generator)
            noise = torch.randn(clean.shape, generator=generator).to(clean)
            errors.add((self._estimate(clean, features, steps, noise) - clean).square().mT, batch.observed)
            untrained.add(clean.square().mT, batch.observed)
        self.ceiling = _DIVERGED_TIMES_UNTRAINED * (1 + untrained.value())
        return {self.criterion: errors.value()}

    def test(self, table: Table) -> dict[str, Any]:
        """The scores of the samples, and under `conditioner` the model's errors on the same windows."""
        units = Units(table, self.splits, self.allow_negative)
        windows = self.splits.test.every(self.options.eval_stride).every(self.diffusion.sample_stride)
        few = self.validation_windows.starts[
            sample_of(self.validation_windows, min(len(windows), _CHECKED_WINDOWS))
        ]
        checked = self._scores(windows.moved(few, windows.pred_len), units)
        kept = ("mse", "mae", "crps", "coverage", "conditioner")
        return {**self._scores(windows, units), "validation_samples": {name: checked[name] for name in kept}}

    def _scores(self, windows: Windows, units: Units) -> dict[str, Any]:
        of_mean, of_conditioner = units.errors(windows.pred_len), units.errors(windows.pred_len)
        scores, done = SampleScores(), 0
        for batch, (forecast, _), samples in self._sampled(windows):
            starts, done = windows.starts[done : done + len(forecast)], done + len(forecast)
            samples = units.floored(samples.flatten(2).mT, starts).mT.reshape(samples.shape)
            of_mean.add(samples.mean(dim=2).mT, batch.label, batch.observed, units.series(starts))
            of_conditioner.add(
                units.floored(forecast.mT, starts), batch.label, batch.observed, units.series(starts)
            )
            observed = None if batch.observed is None else batch.observed.mT.cpu().numpy()
            scores.add(samples.mT.cpu().numpy(), batch.label.mT.cpu().numpy(), observed)
        return {
            **units.report(of_mean),
            "test_windows": len(windows),
            **scores.report(),
            "conditioner": units.scores(of_conditioner),
        }

    def _sampled(self, windows: Windows) -> Iterator[tuple[Batch, Encoding, Tensor]]:
        sampler = Sampler(self.conditioner, self.network, self.diffusion, self.options.seed)
        values = self.diffusion.samples * self.step.shape.pred_len * self.step.target_count
        batch_size = max(1, min(self.batch_size, _SAMPLED_VALUES_PER_BATCH // values))
        hidden = True if self.step.runtime.quiet else None
        with tqdm(desc="Sampling", total=len(windows), unit=" windows", leave=False, disable=hidden) as bar:
            for batch in windows.batches(batch_size):
                encoding = self.conditioner.of(batch)
                yield batch, encoding, sampler.around(encoding)
                bar.update(len(batch.label))

    def _estimate(self, clean: Tensor, features: Tensor, steps: Tensor, noise: Tensor) -> Tensor:
        noisy = self.schedule.mix(clean, noise, steps)
        with self.step.runtime.autocast():
            code = self.network.step_code(steps.to(noisy))[:, None]
            condition = self.network.embed_features(features) + code
            estimate = self.network(noisy.flatten(0, 1)[:, None], condition.flatten(0, 1))
        estimate = estimate.float().view(clean.shape)
        return self.schedule.mix(noisy, estimate, steps) if self.diffusion.precondition else estimate
