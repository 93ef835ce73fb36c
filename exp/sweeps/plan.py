"""From a grid's combinations to the distinct runs, all checked before the first starts."""

import shlex
from collections.abc import Iterable, Sequence

from distdf.data_provider import load_table
from distdf.exp.settings.flags import spell_flags
from distdf.exp.settings.request import Request
from distdf.exp.sweeps.grid import Flags
from distdf.exp.training.runtime import Runtime


def plan_runs(combinations: Iterable[Flags]) -> list[Flags]:
    """Check each run without reading data, drop the flags that it lacks, and merge equal runs."""
    runs: dict[str, Flags] = {}
    for combination in combinations:
        for flags in _repeats(without_idle_flags(combination)):
            runs.setdefault(_identity(Request(flags)), flags)
    return list(runs.values())


def without_idle_flags(flags: Flags) -> Flags:
    idle = Request(flags).unused
    return {name: value for name, value in flags.items() if name not in idle}


def check_data(runs: Sequence[Flags]) -> None:
    """Read each table now, so that a missing file stops the sweep at once and no two workers fetch it."""
    for options in dict.fromkeys(Request(flags).data for flags in runs):
        load_table(options)


def check_devices(runs: Sequence[Flags]) -> list[str]:
    """Refuse a device that is not here. Returns the notes on those that are."""
    drafts = (Request(flags).draft for flags in runs)
    notes = [note for draft in drafts for note in Runtime.choose(draft.runtime, draft.training).notes]
    return list(dict.fromkeys(notes))


def command_of(flags: Flags) -> str:
    return shlex.join(["python", "run.py", *spell_flags(flags)])


def labels_of(runs: Sequence[Flags]) -> list[str]:
    """For each run, the flags that set it apart from the others."""
    shared = {name for name, value in runs[0].items() if all(flags.get(name) == value for flags in runs)}
    distinct = [{name: value for name, value in flags.items() if name not in shared} for flags in runs]
    return [shlex.join(spell_flags(own or flags)) for own, flags in zip(distinct, runs, strict=True)]


def _repeats(flags: Flags) -> list[Flags]:
    """`--itr` as one run for each seed."""
    if "itr" not in flags:
        return [flags]
    draft = Request(flags).draft
    once = {name: value for name, value in flags.items() if name != "itr"}
    return [once | {"seed": draft.training.seed + repeat} for repeat in range(draft.runtime.itr)]


def _identity(request: Request) -> str:
    # Where the data decides the preset, a given flag may differ from an absent one whatever the draft says.
    preset_is_settled = request.data.data_path is None and request.task.pred_len is not None
    return repr([request.task, request.draft, preset_is_settled or sorted(request.flags)])
