"""A second torch device with real values, which refuses what CUDA does. It needs torch 2.13.

Import it first, in a process of its own. Every run that does not ask for the CPU then takes it, with the code
paths of CUDA. `OPERATIONS` counts what was launched, and `WAITS` what would have made the host wait, by line.
Its rules are a reading of CUDA's. It has no autocast, streams, fused attention, Triton or memory limit.
"""

import collections
import importlib
import os
import sys

import torch
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("sim")
DEVICE = torch.device("sim:0")
OPERATIONS, WAITS = collections.Counter(), collections.Counter()
RECORDING = []
INDEXING = {"index", "index_put_", "index_put", "_index_put_impl_"}  # these may take an index from the host
WAITING = {
    "_local_scalar_dense",
    "nonzero",
    "masked_select",
    "_unique2",
    "unique_consecutive",
    "equal",
    "bincount",
    "is_nonzero",
}
WAITING |= {"_linalg_svd", "_linalg_eigh", "_linalg_check_errors"}
# CUDA takes a host tensor without axes as a number in pointwise operations, but not in these.
NO_HOST_SCALARS = {
    "stack",
    "cat",
    "clamp",
    "clamp_",
    "index_select",
    "gather",
    "_fused_adam_",
    "_fused_adamw_",
}
PRODUCTS = {"mm", "bmm", "addmm", "baddbmm", "mv", "addmv", "dot", "convolution"}
CPU_KERNELS = ("mkldnn", "_mkldnn", "_scaled_dot_product_flash_attention_for_cpu", "histogram")
OWNER = os.getpid()
aten, host_tensor = torch.ops.aten, torch.tensor


def caller():
    frame = sys._getframe(2)
    while frame and (frame.f_code.co_filename == __file__ or "site-packages" in frame.f_code.co_filename):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else "backward"


def is_device(device):
    if device is None or torch.device(device).type != "sim":
        return False
    if torch.device(device).index:
        raise RuntimeError(f"there is no second card, at {caller()}")
    return True


def with_tensors(index):
    if isinstance(index, tuple):
        return tuple(map(with_tensors, index))
    return host_tensor(index) if isinstance(index, list) else index


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, values):
        made = torch.Tensor._make_wrapper_subclass(
            cls,
            values.shape,
            strides=values.stride(),
            storage_offset=values.storage_offset(),
            dtype=values.dtype,
            device=DEVICE,
        )
        if values.is_conj():
            torch._C._set_conj(made, True)
            values = values.conj()
        if values.is_neg():
            torch._C._set_neg(made, True)
            values = values._neg_view()
        made.held = values
        return made

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return run(operation, args, kwargs or {})

    def __repr__(self):
        return f"OnDevice({self.held})"

    def tolist(self):
        WAITS[f"tolist {caller()}"] += 1
        return self.held.tolist()

    def numpy(self, *args, **kwargs):
        raise TypeError("a tensor on the device cannot become a NumPy array")

    __array__ = numpy

    def new_tensor(self, data, **kwargs):
        return torch.tensor(data, **{"dtype": self.dtype, "device": DEVICE, **kwargs})

    def __getitem__(self, index):
        return torch._C.TensorBase.__getitem__(self, with_tensors(index))

    def __setitem__(self, index, value):
        value = value if isinstance(value, torch.Tensor) else host_tensor(value, dtype=self.dtype)
        torch._C.TensorBase.__setitem__(self, with_tensors(index), value)


def unwrapped(tensor):
    if not isinstance(tensor, OnDevice):
        return tensor
    values = tensor.held.conj() if tensor.is_conj() else tensor.held
    return values._neg_view() if tensor.is_neg() else values


def obstacle(name, args, kwargs, tensors):
    """Why CUDA would refuse an operation that runs on it, apart from a plain mix of devices."""
    has_host_scalar = any(not isinstance(tensor, OnDevice) and not tensor.ndim for tensor in tensors)
    out = kwargs.get("out")
    if os.getpid() != OWNER:
        return "runs in a fork"
    if (name in NO_HOST_SCALARS and has_host_scalar) or (out is not None and not isinstance(out, OnDevice)):
        return "mixes devices"
    if any(isinstance(leaf, torch.Generator) for leaf in tree_leaves((args, kwargs))):
        return "draws from the host's generator"
    if name in PRODUCTS and not (tensors[0].is_floating_point() or tensors[0].is_complex()):
        return "multiplies integers"
    if name.startswith(CPU_KERNELS):
        return "has a kernel for the CPU only"
    if name in ("median", "nanmedian") and args[1:] and torch.are_deterministic_algorithms_enabled():
        return "has no deterministic kernel"
    return None


