"""Tuning from start to end: a study for each grid point, then its winner on the other seeds."""

import functools
import shlex
from dataclasses import replace

from distdf._groups import grouped
from distdf.exp.errors import UsageError
from distdf.exp.settings.flags import spell_flags
from distdf.exp.sweeps.estimate import estimate
from distdf.exp.sweeps.grid import Flags
from distdf.exp.sweeps.options import TuneOptions
from distdf.exp.sweeps.outcome import Outcome, run_or_read, say
from distdf.exp.sweeps.plan import Companions
from distdf.exp.sweeps.space import DEFAULT_RANGES, read_search, space_of
from distdf.exp.sweeps.study import tune_and_test
from distdf.exp.sweeps.sweep import conclude, execute, planned_runs, share_threads

_SEEDS = ("seed", "fix_seed")


def tune(options: TuneOptions, given: Flags) -> int:
    search, given = _search_and_flags(options, given)
    groups = list(grouped(planned_runs(options, given), _but_for_seed).values())
    studies = share_threads(options, [group[0] for group in groups])
    companions = Companions.of(studies)
    spaces = [space_of(flags, search, companions) for flags in studies]
    if not any(spaces):
        raise UsageError("Nothing is left to search in these runs. Name flags that they have in --search.")
    if options.dry_run:
        for flags, space in zip(studies, spaces, strict=True):
            own = {"search": [f"{name}={search[name]}" for name in space], "trials": options.trials}
            print(shlex.join(["python", "run.py", "tune", *spell_flags(flags | own)]))
        others = sum(len(group) - 1 for group in groups)
        say(f"Studies: {len(studies):,}, of up to {options.trials} trials. Runs on other seeds: {others:,}.")
    if options.estimate:  # a winner is one of its study's trials
        runs = [study | flags for study, group in zip(studies, groups, strict=True) for flags in group]
        estimate(runs + studies * (options.trials - 1), options.jobs)
    if options.dry_run or options.estimate:
        return 0
    winners = execute(options, functools.partial(tune_and_test, options, search, companions), studies)
    outcomes, repeats, terms = [], [], []
    for winner, study, space, (_, *other_seeds) in zip(winners, studies, spaces, groups, strict=True):
        tuning = {"trials": options.trials, "search": {name: search[name] for name in space}}
        outcomes.append(replace(winner, tuning=tuning))
        if winner.status == "finished":
            repeats += [study | flags | {name: winner.flags[name] for name in space} for flags in other_seeds]
            terms += [tuning] * len(other_seeds)
        else:
            outcomes += [Outcome(flags, "failed", "Its study has no winner.") for flags in other_seeds]
    if repeats:
        repeated = zip(execute(options, run_or_read, repeats), terms, strict=True)
        outcomes += [replace(outcome, tuning=tuning) for outcome, tuning in repeated]
    return conclude(options, outcomes)


def _search_and_flags(options: TuneOptions, given: Flags) -> tuple[dict[str, str], Flags]:
    """What to search, and the other flags.

    Commas in a searched flag are its choices. As studies, each value would be tested, and chosen on that.
    """
    search, flags = read_search(options.search or list(DEFAULT_RANGES)), dict(given)
    for name in [name for name in given if name in (*search, *DEFAULT_RANGES, "seq_len", "train_epochs")]:
        text = ",".join(given[name]) if isinstance(given[name], list) else str(given[name])
        if "," in text or ":" in text:
            search[name] = text
            del flags[name]
        elif not options.search:
            search.pop(name, None)
    return search, flags


def _but_for_seed(flags: Flags) -> str:
    return repr(sorted((name, value) for name, value in flags.items() if name not in _SEEDS))
