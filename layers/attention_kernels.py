"""The two products of attention, compiled for sequences of a few tokens.

A matrix library pays a call and a layout copy for each of the thousands of tiny products. These loops read
the heads where the projection left them. Tokens are [batch, token, lane, head * feature], in float32 or
bfloat16. Pairs are [batch, lane, token of `right`, token of `left`, head], in float32 as all sums are.
Every last axis is contiguous.
"""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
import torch
from numba.core import cgutils, types
from numba.extending import intrinsic

from distdf import _jit

from . import vectors
from .vectors import FAST, Vector, add_up_runs, repeat_each

_VECTORS = zlib.crc32(Path(vectors.__file__).read_bytes())  # Numba's cache watches this file alone
TOKENS = types.Array(types.float32, 4, "A")
BFLOAT16_TOKENS = types.Array(types.int16, 4, "A")  # their bits: NumPy has no such type
PAIRS = types.Array(types.float32, 5, "A")
INDEX = types.UniTuple(types.intp, 5)
WIDEST_GROUP = 256  # features of the heads that are taken together; more would not stay in registers

# Numba's vectoriser gives up on loops as short as a head, so the innermost steps are written as vectors.
vector_step: Callable[..., Any] = intrinsic(prefer_literal=True)


@vector_step
def _dots(
    typing: Any, left: Any, right: Any, pairs: Any, scale: Any, index: Any, width: Any, heads: Any
) -> Any:
    """pairs[j, i] = scale * (left[i] . right[j]), at `index` (batch, lane, j, i, group of `heads`)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, count, size = signature.args[1], heads.literal_value, heads.literal_value * width.literal_value
        b, lane, j, i, group = cgutils.unpack_tuple(builder, values[4])
        lefts = Vector(context, builder, kind, values[0], [b, i, lane, group], size).read()
        rights = Vector(context, builder, kind, values[1], [b, j, lane, group], size).read()
        sums = add_up_runs(builder, builder.fmul(lefts, rights, flags=FAST), count)
        scaled = builder.fmul(sums, repeat_each(builder, values[3], count))
        Vector(context, builder, PAIRS, values[2], [b, lane, j, i, group], count).write(scaled)

    return types.void(left, right, PAIRS, types.float32, INDEX, width, heads), generate


@vector_step
def _weighted_sums(typing: Any, pairs: Any, right: Any, left: Any, index: Any, width: Any, heads: Any) -> Any:
    """left[i] = the sum over j < n of pairs[j, i] * right[j], at `index` (batch, lane, n, i, group)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, count, size = signature.args[1], heads.literal_value, heads.literal_value * width.literal_value
        b, lane, tokens, i, group = cgutils.unpack_tuple(builder, values[3])
        result = Vector(context, builder, kind, values[2], [b, i, lane, group], size)
        total = cgutils.alloca_once(builder, result.floats)
        builder.store(result.floats(None), total)
        with cgutils.for_range(builder, tokens) as loop:
            j = loop.index
            weights = Vector(context, builder, PAIRS, values[0], [b, lane, j, i, group], count).read()
            rights = Vector(context, builder, kind, values[1], [b, j, lane, group], size).read()
            term = builder.fmul(repeat_each(builder, weights, width.literal_value), rights, flags=FAST)
            builder.store(builder.fadd(builder.load(total), term, flags=FAST), total)
        result.write(builder.load(total))

    return types.void(PAIRS, right, left, INDEX, width, heads), generate


class Kernels(NamedTuple):
    compare: Callable[..., None]
    blend: Callable[..., None]


def kernels_for(width: int, heads: int = 1, bfloat16: bool = False) -> Kernels:
    """The kernels for `heads` heads of `width` features, on as many threads as PyTorch uses."""
    threads = torch.get_num_threads()
    parallel = threads > 1 and _shares_threads_with_torch()
    if parallel:
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    sizes = [size for size in (2, 4, 8) if heads % size == 0 and size * width <= WIDEST_GROUP]
    return _build(width, parallel, bfloat16, max(sizes, default=1))


@cache
def _shares_threads_with_torch() -> bool:
    """Whether Numba runs on GNU OpenMP, as PyTorch does. A second pool would fight for the cores."""
    if sys.platform != "linux":
        return False
    threads = torch.get_num_threads()
    numba.get_num_threads()  # starts the pool, which may reset the count that both libraries read
    torch.set_num_threads(threads)
    return numba.threading_layer() == "omp"


@cache
def _build(width: int, parallel: bool, bfloat16: bool, group: int) -> Kernels:
    tokens = BFLOAT16_TOKENS if bfloat16 else TOKENS

    def compare(left: Any, right: Any, scale: float, pairs: Any) -> None:
        """pairs[j, i] = scale * (left[i] . right[j])"""
        batch, lanes, rights, lefts, heads = pairs.shape
        for sequence in numba.prange(batch * lanes):
            b, lane = divmod(numba.intp(sequence), lanes)
            for nth in range(heads // group):
                for j in range(rights):
                    for i in range(lefts):
                        _dots(left, right, pairs, scale, (b, lane, j, i, nth), width, group)

    def blend(pairs: Any, right: Any, left: Any) -> None:
        """left[i] = the sum over j of pairs[j, i] * right[j]"""
        batch, lanes, rights, lefts, heads = pairs.shape
        for sequence in numba.prange(batch * lanes):
            b, lane = divmod(numba.intp(sequence), lanes)
            for nth in range(heads // group):
                for i in range(lefts):
                    _weighted_sums(pairs, right, left, (b, lane, rights, i, nth), width, group)

    def compiled(function: Callable[..., None], signature: Any) -> Callable[..., None]:
        # The name picks the cache file. In a shared file, two processes could mix up their entries.
        threading = "parallel" if parallel else "serial"
        function.__qualname__ = f"{function.__name__}_{group}x{width}_{tokens.dtype}_{threading}_{_VECTORS}"
        return _jit.compiled(function, signature, parallel=parallel)

    return Kernels(
        compiled(compare, types.void(tokens, tokens, types.float32, PAIRS)),
        compiled(blend, types.void(PAIRS, tokens, tokens)),
    )