def run(operation, args, kwargs):
    name = operation.overloadpacket.__name__
    tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    there = [tensor for tensor in tensors if isinstance(tensor, OnDevice)]
    here = [tensor for tensor in tensors if not isinstance(tensor, OnDevice) and tensor.ndim]
    ends_there, waits = bool(there), name in WAITING and bool(there)
    if kwargs.get("device") is not None:
        ends_there, kwargs = is_device(kwargs["device"]), {**kwargs, "device": torch.device("cpu")}
    if (there or ends_there) and (reason := obstacle(name, args, kwargs, tensors)):
        raise RuntimeError(f"{name} {reason} at {caller()}")
    writes_here = (
        name.endswith("_") and isinstance(args[0], torch.Tensor) and not isinstance(args[0], OnDevice)
    )
    if name == "_to_copy":
        waits = ends_there != bool(there) and not (ends_there and kwargs.get("non_blocking"))
    elif name == "copy_":
        ends_there = isinstance(args[0], OnDevice)
        waits = ends_there != isinstance(args[1], OnDevice) and bool(args[1].ndim or not ends_there)
        waits &= not (ends_there and any(args[2:]))  # non_blocking
    elif (
        name in INDEXING
        and isinstance(args[0], OnDevice)
        and (len(args) < 3 or isinstance(args[2], OnDevice) or not args[2].ndim)
    ):
        waits = bool(here) or any(index is not None and index.dtype == torch.bool for index in args[1])
    elif there and (here or writes_here) and name != "_has_compatible_shallow_copy_type":
        raise RuntimeError(f"{name} mixes devices at {caller()}")
    if waits:
        WAITS[f"{name} {caller()}"] += 1
    launches = not operation.is_view and not name.startswith(
        ("empty", "new_empty", "_unsafe_view", "_local_scalar")
    )
    OPERATIONS[name] += launches
    values = tree_map(unwrapped, (args, kwargs))
    result = operation(*values[0], **values[1])
    if RECORDING and (there or ends_there):
        if waits or (here and name in ("_to_copy", "copy_")):
            raise RuntimeError(f"{name} waits or copies from the host during a capture, at {caller()}")
        if launches and torch.Tag.inplace_view not in operation.tags:
            RECORDING[0].append((operation, *tree_map(as_it_is, (*values, result))))
    if torch.Tag.inplace_view in operation.tags and isinstance(args[0], OnDevice):
        reshape_wrapper(operation, args, kwargs)
        return args[0]
    written = {id(tensor.held): tensor for tensor in there} if operation._schema.is_mutable else {}

    def wrapped(value):
        if not (isinstance(value, torch.Tensor) and ends_there):
            return value
        return written[id(value)] if id(value) in written else OnDevice(value)

    return tree_map(wrapped, result)


def as_it_is(value):
    """The same memory, in the shape that it has now."""
    return value.detach() if isinstance(value, torch.Tensor) else value


def record(compute):
    """As a CUDA graph: a replay repeats the device's operations on the same memory, and runs no Python."""
    compute()
    RECORDING.append(operations := [])
    try:
        outputs = compute()
    finally:
        RECORDING.clear()

    @torch.no_grad()
    def replay():
        OPERATIONS["replay"] += 1
        for operation, args, kwargs, result in operations:
            for fixed, new in zip(tree_leaves(result), tree_leaves(operation(*args, **kwargs)), strict=True):
                if isinstance(fixed, torch.Tensor) and fixed.data_ptr() != new.data_ptr():
                    fixed.copy_(new)

    return replay, outputs


def reshape_wrapper(operation, args, kwargs):
    with torch.utils._mode_utils.no_dispatch():
        before = torch._C._meta_in_tls_dispatch_include()
        torch._C._set_meta_in_tls_dispatch_include(True)
        try:
            operation(*args, **kwargs)
        finally:
            torch._C._set_meta_in_tls_dispatch_include(before)


def through_host(make):
    return lambda data, *args, device=None, **kwargs: (
        make(data, *args, **kwargs).to(device)
        if is_device(device)
        else make(data, *args, device=device, **kwargs)
    )


library = torch.library.Library("aten", "IMPL")
for factory in (
    *(
        aten.empty.memory_format,
        aten.empty_strided.default,
        aten.zeros.default,
        aten.randperm.default,
        aten.linspace.default,
    ),
    *(
        aten.arange.default,
        aten.arange.start,
        aten.arange.start_step,
        aten.eye.default,
        aten.eye.m,
        aten.triu_indices.default,
    ),
):
    library.impl(factory, lambda *args, factory=factory, **kwargs: run(factory, args, kwargs), "PrivateUse1")
torch.tensor, torch.as_tensor = through_host(torch.tensor), through_host(torch.as_tensor)
torch.__future__.set_swap_module_params_on_conversion(True)
torch.sim.get_rng_state = lambda device=None: torch.get_rng_state()
torch.sim.set_rng_state = lambda state, device=None: None
torch.sim.get_amp_supported_dtype = lambda: [torch.float16, torch.bfloat16]

from distdf import _devices  # noqa: E402
from distdf.exp.training import hardware  # noqa: E402

_devices._BY_TYPE["sim"], _devices._PLAIN_BY_TYPE["sim"] = _devices.CUDA, _devices.PLAIN
explain = hardware.explain_device
hardware.explain_device = lambda name, gpu=None: (
    explain(name) if name == "cpu" else hardware.Choice(DEVICE, "a stand-in")
)
importlib.import_module("distdf.exp.training.graphs").record = record  # which imports `explain_device`
