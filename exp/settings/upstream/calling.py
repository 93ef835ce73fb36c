"""Calling another's `forward`: what each parameter is given, and where its hard-coded device leads."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from distdf.exp.errors import UsageError

_UPSTREAM = ("history", "marks", "decoder", "decoder_marks")
# What a parameter is given, by the words of its name. The first match counts.
_WORDS = {
    "nothing": {"mask", "masks"},
    "marks": {"mark", "marks", "stamp", "timestamp"},
    "decoder": {"dec", "decoder"},
    "cycle": {"cycle"},
    "position": {"position"},
    "training": {"training", "train"},
    "label": {"y", "label", "labels", "target", "targets", "true", "future"},
}


def _parameters(network: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(getattr(network, "forward", network)).parameters.values())


def takes_cycle(network: Any) -> bool:
    return any(_role(own.name) == "cycle" for own in _parameters(network))


def caller(network: Any, name: str) -> Callable[[Any, Mapping[str, Any]], Any]:
    """A function of the network and of inputs by role, which calls it as the signature of `forward` asks.

    A parameter for the label gets None, and an optional one that we cannot name keeps its default.
    """
    parameters = _parameters(network)
    named = [own for own in parameters if own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD)]
    roles = [_role(own.name) for own in named]
    takes_all = any(own.kind is own.VAR_POSITIONAL for own in parameters) or len(named) >= len(_UPSTREAM)
    usual = [("marks", None), ("decoder", "label", None), ("decoder_marks", None)]
    agrees = all(role in allowed for role, allowed in zip(roles[1:], usual, strict=False))
    in_order = _UPSTREAM if takes_all and agrees else _UPSTREAM[:1]
    by_name = {}
    for own, role in list(zip(named, roles, strict=True))[len(in_order) :]:
        if role not in (None, "nothing", "label") or (role == "label" and own.default is own.empty):
            by_name[own.name] = role
        elif own.default is own.empty:
            raise UsageError(
                f"The forward of {name} needs `{own.name}`, which its own loop makes. Wrap the model in a "
                "file that supplies it, as docs/forks.md shows."
            )
    return lambda module, inputs: module(
        *(inputs[role] for role in in_order), **{key: inputs.get(str(role)) for key, role in by_name.items()}
    )


def _role(name: str) -> str | None:
    words = set(name.lower().split("_"))
    role = next((role for role, own in _WORDS.items() if words & own), None)
    return "decoder_marks" if role == "marks" and words & (_WORDS["decoder"] | _WORDS["label"]) else role


class CudaMeans(TorchFunctionMode):
    """Within it, `.cuda()` and "cuda" lead to `device`."""

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self.device = device

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is Tensor.cuda:
            return args[0].to(self.device)
        keywords = {key: self._moved(own) for key, own in (kwargs or {}).items()}
        return function(*map(self._moved, args), **keywords)

    def _moved(self, value: Any) -> Any:
        is_cuda = isinstance(value, str | torch.device) and str(value).startswith("cuda")
        return self.device if is_cuda else value
