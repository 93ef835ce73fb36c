"""A paper's repository: the settings that its runner and its loop would train with, and what else they do."""

import argparse
import ast
import math
import textwrap
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any, get_args

from distdf._sources import Sources
from distdf.exp.errors import UsageError
from distdf.exp.settings.components import COMMON_FLAGS
from distdf.exp.settings.flags import build_options, spell_flags
from distdf.exp.settings.model_dir import MODEL_FOLDERS, model_file
from distdf.exp.settings.options import Schedule, TrainingOptions
from distdf.exp.settings.schedules import rate_and_momentum
from distdf.exp.settings.upstream import syntax
from distdf.exp.settings.upstream.checkout import Checkout, literal
from distdf.exp.settings.upstream.commands import LONG_TERM, RUNNER_FLAGS, Flags
from distdf.exp.settings.upstream.loop import Difference, Loop
from distdf.exp.settings.upstream.model_file import is_upstream_file
from distdf.exp.settings.upstream.syntax import calls_in, name_of, tree_of, value_of

_NUMBERS = ("learning_rate", "batch_size", "train_epochs", "patience", "pct_start", "percent")
_TRAINING = (*_NUMBERS, "lradj")
_OBJECTIVE = ("rec_lambda", "auxi_lambda", "auxi_mode", "auxi_type", "auxi_loss")
# Flags whose use in a loop we follow, or which only say where it runs.
_FOLLOWED = {
    *("task_name", "label_len", "embed", "output_attention", "cycle", "c_out", "dec_in", *_OBJECTIVE),
    *("use_gpu", "gpu", "use_multi_gpu", "device_ids"),
    *RUNNER_FLAGS - {"weight_decay", "warmup_epochs"},
}
_SHOWN_CHARACTERS = 250


def find_fork(model: str, folder: Path | None, given: Mapping[str, Any]) -> "Fork | None":
    """The checkout that `model` is from. For a model of the zoo, that of a command in its runner's style."""
    theirs = model_file(model, folder) if "model_id" in given else None
    file = Path(model) if model.endswith(".py") else theirs
    if file is None or not is_upstream_file(str(file)):
        return None
    fork = Fork(Checkout(file, folder), given)
    # The DistDF paper's code is a dialect, whose loop `commands` translates.
    return fork if fork.defaults and "ot_type" not in fork.defaults else None


