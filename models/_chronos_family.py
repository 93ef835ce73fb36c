"""The members of the Chronos family, each as one network from groups of series to quantiles.

All take `series` [groups, members, steps] and `future` [groups, members, horizon], with NaN for what is
not known, and give [groups, members, horizon, levels]. The tests hold each to its makers' pipeline.
"""

import contextlib
import logging
import math
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

import torch
from einops import rearrange
from safetensors import safe_open
from torch import Tensor, nn

from ._chronos_encoder import GroupedEncoder
from ._pretrained import in_calls
from ._weights import TENSORS, Weights

DECILES = tuple(tenths / 10 for tenths in range(1, 10))


class Member(nn.Module):
    takes_groups: ClassVar[bool] = False  # whether the series of a group inform each other
    lora_layers: ClassVar[tuple[str, ...]] = ()  # empty if it cannot be fine-tuned

    def __init__(self, pipeline: Any) -> None:
        super().__init__()
        self.model = pipeline.model
        self.levels: tuple[float, ...] = tuple(getattr(pipeline, "quantiles", DECILES))
        self.longest_history: int = pipeline.model_context_length
        self.longest_horizon: int = pipeline.model_prediction_length

    def train(self, mode: bool = True) -> "Member":
        """Dropout stays off: a few steps of fine-tuning would go to adapting to its noise."""
        return super().train(False)


class _Differentiable(Member):
    """Past its longest horizon, it continues a path at each of several quantiles and pools the forecasts."""

    model: Any

    def step(self, series: Tensor, future: Tensor) -> Tensor:
        raise NotImplementedError

    def paths_of(self, quantiles: Tensor) -> Tensor:
        """[..., levels] → [..., paths]."""
        raise NotImplementedError

    def pooled(self, quantiles: Tensor) -> Tensor:
        """[..., paths × levels] → [..., levels]."""
        raise NotImplementedError

    def forward(self, series: Tensor, future: Tensor) -> Tensor:
        trains = any(parameter.requires_grad for parameter in self.parameters())

        def forecast(series: Tensor, future: Tensor) -> Tensor:
            return in_calls(self.step, series[..., -self.longest_history :], future, trains)

        stretches = future.split(self.longest_horizon, dim=2)
        forecasts, paths = [forecast(series, stretches[0])], series[:, None]
        for before, ahead in zip(stretches, stretches[1:], strict=False):
            # Detached: the networks' scaling has no gradient at a missing value or a constant series.
            drawn = rearrange(self.paths_of(forecasts[-1].detach()), "g m t p -> g p m t")
            drawn = drawn.where(before.isnan()[:, None], before[:, None])
            count = drawn.shape[1]
            paths = torch.cat([paths.expand(-1, count, -1, -1), drawn], dim=3)
            by_path = forecast(paths.flatten(0, 1), ahead.repeat_interleave(count, dim=0))
            forecasts.append(self.pooled(rearrange(by_path, "(g p) m t q -> g m t (p q)", p=count)))
        return torch.cat(forecasts, dim=2)


class _Bolt(_Differentiable):
    lora_layers = ("q", "k", "v", "o", "output_patch_embedding.output_layer")

    def step(self, series: Tensor, future: Tensor) -> Tensor:
        quantiles = self.model(context=series[:, 0]).quantile_preds.float()
        return quantiles.mT[:, None, : future.shape[2]]

    def paths_of(self, quantiles: Tensor) -> Tensor:
        return quantiles

    def pooled(self, quantiles: Tensor) -> Tensor:
        # As torch.quantile, which refuses large tensors.
        ranked, last = quantiles.sort().values, quantiles.shape[-1] - 1
        ranks = ranked.new_tensor(self.levels) * last
        below = ranks.long()
        return ranked[..., below].lerp(ranked[..., below + 1], ranks - below)


class _Chronos2(_Differentiable):
    takes_groups = True
    lora_layers = _Bolt.lora_layers

    def __init__(self, pipeline: Any) -> None:
        super().__init__(pipeline)
        self.model.encoder = GroupedEncoder(self.model.encoder)
        self.patch: int = pipeline.model_output_patch_size
        self.path_levels = [level for level in self.levels if level in DECILES]

    def step(self, series: Tensor, future: Tensor) -> Tensor:
        encoder, (_, members, horizon) = self.model.encoder, future.shape
        encoder.members, encoder.future_patches = members, math.ceil(horizon / self.patch)
        quantiles = self.model(
            context=series.flatten(0, 1),
            future_covariates=future.flatten(0, 1),
            num_output_patches=encoder.future_patches,
        ).quantile_preds.float()
        return rearrange(quantiles[..., :horizon], "(g m) q t -> g m t q", m=members)

    def paths_of(self, quantiles: Tensor) -> Tensor:
        return quantiles[..., [self.levels.index(level) for level in self.path_levels]]

    def pooled(self, quantiles: Tensor) -> Tensor:
        from chronos.utils import weighted_quantile

        weights = torch.outer(_masses(self.path_levels), _masses(list(self.levels)))
        return weighted_quantile(list(self.levels), weights.flatten(), quantiles)


