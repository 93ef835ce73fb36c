"""What a fork's training loop does with given flags, as far as it differs from Time-Series-Library's."""

import argparse
import ast
import math
import re
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from distdf.exp.settings.upstream import syntax
from distdf.exp.settings.upstream.syntax import calls_in, name_of, tree_of, value_of

Line = ast.stmt | ast.expr

_ADJUST = "adjust_learning_rate"
# The calls of the usual loop: those that lead to the loss, and those that stand alone.
_USUAL_VALUES = re.compile(r"float|int|long|to|cuda|contiguous|zeros_like|cat|model|\w*(crit|loss)\w*", re.I)
_USUAL_ACTIONS = re.compile(
    rf"zero_grad|backward|step|train|eval|load_state_dict|{_ADJUST}|append|print|write|log|info|add_scalar"
    r"|set_postfix|set_description|empty_cache"
)
_REMEDIES = {
    "inputs": ("", "training_step"),
    "loss": ("--loss, or ", "training_step"),
    "optimizer": ("", "configure_optimizers"),
    "schedule": ("", "configure_optimizers"),
    "step": ("--max_grad_norm to clip, or ", "optimizer_step"),
}
# OneCycleLR sets these when it is built, whether or not it is ever stepped.
_ONE_CYCLE_START, _ONE_CYCLE_BETA1, _ONE_CYCLE_RISE = 1 / 25, 0.95, 0.3
_MOST_EPOCHS = 10_000
_SHOWN_CHARACTERS = 90


class Difference(NamedTuple):
    name: str  # for --waive
    what: str
    remedy: str
    hook: str = ""  # a method that has it deals with the difference


