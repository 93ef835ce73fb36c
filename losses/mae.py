"""Mean absolute error."""

from torch import Tensor, nn

from ._objective import Objective, in_memory_order


class MAE(Objective):
    """The mean of |forecast - label|."""

    name = "MAE"
    source = "mean absolute error"
    couples_channels = False

    def term(self, forecast: Tensor, label: Tensor, history: Tensor | None) -> Tensor:
        return in_memory_order(nn.functional.l1_loss, forecast, label)
