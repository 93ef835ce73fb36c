"""The two products of attention, compiled for sequences of a few tokens.

A matrix library pays a call and a layout copy for each of the thousands of tiny products. These loops read
the heads where the projection left them. Tokens are float32 [batch, token, lane, head * feature] with a
contiguous last axis; pairs are [batch, lane, token of `right`, token of `left`, head].
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import torch
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

TOKENS = types.Array(types.float32, 4, "A")
PAIRS = types.Array(types.float32, 5, "A")
INDEX = types.UniTuple(types.intp, 5)
FAST = ("reassoc", "contract")

# Numba's vectoriser gives up on loops as short as a head, so the innermost steps are written as vectors.
vector_step: Callable[..., Any] = intrinsic(prefer_literal=True)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: list[Any]) -> Any:
    return cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), index
    )


def _head(context: Any, builder: Any, tokens: Any, index: list[Any], width: int) -> Any:
    """The address of the features of head `index`, as one vector."""
    *token, head = index
    first = _address(context, builder, TOKENS, tokens, [*token, builder.mul(head, head.type(width))])
    return builder.bitcast(first, ir.VectorType(ir.FloatType(), width).as_pointer())


@vector_step
def _dot(typing: Any, left: Any, right: Any, index: Any, width: Any) -> Any:
    """left[i] . right[j], at `index` (batch, lane, j, i, head)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = width.literal_value
        b, lane, j, i, head = cgutils.unpack_tuple(builder, values[2])
        lefts = builder.load(_head(context, builder, values[0], [b, i, lane, head], size), align=4)
        rights = builder.load(_head(context, builder, values[1], [b, j, lane, head], size), align=4)
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), lefts.type])
        add_up = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{size}f32")
        return builder.call(
            add_up, [ir.FloatType()(-0.0), builder.fmul(lefts, rights, flags=FAST)], fastmath=FAST
        )

    return types.float32(TOKENS, TOKENS, INDEX, width), generate


@vector_step
def _weighted_sum(typing: Any, pairs: Any, right: Any, left: Any, index: Any, width: Any) -> Any:
    """left[i] = the sum over j < n of pairs[j, i] * right[j], at `index` (batch, lane, n, i, head)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = width.literal_value
        b, lane, count, i, head = cgutils.unpack_tuple(builder, values[3])
        zeros, lane_numbers = ir.VectorType(ir.FloatType(), size)(None), ir.VectorType(ir.IntType(32), size)
        total = cgutils.alloca_once(builder, zeros.type)
        builder.store(zeros, total)
        with cgutils.for_range(builder, count) as loop:
            weight = builder.load(
                _address(context, builder, PAIRS, values[0], [b, lane, loop.index, i, head])
            )
            weights = builder.insert_element(zeros, weight, ir.IntType(32)(0))
            weights = builder.shuffle_vector(weights, zeros, lane_numbers(None))
            term = builder.load(
                _head(context, builder, values[1], [b, loop.index, lane, head], size), align=4
            )
            builder.store(
                builder.fadd(builder.load(total), builder.fmul(weights, term, flags=FAST), flags=FAST), total
            )
        builder.store(
            builder.load(total), _head(context, builder, values[2], [b, i, lane, head], size), align=4
        )

    return types.void(PAIRS, TOKENS, TOKENS, INDEX, width), generate


class Kernels(NamedTuple):
    compare: Callable[..., None]
    blend: Callable[..., None]


def kernels_for(width: int) -> Kernels:
    """The kernels for heads of `width` features, on as many threads as PyTorch uses."""
    threads = torch.get_num_threads()
    parallel = threads > 1 and _shares_threads_with_torch()
    if parallel:
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    return _build(width, parallel)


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
def _build(width: int, parallel: bool) -> Kernels:
    def compare(left: Any, right: Any, scale: float, pairs: Any) -> None:
        """pairs[j, i] = scale * (left[i] . right[j])"""
        batch, lanes, rights, lefts, heads = pairs.shape
        for sequence in numba.prange(batch * lanes):
            b, lane = divmod(numba.intp(sequence), lanes)
            for head in range(heads):
                for j in range(rights):
                    for i in range(lefts):
                        pairs[b, lane, j, i, head] = scale * _dot(left, right, (b, lane, j, i, head), width)

    def blend(pairs: Any, right: Any, left: Any) -> None:
        """left[i] = the sum over j of pairs[j, i] * right[j]"""
        batch, lanes, rights, lefts, heads = pairs.shape
        for sequence in numba.prange(batch * lanes):
            b, lane = divmod(numba.intp(sequence), lanes)
            for head in range(heads):
                for i in range(lefts):
                    _weighted_sum(pairs, right, left, (b, lane, rights, i, head), width)

    def compiled(function: Callable[..., None], signature: Any) -> Callable[..., None]:
        # The name picks the cache file. In a shared file, two processes could mix up their entries.
        function.__qualname__ = f"{function.__name__}_{width}_{'parallel' if parallel else 'serial'}"
        try:
            return numba.njit(signature, parallel=parallel, cache=True)(function)
        except (RuntimeError, OSError):  # no folder is writable for the cache
            return numba.njit(signature, parallel=parallel)(function)

    return Kernels(
        compiled(compare, types.void(TOKENS, TOKENS, types.float32, PAIRS)),
        compiled(blend, types.void(PAIRS, TOKENS, TOKENS)),
    )
