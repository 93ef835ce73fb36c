"""Options dataclasses as flags: their help, and their values from a command line, YAML or Python."""

import argparse
import contextlib
import dataclasses
import functools
import math
import os
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NoReturn, TypeVar

from distdf._text import suggestion
from distdf.exp.errors import UsageError

Options = TypeVar("Options")

_HELP_COLUMN = 28  # most flags then share a line with their help
_SWITCH_WORDS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_LARGEST = 2**32 - 1  # NumPy's largest seed, and beyond any size that fits in memory
_KIND_NAMES = {int: "a whole number", float: "a finite number", bool: "0 or 1", str: "one value"}


@dataclasses.dataclass(frozen=True)
class Flag:
    """One field of an options dataclass."""

    name: str
    kind: type
    default: Any
    help: str
    choices: tuple[Any, ...]
    many: bool
    optional: bool
    joins: bool = False  # whether several words are one value, joined by commas

    def convert(self, value: Any) -> Any:
        """The field's value, from text or from a Python value."""
        if self.optional and (value is None or (self.kind is not str and str(value).lower() == "none")):
            return None
        if value is True and self.kind is not bool:
            raise UsageError(f"--{self.name} needs a value.")
        if self.joins and isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        if not self.many:
            return self._convert_one(value)
        items = value if isinstance(value, list | tuple) else [value]
        if self.kind is not str:
            items = [part for item in items for part in str(item).split(",") if part]
        return tuple(self._convert_one(item) for item in items)

    def _convert_one(self, value: Any) -> Any:
        text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
        if self.choices:
            names = [str(choice) for choice in self.choices]
            for spell in (str, str.lower):
                if spell(text) in (spellings := [spell(name) for name in names]):
                    return self.choices[spellings.index(spell(text))]
            raise UsageError(
                f"--{self.name} is one of {', '.join(names)}, not {text!r}.{suggestion(text, names)}"
            )
        try:
            if value is None or isinstance(value, list | tuple | dict):
                raise ValueError
            converted = _SWITCH_WORDS[text.lower()] if self.kind is bool else self.kind(text)
            if self.kind is float and not math.isfinite(converted):
                raise ValueError
        except (ValueError, KeyError):
            raise UsageError(f"--{self.name} takes {_KIND_NAMES[self.kind]}, not {value!r}.") from None
        if self.kind is int and abs(converted) > _LARGEST:
            raise UsageError(f"--{self.name} takes a whole number up to {_LARGEST:,}, not {text[:30]}.")
        return converted


def flags_of(options_class: Any) -> dict[str, Flag]:
    """The fields of an options dataclass, by name."""
    return dict(_flags_of(options_class))


def flags_in(find: Callable[[Any], Any], names: Iterable[Any]) -> set[str]:
    """Every flag in the `Options` of what `find` gives for these names. A broken file breaks nothing else."""
    flags: set[str] = set()
    for name in names:
        with contextlib.suppress(ValueError, OSError):
            flags.update(flags_of(find(name).Options))
    return flags


@functools.lru_cache(256)  # a sweep asks thousands of times
def _flags_of(options_class: Any) -> dict[str, Flag]:
    hints, annotated = (typing.get_type_hints(options_class, include_extras=own) for own in (False, True))
    fields = dataclasses.fields(options_class)
    return {field.name: _describe(field, hints[field.name], annotated[field.name]) for field in fields}


def _describe(field: dataclasses.Field, hint: Any, annotated: Any) -> Flag:
    optional, many, choices = False, False, ()
    help_text, *marks = [own for own in getattr(annotated, "__metadata__", ()) if type(own) is str] or [""]
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        optional = types.NoneType in typing.get_args(hint)
        hint = next(member for member in typing.get_args(hint) if member is not types.NoneType)
    if typing.get_origin(hint) is tuple:
        many, hint = True, typing.get_args(hint)[0]
    if typing.get_origin(hint) is Literal:
        choices = typing.get_args(hint)
        hint = type(typing.get_args(hint)[0])
    if hint not in _KIND_NAMES:
        raise UsageError(
            f"The option {field.name} must be an int, float, str, bool, Literal or tuple of these."
        )
    return Flag(field.name, hint, field.default, help_text, choices, many, optional, "joins" in marks)