class Loop:
    """The class in `file`, from its `__init__` through `train`. `helpers` are the files that it imports.

    `settings` has our flags for what we can do alike, and `flags` the lines that read each of theirs.
    """

    def __init__(self, file: Path, helpers: list[Path], args: argparse.Namespace) -> None:
        self.args, self.file, self._scope = args, file, syntax.scope_of(args)
        self.settings: dict[str, Any] = {}
        self.flags: dict[str, str] = {}
        self._lines: dict[Line, Path] = {}
        self._functions = {
            node.name: (node, place)
            for place in (*helpers, file)
            for node in (ast.walk(tree_of(place)) if place == file else tree_of(place).body)
            if isinstance(node, ast.FunctionDef)
        }
        self._followed = {"vali", "test", _ADJUST}
        for name in ("__init__", "_build_model", "train"):
            self._follow(name)
        self._calls = {call: line for line in self._lines for call in calls_in(line)}
        self._backward = next((call for call in self._calls if name_of(call) == "backward"), None)
        loops = [node for node in ast.walk(tree_of(file)) if isinstance(node, ast.For)]
        around = [set(ast.walk(loop)) for loop in loops if self._backward in calls_in(loop)]
        self._in_batch = [line for line in self._lines if line in min(around, key=len, default=())]
        self._odd_schedule = self._take_schedule() if self.is_understood else None

    @property
    def is_understood(self) -> bool:
        return bool(self._in_batch)

    def differences(self) -> Iterator[Difference]:
        """All but its flags."""
        calls_model = ("self.model(" in ast.unparse(line) for line in self._in_batch)
        before_model = self._in_batch[: [*calls_model, True].index(True)]
        odd = self._odd_lines()
        criteria = [call for call in self._calls if name_of(call).lower().endswith("loss")]
        losses = [call for call in criteria if name_of(call) not in ("MSELoss", "mse_loss")]
        found: dict[str, list[Any]] = {
            "inputs": [line for line in odd if line in before_model],
            "loss": [*losses, *(line for line in odd if line not in before_model)]
            or ([] if criteria else [self._backward]),
            "optimizer": self._odd_optimisers(),
            "schedule": [self._odd_schedule] if self._odd_schedule else [],
            "step": self._odd_actions(),
        }
        for name, (flag, hook) in _REMEDIES.items():
            if found[name]:
                remedy = f"Give {flag}a --method with {hook}"
                yield Difference(name, self._quoted(found[name][0]), remedy, hook)

    def _follow(self, name: str) -> None:
        """Note the lines of a function, and those of the functions to which it hands `self` or the flags."""
        if name in self._followed or name not in self._functions:
            return
        self._followed.add(name)
        (function, file), scope = self._functions[name], self._scope | {"flag": "train"}
        for line in syntax.reached(function.body, scope):
            self._lines[line] = file
            if not ast.unparse(line).startswith("print("):
                self.flags |= dict.fromkeys(syntax.flags_read_in(ast.unparse(line)), self._quoted(line))
            for call in calls_in(line):
                if name_of(call) == "DataLoader":
                    self.settings["drop_last"] = value_of(syntax.keyword_of(call, "drop_last"), scope) is True
                is_handed_flags = any(value_of(argument, scope) is self.args for argument in call.args)
                if is_handed_flags or ast.unparse(call.func) == f"self.{name_of(call)}":
                    self._follow(name_of(call))

    def _quoted(self, node: Any) -> str:
        file = self._lines.get(node) or self._lines[self._calls[node]]
        return f"{file.name}, line {node.lineno}, has `{ast.unparse(node)[:_SHOWN_CHARACTERS]}`"

    def _odd_lines(self) -> list[Line]:
        """The assignments of a step that lead to the loss, by arithmetic or by an unusual call."""
        assert self._backward is not None
        needed, odd = _names_in(self._backward), list[Line]()
        for line in reversed(self._in_batch):
            if isinstance(line, ast.Assign | ast.AugAssign) and needed & _names_in(*syntax.targets_of(line)):
                needed |= _names_in(line.value)
                is_usual = all(_USUAL_VALUES.fullmatch(name_of(call)) for call in calls_in(line))
                if isinstance(line, ast.AugAssign) or _has_arithmetic(line.value) or not is_usual:
                    odd.insert(0, line)
        return odd

    def _odd_optimisers(self) -> list[ast.Call]:
        """Any but one Adam on all the weights, at the given rate."""
        built = [
            call
            for call in self._calls
            if syntax.keyword_of(call, "lr") or re.search(r"\boptim\.[A-Z]\w+$", ast.unparse(call.func))
        ]
        return built[1:] + [
            call
            for call in built
            if name_of(call) != "Adam"
            or not (len(call.args) == 1 and "model.parameters()" in ast.unparse(call.args[0])[-20:])
            or value_of(syntax.keyword_of(call, "lr"), self._scope)
            != getattr(self.args, "learning_rate", None)
            or any(value_of(keyword.value, self._scope) for keyword in call.keywords if keyword.arg != "lr")
        ]

    def _odd_actions(self) -> list[Line]:
        """Calls for their effect: any in a step, and those on the model elsewhere."""
        return [
            line
            for line in self._lines
            if isinstance(line, ast.Expr) and isinstance(line.value, ast.Call)
            if line in self._in_batch or ast.unparse(line).startswith("self.model.")
            if not _USUAL_ACTIONS.fullmatch(name_of(line.value))
        ]

    def _take_schedule(self) -> ast.Call | None:
        """Put the schedule among the settings, or else return the call that we cannot follow."""
        one_cycle = next((call for call in self._calls if name_of(call) == "OneCycleLR"), None)
        steps = [call for call in self._calls if re.search(r"sched\w*\.step$", ast.unparse(call.func))]
        adjust = next((call for call in self._calls if name_of(call) == _ADJUST), None)
        if one_cycle and steps and self._calls[steps[0]] in self._in_batch:
            rise = value_of(syntax.keyword_of(one_cycle, "pct_start"), self._scope)
            self.settings |= {
                "lradj": "TST",
                "pct_start": _ONE_CYCLE_RISE if rise is syntax.UNKNOWN else rise,
            }
            return None
        if steps or (adjust and self._calls[adjust] in self._in_batch):
            return steps[0] if steps else adjust
        factors = self._factors(adjust, _ONE_CYCLE_START if one_cycle else 1.0)
        if factors:
            self.settings |= {"adam_beta1": _ONE_CYCLE_BETA1} if one_cycle else {}
            self.settings["epoch_factors"] = factors
        return None if factors else adjust

    def _factors(self, adjust: ast.Call | None, first: float) -> list[float]:
        """Each epoch's rate over --learning_rate, from their function on a stand-in. Empty if that fails."""
        rate, epochs = getattr(self.args, "learning_rate", 0), getattr(self.args, "train_epochs", 0)
        if adjust is None or not (rate and epochs):
            return [first]
        group, factors = {"lr": rate * first}, []
        scope = dict.fromkeys(_names_in(adjust), SimpleNamespace(param_groups=[group])) | self._scope
        scope |= {"np": np, "cos": math.cos, "print": lambda *_, **__: None}
        if _ADJUST in self._functions:
            exec(compile(ast.Module([self._functions[_ADJUST][0]], []), "<fork>", "exec"), scope)
        for epoch in range(min(epochs, _MOST_EPOCHS)):
            factors.append(float(f"{group['lr'] / rate:.12g}"))
            if value_of(adjust, scope | {"epoch": epoch}) is syntax.UNKNOWN:
                return []
        return factors

    def knows_schedule(self, name: str) -> bool:
        """Whether their code mentions this value of --lradj."""
        trees = [tree_of(self.file), *([self._functions[_ADJUST][0]] if _ADJUST in self._functions else [])]
        return any(getattr(node, "value", None) == name for tree in trees for node in ast.walk(tree))


def _names_in(*nodes: ast.AST) -> set[str]:
    """Variables, and attributes of `self`."""
    inner = [one for node in nodes for one in ast.walk(node) if isinstance(one, ast.Name | ast.Attribute)]
    return {text for text in map(ast.unparse, inner) if re.fullmatch(r"(self\.)?\w+", text)} - {"self"}


def _has_arithmetic(node: ast.AST) -> bool:
    """Outside of indices."""
    parts = [node.value] if isinstance(node, ast.Subscript) else ast.iter_child_nodes(node)
    return isinstance(node, ast.BinOp) or any(map(_has_arithmetic, parts))
