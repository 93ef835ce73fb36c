"""The direct forecast: plain mean squared error."""

from torch import Tensor, nn

from ._objective import Objective, in_memory_order


class DF(Objective):
    """The mean of (forecast - label)². Its term is MSE itself, so `gamma` changes nothing."""

    name = "DF"
    source = "mean squared error"
    couples_channels = False

    def weights(self, label: Tensor) -> tuple[float, float]:
        return 0.0, self.options.loss_scale

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        return in_memory_order(nn.functional.mse_loss, forecast, label)
