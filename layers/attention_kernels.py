"""The two products of attention, compiled for sequences of a few tokens.

A matrix library pays a call and a layout copy for each of the thousands of tiny products. These loops read
the heads where the projection left them. Tokens are float32 [batch, token, lane, head * feature] with a
contiguous last axis; pairs are [batch, lane, token of `right`, token of `left`, head].
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

TOKENS = types.Array(types.float32, 4, "A")
PAIRS = types.Array(types.float32, 5, "A")
FAST = ("reassoc", "contract")


def _head_pointer(context: Any, builder: Any, tokens: Any, index: Any, width: int) -> Any:
    """The address of `width` floats from `tokens[index]` on, as one vector."""
    array = context.make_array(TOKENS)(context, builder, tokens)
    first = cgutils.get_item_pointer(context, builder, TOKENS, array, cgutils.unpack_tuple(builder, index))
    return builder.bitcast(first, ir.VectorType(ir.FloatType(), width).as_pointer())


def _load_head(context: Any, builder: Any, tokens: Any, index: Any, width: int) -> Any:
    return builder.load(_head_pointer(context, builder, tokens, index, width), align=4)


# Numba's vectoriser gives up on loops as short as a head, so these two steps are written as vectors.
@intrinsic(prefer_literal=True)
def _dot(typing: Any, left: Any, left_index: Any, right: Any, right_index: Any, width: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = width.literal_value
        factors = [_load_head(context, builder, *values[start : start + 2], size) for start in (0, 2)]
        products = builder.fmul(*factors, flags=FAST)
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), products.type])
        add_up = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{size}f32")
        return builder.call(add_up, [ir.FloatType()(-0.0), products], fastmath=FAST)

    return types.float32(TOKENS, left_index, TOKENS, right_index, width), generate


@intrinsic(prefer_literal=True)
def _add_scaled(
    typing: Any, total: Any, total_index: Any, term: Any, term_index: Any, weight: Any, first: Any, width: Any
) -> Any:
    """`total += weight * term` over one head; the `first` term overwrites."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = width.literal_value
        vector = ir.VectorType(ir.FloatType(), size)
        everywhere = ir.VectorType(ir.IntType(32), size)(None)
        weights = builder.insert_element(vector(None), values[4], ir.IntType(32)(0))
        weights = builder.shuffle_vector(weights, weights, everywhere)
        scaled = builder.fmul(weights, _load_head(context, builder, *values[2:4], size), flags=FAST)
        target = _head_pointer(context, builder, *values[:2], size)
        with builder.if_else(values[5]) as (overwrite, accumulate):
            with overwrite:
                builder.store(scaled, target, align=4)
            with accumulate:
                builder.store(
                    builder.fadd(builder.load(target, align=4), scaled, flags=FAST), target, align=4
                )

    return types.void(TOKENS, total_index, TOKENS, term_index, types.float32, types.boolean, width), generate


class Kernels(NamedTuple):
    compare: Callable[..., None]
    blend: Callable[..., None]


@cache
def kernels_for(width: int) -> Kernels:
    """The kernels for heads of `width` features. They are compiled once, and then read from disk."""

    def compare(left: Any, right: Any, scale: float, pairs: Any) -> None:
        """pairs[j, i] = scale * (left[i] . right[j])"""
        batch, lanes, rights, lefts, heads = pairs.shape
        for b in range(batch):
            for lane in range(lanes):
                for j in range(rights):
                    for i in range(lefts):
                        for head in range(heads):
                            start = head * width
                            product = _dot(left, (b, i, lane, start), right, (b, j, lane, start), width)
                            pairs[b, lane, j, i, head] = scale * product

    def blend(pairs: Any, right: Any, left: Any) -> None:
        """left[i] = the sum over j of pairs[j, i] * right[j]"""
        batch, lanes, rights, lefts, heads = pairs.shape
        for b in range(batch):
            for lane in range(lanes):
                for j in range(rights):
                    for i in range(lefts):
                        for head in range(heads):
                            start, weight = head * width, pairs[b, lane, j, i, head]
                            target, source = (b, i, lane, start), (b, j, lane, start)
                            _add_scaled(left, target, right, source, weight, j == 0, width)

    return Kernels(
        _compile(compare, width, types.void(TOKENS, TOKENS, types.float32, PAIRS)),
        _compile(blend, width, types.void(PAIRS, TOKENS, TOKENS)),
    )


def _compile(function: Callable[..., None], width: int, signature: Any) -> Callable[..., None]:
    # The name picks the cache file. In a shared file, two processes could mix up their widths' entries.
    function.__qualname__ = f"{function.__name__}_{width}"
    try:
        return numba.njit(signature, cache=True, nogil=True)(function)
    except (RuntimeError, OSError):  # no folder is writable for the cache
        return numba.njit(signature, nogil=True)(function)
