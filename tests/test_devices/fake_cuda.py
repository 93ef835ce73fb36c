"""Run every model and objective, forward and backward, on CUDA tensors that have no values.

They refuse to mix with CPU tensors, and take CUDA's rules for autocast. It is a program of its own because
such tensors must not stay in any cache.
"""

import contextlib
from collections import defaultdict

import torch
from torch._subclasses import FakeTensor, FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from distdf.exp.selftest import cases

GPU = torch.device("cuda:0")


class FakeCuda(TorchFunctionMode):
    """CPU tensors stay real. What is read back from the GPU is 0, which is valid as an index."""

    def __init__(self):
        super().__init__()
        self.fakes = FakeTensorMode(allow_non_fake_inputs=True)

    def __torch_function__(self, func, types, args=(), kwargs=None):
        if func is torch.autograd.grad:
            torch.set_autocast_enabled("cuda", False)
            with self.fakes, torch.no_grad():
                return differentiate(args[0][0], args[1])
        if func.__name__.startswith("fft_"):  # in half precision, cuFFT takes only powers of two
            assert args[0].dtype not in (torch.float16, torch.complex32)
        leaves = tree_leaves((args, kwargs))
        if args and isinstance(args[0], FakeTensor) and func.__name__ in ("cpu", "item", "__int__"):
            return func(torch.zeros(args[0].shape, dtype=args[0].dtype))
        on_gpu = any(
            isinstance(one, FakeTensor) or isinstance(one, torch.device) and one == GPU for one in leaves
        )
        with self.fakes if on_gpu else contextlib.nullcontext():
            return func(*args, **kwargs or {})


def differentiate(output, inputs):
    """`torch.autograd.grad`, node by node: its engine would ask the driver for a stream."""
    waiting, found = defaultdict(dict, {output.grad_fn: {0: torch.ones_like(output)}}), {}
    while waiting:
        node = max(waiting, key=lambda node: -1 if hasattr(node, "variable") else node._sequence_nr())
        received = waiting.pop(node)
        if hasattr(node, "variable"):
            found[id(node.variable)] = received[0]
            continue
        gradients = [received.get(place) for place in range(len(node._input_metadata))]
        results = getattr(node, "apply", node)(*gradients)
        results = results if isinstance(results, tuple) else (results,)
        if hasattr(node, "apply"):  # a function of ours also answers for what is no tensor
            results = [result for result in results if result is not None]
        edges = [edge for edge in node.next_functions if edge[0] or not hasattr(node, "apply")]
        for result, (earlier, place) in zip(results, edges, strict=True):
            if earlier and result is not None:
                wanted = earlier._input_metadata[place]
                assert result.device == GPU
                result = result.sum_to_size(wanted.shape).to(wanted.dtype)
                waiting[earlier][place] = result + waiting[earlier].get(place, 0)
    return [found.get(id(one)) for one in inputs]


def run(case, float16=False):
    print(case.name, "in float16" * float16, flush=True)
    compute = case.prepare(GPU)
    torch.set_autocast_enabled("cuda", float16)  # `torch.autocast` would turn itself off without a GPU
    assert (torch.ones(2, 2, device=GPU) @ torch.ones(2, 2, device=GPU)).itemsize == (2 if float16 else 4)
    results = compute()
    assert len(results) > 1 or case.name == "dropout"
    assert all(result.device == GPU for result in results)


def main():
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    training = [cases.model_case(case.name, training=True) for case in cases.model_cases()]
    with FakeCuda():
        try:
            torch.ones(2).to(GPU) + torch.ones(2)
        except RuntimeError:
            pass
        else:
            raise AssertionError("a CPU tensor would go unnoticed")
        for case in [*cases.block_cases(), *cases.model_cases(), *training, *cases.objective_cases()]:
            run(case)
        for case in training:
            run(case, float16=True)


if __name__ == "__main__":
    main()