def _masses(levels: list[float]) -> Tensor:
    """In proportion to the probability that each level stands for: the span between its neighbours."""
    return torch.tensor([*levels[1:], 1.0]) - torch.tensor([0.0, *levels[:-1]])


class _ThroughPipeline(Member):
    """The makers' pipeline does more than call the network, and gives no gradient."""

    def __init__(self, pipeline: Any) -> None:
        super().__init__(pipeline)
        self.pipeline = pipeline

    def predict(self, series: Tensor, future: Tensor) -> Tensor:
        """Both are on the CPU."""
        raise NotImplementedError

    @torch.no_grad()
    def forward(self, series: Tensor, future: Tensor) -> Tensor:
        with _quiet():
            quantiles = in_calls(self.predict, series[..., -self.longest_history :].cpu(), future.cpu())
        return quantiles.to(series)


class _Chronos3(_ThroughPipeline):
    takes_groups = True

    def predict(self, series: Tensor, future: Tensor) -> Tensor:
        counts = {"n_targets": series.shape[1], "n_covariates": 0, "n_future_covariates": 0}
        groups = [
            {"context": past, "future_covariates": ahead, **counts}
            for past, ahead in zip(series, future, strict=True)
        ]
        # With cross-learning, a window would see its future in the histories of later windows.
        return torch.stack(self.pipeline.predict(groups, future.shape[2], cross_learning=False)).mT


class _Sampling(_ThroughPipeline):
    """The first generation, which samples tokens from a T5 or a causal language model."""

    def predict(self, series: Tensor, future: Tensor) -> Tensor:
        device = self.pipeline.model.device
        with torch.random.fork_rng([device] if device.type == "cuda" else []):
            torch.default_generator.manual_seed(0)  # so that a run repeats its forecasts when it is opened
            if device.type == "cuda":
                torch.cuda.default_generators[device.index].manual_seed(0)
            quantiles, _ = self.pipeline.predict_quantiles(series[:, 0], future.shape[2], list(self.levels))
        return quantiles[:, None]


_MEMBERS: dict[str, type[Member]] = {
    "ChronosPipeline": _Sampling,
    "ChronosBoltPipeline": _Bolt,
    "Chronos2Pipeline": _Chronos2,
    "Chronos3Pipeline": _Chronos3,
}


def read_member(weights: Weights) -> Member:
    import chronos

    config = weights.config
    if "chronos_config" not in config:
        raise weights.refusal("they are not of the Chronos family", "Choose the --model that they belong to.")
    if foreign := [key for key, value in config.items() if _brings_code(key, value)]:
        raise weights.refusal(f"`{foreign[0]}` in their config.json asks for code or files from elsewhere")
    kind = config.get("chronos_pipeline_class", "ChronosPipeline")
    if not hasattr(chronos, kind):
        fix = "Upgrade it, or choose other weights. Chronos-3 needs version 3, and that needs torch 2.7."
        raise weights.refusal(f"chronos-forecasting {chronos.__version__} has no {kind}", fix)
    with _quiet():
        pipeline = getattr(chronos, kind).from_pretrained(
            str(weights.folder), use_safetensors=True, trust_remote_code=False
        )
    if absent := _left_at_random(pipeline.inner_model.float(), weights):
        raise weights.refusal(f"they lack tensors that their config.json calls for, such as {absent[0]}")
    return _MEMBERS.get(kind, _Sampling)(pipeline)


def _left_at_random(model: Any, weights: Weights) -> list[str]:
    """Transformers fills in absent tensors with only a warning. A tied one is stored under any one name."""
    with safe_open(weights.folder / TENSORS, "pt") as file:
        names = file.keys()
    stored = {*names, *(f"{model.base_model_prefix}.{name}" for name in names)}
    loaded = {id(tensor) for name, tensor in model.named_parameters(remove_duplicate=False) if name in stored}
    return [name for name, tensor in model.named_parameters() if id(tensor) not in loaded]


def _brings_code(key: str, value: Any) -> bool:
    if "_implementation" in key:  # a name on the hub here is a compiled kernel
        return value not in (None, True, False, "eager", "sdpa")
    return key in ("auto_map", "quantization_config", "transformers_weights") and bool(value)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Without progress bars, or a warning about the horizon at every batch."""
    from transformers.utils import logging as transformers_logging

    with contextlib.ExitStack() as undo:
        undo.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "We recommend keeping prediction length")
        undo.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.WARNING)
        if transformers_logging.is_progress_bar_enabled():
            undo.callback(transformers_logging.enable_progress_bar)
            transformers_logging.disable_progress_bar()
        yield
