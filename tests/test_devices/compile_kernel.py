"""Compile the kernel of Soft-DTW and DILATE for each compute capability given, such as 75, without a GPU."""

import inspect
import sys

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from distdf.losses._alignment_triton import recursions

TABLES = dict.fromkeys(["costs", "totals", "ups", "lefts", "delays", "terms"], "*fp64")
SCALARS = dict.fromkeys(["rate", "shape_weight", "gain"], "fp32")


def source_for(**constants):
    if "constexprs" in inspect.signature(ASTSource).parameters:
        return ASTSource(recursions, TABLES | SCALARS | dict.fromkeys(constants, "constexpr"), constants)
    place = recursions.arg_names.index  # before Triton 3.3
    signature = {place(name): kind for name, kind in (TABLES | SCALARS).items()}
    return ASTSource(recursions, signature, {place(name): value for name, value in constants.items()})


for capability in sys.argv[1:]:
    for steps, lanes, warps, with_delay in [(1, 1, 1, False), (96, 128, 4, False), (720, 1024, 16, True)]:
        kernel = triton.compile(
            source_for(STEPS=steps, LANES=lanes, WITH_DELAY=with_delay),
            target=GPUTarget("cuda", int(capability), 32),
            options={"num_warps": warps, "num_stages": 1},
        )
        code = kernel.asm["ptx"]
        # A load through the read-only cache would miss what other threads have written.
        assert kernel.asm["cubin"] and "bar.sync" in code and "ld.global.nc" not in code
        print(f"sm_{capability}, {steps} steps: {len(kernel.asm['cubin']):,} bytes")