class Fork:
    """The `checkout`'s runner on the `given` flags. `flags` are ours for the same training.

    `schedule` holds more of them, which no dialect may translate.
    """

    def __init__(self, checkout: Checkout, given: Mapping[str, Any]) -> None:
        self.checkout, self.given = checkout, {name: own for name, own in given.items() if own is not None}
        self.runner, self.defaults = checkout.runner(self.given)
        self.model_reads = syntax.flags_read_in(checkout.source())
        self.model_flags = self.model_reads & self.defaults.keys()
        self.is_their_command = {"is_training", "model_id"} <= self.given.keys()
        self.has_own_loss = str(self.given.get("loss", "mse")).lower() != "mse"
        # A wrong number is named before their code meets it.
        build_options(TrainingOptions, {key: self.given[key] for key in self.given.keys() & _NUMBERS})
        typed = {name: _typed(own, self.defaults.get(name)) for name, own in self.given.items()}
        self._before = self.defaults | typed | {"is_training": 1, "use_amp": False, "use_multi_gpu": False}
        self._args = argparse.Namespace(**self._before)
        self._switches: dict[str, str] = {}  # the flags by which the runner chooses among trainings
        self._spent = {"fix_seed", "random_seed"}  # flags that the runner turns into others
        self._seed: int | None = None
        self._helpers: list[Path] = []
        self._loop = self._read_runner()
        self.flags = self._flags()
        self.schedule = self._schedule()
        if self.schedule:
            self.flags.pop("lradj", None)

    def notice(self) -> str:
        """The settings that come from the fork, and not from the command."""
        own = {name: value for name, value in self.flags.items() if value != self.given.get(name)}
        taken = " ".join(spell_flags(own | self.schedule | {"task_name": None}))
        return f"from {self.runner}: {textwrap.shorten(taken, _SHOWN_CHARACTERS)}" if taken else ""

    def settle(self, ours: Collection[str], waived: Collection[str], hooks: Collection[str]) -> None:
        """Stop at any difference that is not `waived`, nor dealt with by one of the method's `hooks`."""
        waived = {*waived, *(["loss"] if self.has_own_loss else []), *(["schedule"] if self.schedule else [])}
        left = [one for one in self.differences(ours) if one.name not in waived and one.hook not in hooks]
        if left:
            lines = "".join(f"\n  {one.name}: {one.what}. {one.remedy}." for one in left)
            names = " ".join(dict.fromkeys(one.name for one in left))
            raise UsageError(
                f"{self.runner} trains otherwise than this run would:{lines}\n"
                f"Name those that you deal with otherwise, or go without: --waive {names}. See docs/forks.md."
            )

    def differences(self, ours: Collection[str]) -> Iterator[Difference]:
        """Where its training is not the one that `flags` give. `ours` are the flags that the run reads."""
        if self._loop:
            yield from self._loop.differences()
        elif self.is_their_command:
            for file in filter(_trains, [self.runner, *sorted(self.checkout.root.glob("*/*.py"))]):
                yield Difference("loop", f"{file.name} trains, in a form that cannot be compared", "Read it")
        for flag in sorted((self._before.keys() - vars(self._args).keys()) & self.model_reads):
            if flag not in {*ours, *_FOLLOWED, *self.given}:
                yield Difference(flag, "their code computes it for the model", f"Give --{flag}")
        for flag in sorted(self.model_flags & {"method", "freeze", "init_from"}):
            yield Difference(flag, f"the model reads --{flag}, which is also ours", "Set it in a wrapper")
        for flag, place in sorted(self._flags_read().items()):
            if flag not in ours and flag not in _FOLLOWED:
                remedy = f"Give a --method with the option {flag}, or wrap the model"
                yield Difference(flag, f"ours does not read --{flag}, and {place}", remedy)

    def _read_runner(self) -> Loop | None:
        """Follow it to its seed, and to the class that it trains with."""
        tree, scope, loop_file = tree_of(self.runner), syntax.scope_of(self._args), None
        trainings = {call for call in calls_in(tree) if name_of(call) == "train"}
        functions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
        mains = [own for own in functions if {"train", "parse_args"} & {*map(name_of, calls_in(own))}]
        branches = {node.test: node for node in ast.walk(tree) if isinstance(node, ast.If)}
        for line in syntax.reached([*tree.body, *(node for main in mains for node in main.body)], scope):
            read = syntax.flags_read_in(ast.unparse(line))
            if isinstance(line, ast.ImportFrom) and line.module:
                file = PurePath(self.checkout.root, *line.module.split(".")).with_suffix(".py")
                scope |= {alias.asname or alias.name: file for alias in line.names}
            if len(trainings) > 1 and line in branches and trainings & {*calls_in(branches[line])}:
                place = f"{self.runner.name}, line {line.lineno}, has `if {ast.unparse(line)}`"
                self._switches |= dict.fromkeys(read, place)
            if isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Attribute):
                self._spent |= read - self.model_reads - COMMON_FLAGS - _FOLLOWED
            for call in (call for call in calls_in(line) if call.args):
                first, called = value_of(call.args[0], scope), value_of(call.func, scope)
                if "seed" in name_of(call) and isinstance(first, int):
                    self._seed = first
                if first is self._args and isinstance(called, PurePath) and _trains(Path(called)):
                    loop_file = Path(called)
        if loop_file is None:
            return None
        imported = Sources(loop_file, [self.checkout.root]).own
        self._helpers = [file for file in imported if not {*file.parts[-3:-1]} & {*MODEL_FOLDERS, "layers"}]
        loop = Loop(loop_file, self._helpers, self._args)
        return loop if loop.is_understood else None

    def _flags(self) -> Flags:
        names = [*_TRAINING, *(() if self.has_own_loss else _OBJECTIVE)]
        flags = {name: self.defaults[name] for name in names if self.defaults.get(name) is not None}
        if self.is_their_command:
            flags |= {name: self.defaults[name] for name in ("seq_len", "pred_len") if name in self.defaults}
            flags["task_name"] = LONG_TERM
        if self._loop and "drop_last" in self._loop.settings:
            flags["drop_last"] = self._loop.settings["drop_last"]
        spent = {*(_OBJECTIVE if self.has_own_loss else ()), *self._spent} & self.defaults.keys()
        flags |= {name: value for name, value in self.given.items() if name not in spent}
        if self._seed is not None and not {"seed", "fix_seed", "random_seed"} & flags.keys():
            flags["seed"] = self._seed
        for name, value in vars(self._args).items():  # what the runner computes
            is_read = name in _TRAINING or name in self.model_reads - _FOLLOWED - {"device", "devices"}
            if is_read and value != self._before.get(name):
                flags[name] = value
        return flags

    def _schedule(self) -> Flags:
        """Theirs, by our name for it if that is the same. A given name that they lack is ours."""
        name = str(self.flags.get("lradj", "constant"))
        is_ours = name in get_args(Schedule)
        if not self._loop:
            return {}
        if "epoch_factors" in self.given:
            return {"epoch_factors": self.given["epoch_factors"]}
        if is_ours and "lradj" in self.given and not self._loop.knows_schedule(name):
            return {"lradj": name}
        settings = {key: value for key, value in self._loop.settings.items() if key != "drop_last"}
        if settings.keys() != {"epoch_factors"} or not is_ours:
            return settings
        named = build_options(TrainingOptions, self.flags)
        ours = (rate_and_momentum(named, epoch + 1, 0, 1)[0] for epoch in range(named.train_epochs))
        theirs = (factor * named.learning_rate for factor in settings["epoch_factors"])
        return {"lradj": name} if all(map(math.isclose, ours, theirs)) else settings

    def _flags_read(self) -> dict[str, str]:
        """Those that may change the training, each with a place that reads it. A value that is off cannot."""
        lines = self._loop.flags if self._loop else {}
        read = {flag: place for flag, place in lines.items() if flag in self.defaults and self._before[flag]}
        changed = {flag for flag in self.given if self._before[flag] != self.defaults.get(flag)}
        for file in self._helpers:  # its loader may keep the flags, and read them anywhere
            for flag in syntax.flags_read_in(ast.unparse(tree_of(file))) & changed - self.model_reads:
                read.setdefault(flag, f"{file.name} does")
        # A model's flag that only picks a branch of the loop changes how the model is called.
        branching = {flag for flag in read.keys() & self.model_reads if "==" in read[flag]}
        return {flag: read[flag] for flag in read.keys() - branching} | self._switches


def _typed(value: Any, default: Any) -> Any:
    """As their parser would read it."""
    if isinstance(value, list | tuple):
        return [literal(item) for item in value]
    return value if isinstance(default, str) else literal(value)


def _trains(file: Path) -> bool:
    return "backward" in map(name_of, calls_in(tree_of(file)))