def build_options(options_class: type[Options], settings: Mapping[str, Any]) -> Options:
    """Build a dataclass from those of `settings` that are its fields."""
    values = {}
    for name, flag in flags_of(options_class).items():
        if name in settings:
            values[name] = flag.convert(settings[name])
        elif flag.default is dataclasses.MISSING:
            raise UsageError(f"--{name} is required: {flag.help}.")
    try:
        return options_class(**values)
    except ValueError as error:
        raise UsageError(str(error)) from error


def changed_options(options: Any) -> dict[str, Any]:
    """The fields that differ from their defaults."""
    flags = flags_of(type(options))
    return {name: getattr(options, name) for name in flags if getattr(options, name) != flags[name].default}


class Parser(argparse.ArgumentParser):
    """An argparse parser that raises `UsageError` and takes no abbreviations."""

    def __init__(self, **keywords: Any) -> None:
        formatter = functools.partial(argparse.RawDescriptionHelpFormatter, max_help_position=_HELP_COLUMN)
        super().__init__(allow_abbrev=False, formatter_class=formatter, **keywords)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See --help.")

    def add_options(self, title: str, options_class: Any, only: Sequence[str] = ()) -> None:
        """Add a dataclass's fields, or `only` some, as a group."""
        flags = flags_of(options_class).values()
        self.add_flags(title, [flag for flag in flags if not only or flag.name in only])

    def add_flags(self, title: str, flags: Sequence[Flag]) -> None:
        """Add a group of those `flags` that the parser lacks. Only given flags reach the result."""
        group = self.add_argument_group(title)
        for flag in flags:
            if f"--{flag.name}" in self._option_string_actions:
                continue
            shape: dict[str, Any] = {"nargs": "+"} if flag.many or flag.joins else {}
            metavar = "|".join(map(str, flag.choices)) or {int: "N", float: "X"}.get(flag.kind, "TEXT")
            if flag.kind is bool:
                shape, metavar = {"nargs": "?", "const": True}, "0|1"
            shown = flag.default not in (None, (), "", dataclasses.MISSING) and flag.default is not False
            help_text = f"{flag.help} (default: {' '.join(_words(flag.default))})" if shown else flag.help
            group.add_argument(
                f"--{flag.name}",
                default=argparse.SUPPRESS,
                metavar=metavar,
                help=help_text.replace("%", "%%"),
                **shape,
            )

    def read(self, arguments: Sequence[str]) -> dict[str, Any]:
        """The given flags by name; an unknown one is refused with the nearest known one."""
        parsed, unknown = self.parse_known_args(arguments)
        if unknown:
            nearest = suggestion(unknown[0].split("=")[0], self._option_string_actions)
            raise UsageError(f"Unknown argument {unknown[0]}.{nearest} See --help.")
        return vars(parsed)


def parse_options(
    options_class: type[Options], arguments: Sequence[str], command: str, about: str
) -> Options:
    """The options of a sub-command whose flags are one dataclass."""
    parser = Parser(prog=f"run.py {command}", description=about)
    parser.add_options("flags", options_class)
    return build_options(options_class, parser.read(arguments))


def read_flags(arguments: Sequence[str]) -> dict[str, Any]:
    """Any flags by name: True for a bare switch, text for one value, a list for several.

    Which flags a training accepts depends on its model and loss, so they are checked later.
    """
    parser = Parser(add_help=False)
    for name in dict.fromkeys(
        word.split("=")[0] for word in arguments if word.startswith("--") and word != "--"
    ):
        parser.add_argument(name, nargs="*")
    given = parser.read(arguments)
    return {name: words[0] if len(words) == 1 else words or True for name, words in given.items()}


def spell_flags(flags: Mapping[str, Any]) -> list[str]:
    """The arguments that `read_flags` reads back as `flags`."""
    arguments = []
    for name, value in flags.items():
        if value is None or value in ((), []):
            continue
        words = _words(value)
        looks_like_flag = len(words) == 1 and words[0].startswith("-")
        arguments += [f"--{name}={words[0]}"] if looks_like_flag else [f"--{name}", *words]
    return arguments


def _words(value: Any) -> list[str]:
    items = value if isinstance(value, list | tuple) else [value]
    return [str(int(item) if isinstance(item, bool) else item) for item in items]
