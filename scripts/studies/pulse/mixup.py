"""The model mixes its windows, and returns how to mix the labels."""

from distdf.exp import TrainingMethod


class Mixup(TrainingMethod):
    def training_step(self, batch, forecast, objective):
        forecasts = forecast(batch)
        share, partners = self.model.output[1]
        return objective(forecasts, share * batch.label + (1 - share) * batch.label[partners])
