"""An unmodified Time-Series-Library model file, presented as one of our models."""

import argparse
import ast
import contextlib
import dataclasses
import functools
import inspect
import keyword
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import torch
from torch import Tensor

from distdf._missing_packages import install_hint
from distdf.exp.errors import UsageError
from distdf.exp.settings.upstream.calling import CudaMeans, caller, takes_cycle
from distdf.exp.settings.upstream.checkout import Checkout, literal
from distdf.exp.settings.upstream.commands import LONG_TERM, MODEL_DEFAULTS, RUNNER_FLAGS, ZERO_SHOT
from distdf.exp.settings.upstream.syntax import flags_read_in
from distdf.models import Context, Forecaster, ModelSpec, Shape

_FREQ_OF_MARKS = {1: "m", 2: "w", 3: "d", 4: "h", 5: "t", 6: "s"}


def is_upstream_file(name: str) -> bool:
    """Whether `name` is a file that mentions neither of the two things that ours are made of."""
    try:
        return _is_upstream_source(Path(name).expanduser().read_bytes())
    except (OSError, SyntaxError, ValueError):
        return False  # our loader reports these


@functools.lru_cache(64)  # a sweep asks for each run
def _is_upstream_source(source: bytes) -> bool:
    return not any(
        "Forecaster" in (getattr(node, "id", None), getattr(node, "attr", None))
        or (isinstance(node, ast.ClassDef) and node.name == "Options")
        for node in ast.walk(ast.parse(source))
    )


class UpstreamModel(Forecaster):
    """Calls `Model(configs)` as upstream's runner does."""

    source = "a Time-Series-Library model file"
    mixes_channels = uses_marks = True  # unknown, so assume the most
    checkout: Checkout
    network_class: Any
    order: Tensor | None
    order_undone: Tensor | None

    def __init__(self, options: Any, shape: Shape, run_flags: Mapping[str, Any] | None = None) -> None:
        super().__init__(options, shape)
        own = {
            name: list(value) if isinstance(value, tuple) else value for name, value in vars(options).items()
        }
        source, run_flags = self.checkout.source(), run_flags or {}
        self.label_len = min(options.label_len, shape.seq_len)
        # Their pretrained models load their own weights, and answer to that task's name alone.
        self.is_pretrained = run_flags.get("train_epochs") == 0 and ZERO_SHOT in source
        sizes = {
            "task_name": ZERO_SHOT if self.is_pretrained else LONG_TERM,
            "seq_len": shape.seq_len,
            "pred_len": shape.pred_len,
            "label_len": self.label_len,
            "enc_in": shape.channels,
            "dec_in": options.dec_in or shape.channels,
            "c_out": options.c_out or shape.channels,
            "freq": _FREQ_OF_MARKS.get(shape.marks, "h"),
        }
        self.configs = _Configs(**{**run_flags, **own, **sizes})
        self._names_cuda = bool(re.search(r"""\.cuda\(|["']cuda""", source))
        with self._running(run_flags.get("device", torch.device("cpu"))):
            self.network = self.network_class(self.configs).float()
        weights = [weight.numel() for weight in self.network.parameters()]
        if weights and not any(weights):
            raise UsageError(f"All weights of {self.checkout.model_file} are empty. Check its sizes' flags.")
        self._call = caller(self._theirs, self.checkout.model_file.stem)
        self._cycle = getattr(options, "cycle", None) or shape.season
        if takes_cycle(self._theirs):
            self.configs.names_read.add("cycle")  # for it, on its loader's behalf
        self._keeps_output = "outputs" in run_flags.get("waive", ())
        self.capturable = getattr(self._theirs, "capturable", False)
        self.has_penalty = inspect.ismethod(getattr(self._theirs, "penalty", None))
        self.output: Any = None  # all that the last training call returned, for a training method
        # Their loaders move the target to the last channel, and some models count on it.
        order = torch.tensor(sorted(range(shape.channels), key=shape.targets.__contains__))
        self.register_buffer("order", order if options.targets_last else None, False)
        self.register_buffer("order_undone", order.argsort() if options.targets_last else None, False)

    def forward(self, history: Tensor, context: Context) -> Tensor:
        start, pred_len = self.shape.seq_len - self.label_len, self.shape.pred_len
        # They use views and write in place.
        history = _reordered(history, self.order).clone(memory_format=torch.contiguous_format)
        decoder_input = torch.cat(
            [history[:, start:], history.new_zeros(len(history), pred_len, history.shape[2])], 1
        )
        marks, future_marks = None, None
        if self.shape.marks:
            marks = context.history_marks.contiguous()
            future_marks = torch.cat([marks[:, start:], context.horizon_marks], dim=1)
        inputs = {"history": history, "marks": marks, "decoder": decoder_input, "decoder_marks": future_marks}
        inputs |= {"position": context.position, "cycle": context.position % self._cycle}
        with self._running(history.device):
            output = self._call(self._theirs, inputs | {"training": self.training})
        if output is None:
            raise UsageError(
                f"{self.checkout.model_file} returns nothing for the task {self.configs.task_name}. "
                f"If it is a pretrained model, give --task_name {ZERO_SHOT} or --train_epochs 0."
            )
        forecast, *more = output if isinstance(output, tuple | list) else [output]
        is_expected = self._keeps_output or self.has_penalty or self.options.output_attention
        if self.training and not is_expected and any(part is not None for part in more):
            raise UsageError(
                f"{self.checkout.model_file} returns more than a forecast, which its loop may train on. "
                "Give a --method whose training_step reads self.model.output, or the model a penalty(), "
                "or --waive outputs."
            )
        self.output = output if self.training and self._keeps_output else None
        forecast = forecast[:, -pred_len:].to(history.device)
        # With --features MS --c_out 1, the one output stands for whichever channel is the target.
        forecast = forecast.expand(-1, -1, self.shape.channels) if forecast.shape[-1] == 1 else forecast
        return _reordered(forecast, self.order_undone)

    def penalty(self) -> Tensor | None:
        if not self.has_penalty:
            return None
        with _blaming(self.checkout), self.checkout.active():
            return self._theirs.penalty()

    @property
    def _theirs(self) -> Any:
        return self.network.network if isinstance(self.network, Given) else self.network

    @contextlib.contextmanager
    def _running(self, device: torch.device) -> Iterator[None]:
        moved = CudaMeans(device) if self._names_cuda and device.type != "cuda" else contextlib.nullcontext()
        with _blaming(self.checkout), self.checkout.active(), moved:
            yield


