"""The gain of each fast path in layers/ and models/ over its plain form, at published sizes.

Run as `python -m benchmarks.fast_paths`. Times are forward and backward, unless a row says otherwise.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.common.timing import best_times, describe_machine
from benchmarks.model_profile import generated_batch, published_model
from distdf.exp.training.runtime import keep_freed_memory
from distdf.layers.attention import attend
from distdf.layers.dropout import dropout
from distdf.layers.transformer import EncoderBlock
from distdf.models import TimesNet

Run = Callable[[], Tensor]
Case = tuple[str, Run, Run]  # a description, the plain form and the fast one


def leaf(*sizes: int) -> Tensor:
    return torch.randn(sizes, requires_grad=True)


def model_and_batch(name: str) -> tuple[Any, Tensor, Any]:
    model, _, size = published_model(name)
    return model, *generated_batch(model.shape, size)


def attend_by_products(projected: Tensor) -> Tensor:
    query, key, value = rearrange(projected, "b t lane (part h e) -> part b lane h t e", part=3, h=8)
    weights = (query @ key.mT * query.shape[-1] ** -0.5).softmax(dim=-1)
    return rearrange(weights @ value, "b lane h t e -> b t lane (h e)")


def layer_cases() -> Iterator[Case]:
    for name, sizes in {"Fredformer": (21504, 128), "iTransformer": (352, 256)}.items():
        tokens = leaf(*sizes)
        plain, fast = partial(functional.dropout, tokens, 0.2), partial(dropout, tokens, 0.2)
        yield f"dropout from packed bits, {name}", plain, fast
    for name, projected in {
        "Fredformer": leaf(128, 7, 24, 768),
        "TimeBridge": leaf(320, 5, 12, 384),
        "iTransformer": leaf(32, 11, 1, 768),
    }.items():
        yield (
            f"attention kernels, {name}",
            partial(attend_by_products, projected),
            partial(attend, [projected], 8),
        )


def dlinear_case() -> Case:
    model, history, context = model_and_batch("DLinear")

    def plain() -> Tensor:
        trend = functional.avg_pool1d(functional.pad(history.mT, (12, 12), mode="replicate"), 25, stride=1)
        return model.remainder(history.mT - trend) + model.trend(trend)

    return "DLinear as one product", plain, lambda: model(history, context)


def itransformer_case() -> Case:
    block, tokens = EncoderBlock(published_model("iTransformer")[0].options), leaf(32, 11, 256)
    return (
        "iTransformer's last block without marks",
        lambda: block(tokens)[:, :7],
        lambda: block(tokens, keep=7),
    )


def frets_case() -> Case:
    model, history, context = model_and_batch("FreTS")

    def plain() -> Tensor:
        lifted = history.mT[..., None] * model.lift
        spectrum = torch.view_as_real(torch.fft.rfft(lifted, dim=2, norm="ortho")).mT
        parts = (model.filter.amplify(spectrum) + model.filter.offset()).relu()
        filtered = torch.fft.irfft(torch.complex(*parts.unbind(-2)), dim=2, norm="ortho")
        return model.head(functional.leaky_relu(model.hidden((filtered + lifted).flatten(2))))

    return "FreTS with lift and inverse folded", plain, lambda: model(history, context)


def timesnet_case() -> Case:
    inception, grid = TimesNet.Inception(16, 32, count=6), leaf(32, 16, 8, 24)
    return (
        "TimesNet's six convolutions as one",
        lambda: torch.stack([convolution(grid) for convolution in inception]).mean(dim=0),
        lambda: TimesNet.convolve(grid, *inception.merged()),
    )


def micn_case() -> Case:
    branch, local = model_and_batch("MICN")[0].layers[0].branches["12"], leaf(16, 32, 512)
    convolution = nn.Conv1d(512, 512, 17)
    return (
        "MICN's causal convolution by lags",
        lambda: convolution(functional.pad(rearrange(local, "n b d -> b d n"), (16, 0))),
        lambda: branch.look_back(local),
    )


def timemixer_case() -> Case:
    model, scales = model_and_batch("TimeMixer")[0], [leaf(96 >> level, 896, 16) for level in range(4)]

    def plain() -> Tensor:
        pairs = zip(model.predict, scales, strict=True)
        return torch.stack(
            [model.head(predict(tokens.permute(1, 2, 0)).mT) for predict, tokens in pairs]
        ).sum(0)

    return "TimeMixer's head before its predictors", plain, lambda: model.add_forecasts(scales)


def with_backward(run: Run) -> Callable[[], None]:
    direction = torch.randn_like(run())

    def both_passes() -> None:
        result = run()
        if result.requires_grad:
            result.backward(direction)

    return both_passes


def all_cases() -> Iterator[Case]:
    yield from layer_cases()
    for make in (
        dlinear_case,
        itransformer_case,
        frets_case,
        timesnet_case,
        micn_case,
        timemixer_case,
    ):
        yield make()


def main() -> None:
    keep_freed_memory()
    torch.manual_seed(0)
    print(describe_machine())
    print(f"{'fast path':<46}{'plain, ms':>10}{'fast, ms':>10}{'gain':>8}")
    for description, plain, fast in all_cases():
        times = best_times({"plain": with_backward(plain), "fast": with_backward(fast)}, seconds=0.6)
        gain = times["plain"] / times["fast"]
        print(f"{description:<46}{times['plain'] * 1e3:>10.2f}{times['fast'] * 1e3:>10.2f}{gain:>7.2f}x")


if __name__ == "__main__":
    main()
