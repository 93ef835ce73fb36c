"""DistDF's loss, forward and backward, beside three other ways to compute the same number.

python -m benchmarks.distdf_loss [--contiguous]
"""

import argparse
from collections.abc import Callable
from functools import partial

import ot
import torch
from torch import Tensor

from benchmarks.common.loss_inputs import generated_batch, training_pass
from benchmarks.common.timing import best_times, describe_machine
from distdf.losses import build_loss

SIZES = [(32, 7, 96), (128, 7, 96), (32, 7, 720), (128, 21, 720), (16, 321, 96), (16, 321, 720)]
POT_SIZES = [(32, 7, 96), (32, 7, 720)]  # it takes minutes at the largest
DEFAULTS = build_loss("DistDF").options


def with_mse(discrepancy: Callable[..., Tensor], forecast: Tensor, label: Tensor, history: Tensor) -> Tensor:
    """The whole loss, from a discrepancy between rows [channel, batch, history + horizon]."""
    rows = (torch.cat([history.permute(2, 0, 1), part.permute(2, 0, 1)], 2) for part in (forecast, label))
    mse = torch.nn.functional.mse_loss(forecast, label)
    return DEFAULTS.gamma * discrepancy(*rows, label.shape[1]).mean() + (1 - DEFAULTS.gamma) * mse


def centred(predicted: Tensor, observed: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Both sets of rows less their means, and the squared distance between the means."""
    first, second = predicted.mean(1, keepdim=True), observed.mean(1, keepdim=True)
    return predicted - first, observed - second, (first - second).square().sum((1, 2))


def rooted(shift: Tensor, traces: Tensor, cross: Tensor) -> Tensor:
    return (shift + DEFAULTS.var_weight * (traces - 2 * cross.clamp_min(1e-8).sqrt())).clamp_min(1e-8).sqrt()


def dense_bound(predicted: Tensor, observed: Tensor, _steps: int) -> Tensor:
    """The formula as it is written: two covariance matrices, and the trace of their product."""
    predicted, observed, shift = centred(predicted, observed)
    _, size, length = observed.shape
    first, second = (
        rows.mT @ rows / size + DEFAULTS.ridge * torch.eye(length) for rows in (predicted, observed)
    )
    trace = partial(torch.einsum, "cii->c")
    return rooted(shift, trace(first) + trace(second), trace(first @ second))


def plain_bound(predicted: Tensor, observed: Tensor, _steps: int) -> Tensor:
    """The batch x batch form, left to autograd."""
    predicted, observed, shift = centred(predicted, observed)
    (_, size, length), ridge = observed.shape, DEFAULTS.ridge
    traces = (predicted.square().sum((1, 2)) + observed.square().sum((1, 2))) / size
    overlap = (predicted @ observed.mT / size).square().sum((1, 2))
    return rooted(shift, traces + 2 * length * ridge, overlap + ridge * traces + length * ridge**2)


def plain_bures(predicted: Tensor, observed: Tensor, steps: int) -> Tensor:
    predicted, observed, shift = centred(predicted, observed)
    left, _, right = torch.linalg.svd(predicted.detach() @ observed.mT)
    return (shift + (predicted - left @ right @ observed).square().sum(2).mean(1)) / steps


def pot_bures(predicted: Tensor, observed: Tensor, steps: int) -> Tensor:
    """POT needs a ridge to stay finite, so its value is near ours and not equal."""
    distance = partial(ot.gaussian.empirical_bures_wasserstein_distance, reg=DEFAULTS.ridge)
    return torch.stack([distance(*pair) for pair in zip(predicted, observed, strict=True)]).square() / steps


def compare(
    discrepancy: str, size: tuple[int, int, int], contiguous: bool, **rivals: Callable[..., Tensor]
) -> str:
    batch = generated_batch(*size, contiguous)
    passes = {"ours": training_pass(build_loss("DistDF", discrepancy=discrepancy), batch)}
    passes |= {name: training_pass(partial(with_mse, rival), batch) for name, rival in rivals.items()}
    expected = passes["plain"]()
    torch.testing.assert_close(passes["ours"](), expected, rtol=0, atol=1e-3 * float(expected.abs().max()))
    times = best_times(passes, seconds=0.4)
    others = (f"{name} {times[name] * 1e3:8.2f} ms {times[name] / times['ours']:6.1f}x" for name in rivals)
    return f"{discrepancy}  {size!s:15} ours {times['ours'] * 1e3:6.2f} ms   {'   '.join(others)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contiguous", action="store_true", help="lay tensors out as [batch, time, channel]")
    contiguous = parser.parse_args().contiguous
    print(f"{describe_machine()}. Sizes are (batch, channels, horizon).")
    for size in SIZES:
        print(compare("bound", size, contiguous, plain=plain_bound, dense=dense_bound), flush=True)
    for size in SIZES:
        peers = {"POT": pot_bures} if size in POT_SIZES else {}
        print(compare("bures", size, contiguous, plain=plain_bures, **peers), flush=True)


if __name__ == "__main__":
    main()
