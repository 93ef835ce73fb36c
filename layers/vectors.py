"""LLVM vectors of float32, for kernels that Numba compiles.

Numba's cache watches only a kernel's own file, so touch that after a change here.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

FAST = ("reassoc", "contract")
_WORD = ir.IntType(32)


class Vector:
    """`size` neighbours on an array's last axis, where `index` counts in such stretches.

    They are read and written as float32. An int16 array holds the bits of bfloat16 numbers.
    """

    def __init__(
        self, context: Any, builder: Any, kind: Any, array: Any, index: list[Any], size: int
    ) -> None:
        *leading, stretch = index
        start = [*leading, builder.mul(stretch, stretch.type(size))]
        first = cgutils.get_item_pointer(
            context, builder, kind, context.make_array(kind)(context, builder, array), start
        )
        self.builder, self.bfloat16 = builder, kind.dtype == types.int16
        self.floats, self.words = ir.VectorType(ir.FloatType(), size), ir.VectorType(_WORD, size)
        self.stored = ir.VectorType(context.get_data_type(kind.dtype), size)
        self.address = builder.bitcast(first, self.stored.as_pointer())

    def read(self) -> Any:
        builder, numbers = self.builder, self.builder.load(self.address, align=2)
        if not self.bfloat16:
            return numbers
        return builder.bitcast(builder.shl(builder.zext(numbers, self.words), self.words(16)), self.floats)

    def write(self, numbers: Any) -> None:
        self.builder.store(self._rounded(numbers) if self.bfloat16 else numbers, self.address, align=2)

    def _rounded(self, numbers: Any) -> Any:
        """To the nearest bfloat16, and a tie to the even one, as PyTorch rounds."""
        builder, words = self.builder, self.words
        bits = builder.bitcast(numbers, words)
        is_odd = builder.and_(builder.lshr(bits, words(16)), words(1))
        upper = builder.lshr(builder.add(bits, builder.add(is_odd, words(0x7FFF))), words(16))
        is_nan = builder.fcmp_unordered("uno", numbers, numbers)  # the carry could turn it into a number
        return builder.trunc(builder.select(is_nan, words(0x7FC0), upper), self.stored)


def add_up_runs(builder: Any, terms: Any, runs: int) -> Any:
    """The sums of `runs` equal runs of `terms`. Folding all of them at once keeps the vectors full."""
    if runs == 1:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), terms.type])
        name = f"llvm.vector.reduce.fadd.v{terms.type.count}f32"
        add_up = cgutils.get_or_insert_function(builder.module, kind, name)
        return _as_vector(builder, builder.call(add_up, [ir.FloatType()(-0.0), terms], fastmath=FAST))
    while (length := terms.type.count // runs) > 1:
        parts = next(count for count in range(2, length + 1) if length % count == 0)
        places = np.arange(runs * length).reshape(runs, parts, -1).swapaxes(0, 1)
        slices = [_pick(builder, terms, own) for own in places]
        terms = reduce(builder.fadd, slices)
    return terms


def repeat_each(builder: Any, numbers: Any, times: int) -> Any:
    """Each entry of a vector, or a lone number, `times` in a row."""
    if not isinstance(numbers.type, ir.VectorType):
        numbers = _as_vector(builder, numbers)
    return _pick(builder, numbers, np.arange(numbers.type.count).repeat(times))


def _as_vector(builder: Any, number: Any) -> Any:
    return builder.insert_element(ir.VectorType(number.type, 1)(None), number, _WORD(0))


def _pick(builder: Any, vector: Any, places: np.ndarray) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_WORD, places.size)(places.ravel().tolist()))
