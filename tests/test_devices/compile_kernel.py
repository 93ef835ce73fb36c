"""Compile the kernel of Soft-DTW and DILATE for a compute capability, such as 75, without a GPU.

It goes the way of a real call, with a stand-in for the driver, and stops short of the launch.
"""

import sys
from unittest import mock

import torch
import triton
from triton.backends.compiler import GPUTarget

from distdf.losses._alignment_triton import align, recursions

driver = mock.Mock()
driver.get_current_target.return_value = GPUTarget("cuda", int(sys.argv[1]), 32)
driver.get_current_device.return_value = 0
triton.runtime.driver.set_active(driver)
run, kernels = recursions.run, []
recursions.run = lambda *arguments, **options: kernels.append(run(*arguments, **options | {"warmup": True}))

for steps, shape_weight in [(1, None), (96, None), (720, 0.5)]:
    align(torch.empty(2, steps, steps, dtype=torch.float64), 0.1, shape_weight)
    code = kernels.pop().asm
    # A load through the read-only cache would miss what other threads have written.
    assert "bar.sync" in code["ptx"] and "ld.global.nc" not in code["ptx"]
    print(f"sm_{sys.argv[1]}, {steps} steps: {len(code['cubin']):,} bytes")
