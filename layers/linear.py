"""Linear maps along other axes than the last. `Linear` and `linear` are PyTorch's."""

import torch
from torch import Tensor, nn

Linear = nn.Linear
linear = nn.functional.linear


class TimeLinear(nn.Linear):
    """A linear map along the first axis, so that [time, ..., feature] needs no transposing."""

    def forward(self, steps: Tensor) -> Tensor:
        return torch.addmm(self.bias[:, None], self.weight, steps.flatten(1)).unflatten(1, steps.shape[1:])


class ChannelLinear(nn.Module):
    """A linear map of [batch, channel, feature] with separate weights for each channel."""

    def __init__(self, channels: int, in_features: int, out_features: int) -> None:
        super().__init__()
        bound = in_features**-0.5
        self.weight = nn.Parameter(torch.empty(channels, out_features, in_features).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.empty(channels, out_features).uniform_(-bound, bound))

    def forward(self, values: Tensor) -> Tensor:
        return torch.baddbmm(self.bias[:, None], values.transpose(0, 1), self.weight.mT).transpose(0, 1)