class Given(torch.nn.Module):
    """Holds a module that was given from Python. Its weights are stored under this level."""

    def __init__(self, network: torch.nn.Module) -> None:
        super().__init__()
        self.network = network


def _reordered(series: Tensor, order: Tensor | None) -> Tensor:
    """A wrong number of channels passes, for the check that names it."""
    return series if order is None or series.shape[-1] != len(order) else series.index_select(-1, order)


def load_upstream_model(
    name: str, extra_flags: Mapping[str, Any], reserved: set[str], folder: Path | None
) -> ModelSpec:
    """Its options are upstream's, its checkout's and `extra_flags`, less the `reserved` names."""
    path = Path(name).expanduser().resolve()
    checkout = Checkout(path, folder)
    with _blaming(checkout):
        module = checkout.import_model()
    network_class = getattr(module, "Model", None) or getattr(module, path.stem, None)
    if network_class is None:
        raise UsageError(f"{path} defines no class `Model`.")
    return as_upstream_model(network_class, checkout, extra_flags, reserved)


def as_upstream_model(
    build: Callable[[Any], Any], checkout: Checkout, extra_flags: Mapping[str, Any], reserved: set[str]
) -> ModelSpec:
    # Their run.py's sizes belong to its default data set; ours come from the data.
    defaults = {**MODEL_DEFAULTS, **checkout.runner(extra_flags)[1], "c_out": None, "dec_in": None}
    reserved = reserved - (RUNNER_FLAGS & flags_read_in(checkout.source())) | {"targets_last"}
    fields = [
        _field(flag, defaults.get(flag), extra_flags.get(flag))
        for flag in {**defaults, **extra_flags}
        if flag.isidentifier()
        and not keyword.iskeyword(flag)
        and (flag not in reserved or flag == "label_len")
    ]
    moved = Annotated[bool | None, "show the model its targets as the last channels (default: with MS)"]
    fields.append(("targets_last", moved, dataclasses.field(default=None)))
    options = dataclasses.make_dataclass("Options", fields, frozen=True, namespace={"__post_init__": _check})
    model = type("Model", (UpstreamModel,), {"checkout": checkout, "network_class": staticmethod(build)})
    return ModelSpec(checkout.model_file.stem, options, model, checkout.model_file)


def _check(options: Any) -> None:
    if options.embed != "timeF":
        raise UsageError(
            f"--embed {options.embed} needs integer marks, which are not offered here. Use timeF."
        )


def _field(name: str, default: Any, given: Any) -> tuple[str, Any, Any]:
    """A dataclass field, typed after its default or else after the value given."""
    default = tuple(default) if isinstance(default, list) else default
    example = given if default in (None, ()) else default
    many = isinstance(example, list | tuple)
    items = [literal(item) for item in (example if many else [example])]
    if isinstance(default, str):
        items = [default]
    kinds = {type(item) for item in items}
    kind: Any = float if kinds == {int, float} else kinds.pop() if len(kinds) == 1 else str
    if kind not in (int, float, bool):
        kind = int if name in ("c_out", "dec_in") else str
    hint = tuple[kind, ...] if many else kind
    if not isinstance(default, int | float | str | tuple):
        default = None
    return name, Annotated[hint | None, "passed to the model"], dataclasses.field(default=default)


class _Configs(argparse.Namespace):
    """The `configs` that their model reads. It notes what is read, so that a misspelt flag shows."""

    def __init__(self, **values: Any) -> None:
        super().__init__(**values, names_read=set())

    def __getattribute__(self, name: str) -> Any:
        object.__getattribute__(self, "__dict__").get("names_read", set()).add(name)
        return object.__getattribute__(self, name)


@contextlib.contextmanager
def _blaming(checkout: Checkout) -> Iterator[None]:
    """Report a failure in their code as their code's."""
    try:
        yield
    except (MemoryError, torch.OutOfMemoryError):
        raise
    except Exception as error:
        if isinstance(error, AttributeError) and isinstance(error.obj, _Configs):
            raise UsageError(
                f"{checkout.model_file} reads configs.{error.name}. Give --{error.name}."
            ) from error
        cause = f"{type(error).__name__}: {error}{install_hint(error)}"
        raise UsageError(f"{checkout.model_file} failed: {cause}") from error
