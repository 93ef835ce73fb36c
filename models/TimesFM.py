"""TimesFM 2.5: a pretrained decoder over patches, one channel at a time, with quantiles.

Das et al., "A decoder-only foundation model for time-series forecasting", ICML 2024. The network and its
decoding are the makers', from timesfm, with the switches that Time-Series-Library turns on.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from distdf.models import Context, QuantileForecaster, Shape
from distdf.models._pretrained import WEIGHTS_HELP, Pretrained, in_calls
from distdf.models._weights import TENSORS, Weights

_PATCH, _OUTPUT_PATCH = 32, 128
_CONTEXT = 16_384  # holds the history and the horizon
_QUANTILE_HEAD_HORIZON = 1024
_MEDIAN = 4  # its place among the nine deciles


@dataclass(frozen=True)
class Options:
    weights: Annotated[str, WEIGHTS_HELP] = "google/timesfm-2.5-200m-pytorch"
    floor_at_mean: Annotated[
        bool, "as Time-Series-Library: a look-back above the training mean is never forecast below it"
    ] = False


def _rounded_up(steps: int, patch: int) -> int:
    return math.ceil(steps / patch) * patch


class _Network(nn.Module):
    def __init__(self, pipeline: Any, floor_at_mean: bool) -> None:
        super().__init__()
        self.floor_at_mean = floor_at_mean
        self.pipeline, self.model = pipeline, pipeline.model

    def forward(self, series: Tensor, future: Tensor) -> Tensor:
        """[series, 1, steps] → [series, 1, horizon, levels]. Half of the context is kept for the history."""
        quantiles = []
        for stretch in future.split(_CONTEXT // 2, dim=2):
            room = _CONTEXT - _rounded_up(stretch.shape[2], _OUTPUT_PATCH)
            quantiles.append(in_calls(self.decode, series[..., -room:], stretch))
            # The levels are in order, and `median` along an axis has no deterministic kernel on CUDA.
            series = torch.cat([series, quantiles[-1][..., _MEDIAN]], dim=2)
        return torch.cat(quantiles, dim=2)

    def decode(self, series: Tensor, future: Tensor) -> Tensor:
        from timesfm import ForecastConfig

        horizon = future.shape[2]
        self.pipeline.model.device, self.pipeline.model.device_count = series.device, 1
        # This compiles nothing. Sized to the call, the pipeline pads neither the batch nor the history.
        self.pipeline.compile(
            ForecastConfig(
                max_context=_rounded_up(series.shape[2], _PATCH),
                max_horizon=_rounded_up(horizon, _OUTPUT_PATCH),
                per_core_batch_size=len(series),
                normalize_inputs=True,
                force_flip_invariance=True,
                infer_is_positive=self.floor_at_mean,  # the values are standardised
                use_continuous_quantile_head=horizon <= _QUANTILE_HEAD_HORIZON,
                fix_quantile_crossing=True,
            )
        )
        rows = series[:, 0].detach()
        rows = rows.masked_fill(rows.isnan().all(dim=1, keepdim=True), 0)  # it fills gaps, but needs a value
        _, mean_and_quantiles = self.pipeline.forecast(horizon, list(rows.cpu().numpy()))
        return torch.from_numpy(mean_and_quantiles[:, None, :, 1:]).to(series)


class Model(Pretrained, QuantileForecaster):
    source = "Das et al., ICML 2024; pretrained"
    package = "timesfm"
    trained_on = ("Traffic", "PEMS03", "PEMS04", "PEMS07", "PEMS08", "M3", "M5", "Tourism")
    levels = tuple(tenths / 10 for tenths in range(1, 10))

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.size_batches(len(shape.targets) or shape.channels)

    def read(self, weights: Weights) -> nn.Module:
        from timesfm import TimesFM_2p5_200M_torch

        with torch.device("meta"):  # 231 million initial values would be drawn for nothing
            pipeline = TimesFM_2p5_200M_torch(torch_compile=False)
        tensors = load_file(weights.folder / TENSORS)
        if tensors.keys() != pipeline.model.state_dict().keys():
            raise weights.refusal("they are not TimesFM 2.5's, as the package timesfm saves them")
        pipeline.model.load_state_dict(tensors, assign=True)
        return _Network(pipeline, self.options.floor_at_mean).float()

    def quantiles(self, history: Tensor, context: Context) -> Tensor:
        return self.each_channel(self.network, history)
