"""What a study searches: each flag's choices or range."""

import dataclasses
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from distdf.exp.errors import UsageError
from distdf.exp.settings.config import Config
from distdf.exp.settings.flags import Flag, flags_of
from distdf.exp.settings.request import Request
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.plan import Companions, without_idle_flags

DEFAULT_RANGES = {"gamma": "0.001:1:log", "learning_rate": "5e-5:1e-2:log"}
_MOST_LISTED_INTEGERS, _MOST_POINTS, _MOST_REFUSALS = 32, 100_000, 500
_SEARCHABLE_TASK_FLAGS = ("seq_len", "rollout_step")
_UNSEARCHABLE_TRAINING_FLAGS = ("seed", "eval_stride")


@dataclass(frozen=True)
class Choices:
    values: tuple[Any, ...]

    def __contains__(self, value: Any) -> bool:
        return value in self.values

    @property
    def examples(self) -> tuple[Any, ...]:
        return self.values


@dataclass(frozen=True)
class Range:
    low: float  # both are whole numbers for a flag that takes one
    high: float
    log: bool

    def __contains__(self, value: Any) -> bool:
        return value is not None and self.low <= value <= self.high

    @property
    def examples(self) -> tuple[float, ...]:
        return self.low, self.high


Space = dict[str, Choices | Range]


def read_search(words: Sequence[str]) -> dict[str, str]:
    """`--search` as each flag's name with the text of its choices or range."""
    search = {}
    for word in words:
        name, _, text = word.partition("=")
        if not (text := text or DEFAULT_RANGES.get(name, "")):
            raise UsageError(
                f"--search {word} needs values: NAME=A,B,C or NAME=LOW:HIGH[:log], spaced apart."
            )
        search[name] = text
    return search


def space_of(flags: Flags, search: Mapping[str, str], companions: Companions | None = None) -> Space:
    """The part of `search` that this run has, with every choice and every range's ends checked."""
    space: Space = {}
    request = Request(flags)
    for name, text in search.items():
        config, sample = request.draft, flags | {name: re.split("[,:]", text)[0]}
        if name not in flags_of(request.model.Options):
            if name not in without_idle_flags(sample, companions).given:
                continue
            config = Request(sample).draft  # an upstream model file takes any flag that it is given
        space[name] = _dimension(_searchable(name, config), text)
    if (points := math.prod(len(dimension.examples) for dimension in space.values())) > _MOST_POINTS:
        raise UsageError(
            f"--search has {points:,} combinations, and a study takes {_MOST_POINTS:,}. Search fewer flags."
        )
    for name, dimension in space.items():
        for value in dimension.examples:
            config = _configured(flags, space | {name: Choices((value,))})
            if value is not None and setting(config, name) != value:
                raise UsageError(
                    f"Another flag decides --{name}. To search it, name the objective by --loss."
                )
    return space


def _configured(flags: Flags, space: Space) -> Config:
    """The first valid point of `space`: a width may fit only some of the numbers of heads."""
    refusals = []
    points = itertools.product(*(dimension.examples for dimension in space.values()))
    for point in itertools.islice(points, _MOST_REFUSALS):
        try:
            return Request(flags | dict(zip(space, point, strict=True))).draft
        except UsageError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def setting(config: Config, name: str) -> Any:
    return getattr(_section_with(name, config), name)


def _section_with(name: str, config: Config) -> Any:
    sections = [config.loss, config.model, *filter(None, [config.method])]
    sections += [] if name in _UNSEARCHABLE_TRAINING_FLAGS else [config.training]
    sections += [config.task] if name in _SEARCHABLE_TASK_FLAGS else []
    for section in sections:
        if name in (field.name for field in dataclasses.fields(section)):
            return section
    raise UsageError(
        f"--{name} cannot be searched: only the flags of the model, the objective and the training can, "
        f"seeds aside. Give --{name} A,B for one study each."
    )


def _searchable(name: str, config: Config) -> Flag:
    flag = flags_of(type(_section_with(name, config)))[name]
    if flag.many:
        raise UsageError(f"--{name} takes a list, so it cannot be searched. A recipe gives a study for each.")
    return flag


def _dimension(flag: Flag, text: str) -> Choices | Range:
    if ":" not in text:
        return Choices(tuple(dict.fromkeys(map(flag.convert, text.removesuffix(",").split(",")))))
    low_text, high_text, *scale = text.split(":")
    if flag.kind not in (int, float) or flag.choices:
        raise UsageError(f"--{flag.name} has no range. List its values: --search {flag.name}=A,B.")
    low, high = flag.convert(low_text), flag.convert(high_text)
    if scale not in ([], ["log"]) or None in (low, high) or low >= high or (scale and low <= 0):
        raise UsageError(
            f"--search {flag.name}={text} is no range. Write LOW:HIGH, or LOW:HIGH:log with LOW above 0."
        )
    if flag.kind is int and not scale and high - low < _MOST_LISTED_INTEGERS:
        return Choices(tuple(range(low, high + 1)))
    return Range(low, high, bool(scale))
