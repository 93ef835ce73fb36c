"""Test MSE on ETTh1 in float32 and under bfloat16 autocast, at the published settings, over three seeds."""

import argparse
import contextlib
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_map_only

from benchmarks.common.markdown import print_header, print_row, verdict
from benchmarks.common.timing import describe_machine
from distdf.exp.exp_long_term_forecasting import Exp_Long_Term_Forecast
from distdf.exp.training.hardware import has_native_bfloat16
from distdf.exp.training.runtime import keep_freed_memory

MODELS, SEEDS, TARGET = ("iTransformer", "TQNet"), (1, 2, 3), 0.003
QUICK = {"train_epochs": 1, "max_steps": 3, "eval_stride": 100}

_ATTENTION = "_scaled_dot_product_flash_attention_for_cpu"
_PRODUCTS = {"mm", "addmm", "bmm", "baddbmm", "convolution", "convolution_backward", f"{_ATTENTION}_backward"}


class WidenedProducts(TorchDispatchMode):
    """Computes bfloat16 products as the hardware does: summed in float32, and then rounded once.

    Without the instructions, PyTorch's own products are some 30 times slower. The mode lies below autograd,
    so it covers the backward pass. A fused attention kernel counts as one product.
    """

    def __torch_dispatch__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        name, kwargs = func.overloadpacket.__name__, kwargs or {}
        if name not in (*_PRODUCTS, _ATTENTION) or args[0].dtype != torch.bfloat16:
            return func(*args, **kwargs)
        args, kwargs = _convert(Tensor.float, (args, kwargs))
        result = func(*args, **kwargs)
        if name == _ATTENTION:  # its second result, the log of the softmax's sum, is float32 on any hardware
            return result[0].bfloat16(), result[1]
        return _convert(Tensor.bfloat16, result)


def _convert(conversion: Callable[[Tensor], Tensor], nested: Any) -> Any:
    return tree_map_only(Tensor, conversion, nested)


def final_mse(flags: dict[str, Any], bfloat16: bool) -> float:
    """A run that is finished in the folders of `flags` is read, and an interrupted one resumes."""
    widened = bfloat16 and not has_native_bfloat16(torch.device("cpu"))
    experiment = Exp_Long_Term_Forecast(flags, force_amp=bfloat16, des="widened" if widened else "")
    with WidenedProducts() if widened else contextlib.nullcontext():
        return experiment.run()["mse"]


def compare(model: str, seeds: list[int], folder: Path, quick: bool) -> None:
    flags = {"model": model, "data": "ETTh1", "device": "cpu", "quiet": True, **(QUICK if quick else {})}
    flags |= {"results": str(folder / "results"), "checkpoints": str(folder / "checkpoints")}
    pairs = []
    for seed in seeds:
        full, half = (final_mse(flags | {"seed": seed}, bfloat16) for bfloat16 in (False, True))
        pairs.append((full, half))
        print_row(model, seed, f"{full:.4f}", f"{half:.4f}", f"{half - full:+.4f}", "")
    if len(seeds) >= len(SEEDS):
        full, half = map(statistics.mean, zip(*pairs, strict=True))
        judged = verdict(f"within {TARGET}", abs(half - full) <= TARGET, quick)
        print_row(model, "mean", f"{full:.4f}", f"{half:.4f}", f"{half - full:+.4f}", judged)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--results", type=Path, help="keep the runs here, and skip those that are finished")
    parser.add_argument("--quick", action="store_true", help="three steps, and few test windows")
    options = parser.parse_args()
    keep_freed_memory()
    print(f"{describe_machine()}.")
    if not has_native_bfloat16(torch.device("cpu")):
        print(
            "This CPU has no bfloat16 products, so they are emulated: bfloat16 inputs, float32 sums, and the "
            "result rounded to bfloat16, forward and backward."
        )
    print_header("Model", "Seed", "float32", "bfloat16", "Difference", "Target")
    with tempfile.TemporaryDirectory() as scratch:
        for model in options.models:
            compare(model, options.seeds, options.results or Path(scratch), options.quick)


if __name__ == "__main__":
    main()
