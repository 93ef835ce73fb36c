"""From a grid's combinations to the distinct runs, all checked before the first starts."""

import contextlib
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from distdf.exp.settings.components import COMMON_FLAGS, locate_loss, locate_model, own_flags
from distdf.exp.settings.flags import build_options, flags_of, spell_flags
from distdf.exp.settings.methods import method_flags
from distdf.exp.settings.options import RuntimeOptions, TaskOptions, TrainingOptions
from distdf.exp.settings.request import Request
from distdf.exp.settings.upstream.model_file import UpstreamModel
from distdf.exp.sweeps.grid import Flags, require_few_runs

_FINDING = ("model", "loss", "model_dir")


def plan_runs(combinations: Iterable[Flags]) -> list[Flags]:
    """Check each run without reading data, drop the flags that it lacks, and merge equal runs."""
    runs, combinations = dict[tuple[str, int], Flags](), list(combinations)
    companions = Companions.of(combinations)
    require_few_runs(sum(flags_of(RuntimeOptions)["itr"].convert(own.get("itr", 1)) for own in combinations))
    checked: dict[str, tuple[Request, str]] = {}  # one check serves all seeds
    for combination in combinations:
        key = repr(combination | {"seed": "seed" in combination})
        if key not in checked:
            request = without_idle_flags(combination, companions)
            checked[key] = request, _identity(request)
        request, identity = checked[key]
        flags = {name: combination[name] for name in request.given if name != "itr"}
        first = build_options(TrainingOptions, {"seed": flags.get("seed", request.draft.training.seed)}).seed
        for seed in range(first, first + request.draft.runtime.itr):
            runs.setdefault((identity, seed), flags | {"seed": seed} if "itr" in combination else flags)
    return list(runs.values())


class Companions(NamedTuple):
    """The flags of a command's own models and losses, which its baselines lack."""

    of_models: frozenset[str] = frozenset()
    of_losses: frozenset[str] = frozenset()

    @classmethod
    def of(cls, runs: Sequence[Flags]) -> "Companions":
        models, losses = set[Path](), set[Path]()
        for model, loss, folder in {tuple(str(run.get(name) or "") for name in _FINDING) for run in runs}:
            with contextlib.suppress(ValueError):  # `Request` says what is wrong
                models.add(Path(locate_model(model or TaskOptions.model, folder)))
                losses.add(Path(locate_loss(loss or TaskOptions.loss, folder)))
        files = [[file for file in own if file.suffix == ".py"] for own in (models, losses)]
        methods = {Path(run["method"]).resolve() for run in runs if str(run.get("method")).endswith(".py")}
        of_methods = method_flags(more=methods) if any(run.get("method") for run in runs) else set()
        return cls(frozenset(own_flags(files[0], ())), frozenset(own_flags((), files[1]) | of_methods))


def without_idle_flags(flags: Flags, companions: Companions | None = None) -> Request:
    """The checked run, which is `given` only the flags that it reads."""
    of_models, of_losses = companions or Companions()
    request = Request(flags, of_models | of_losses)
    idle, model = set(request.unused), request.model
    if issubclass(model.Model, UpstreamModel):  # it takes any flag, but reads only those that it names
        named = own_flags(model.Model.checkout.imported_files(), ()) | set(flags_of(request.loss.Options))
        named |= set(flags_of(request.method.Options) if request.method else ())
        idle |= (of_models | of_losses) - named - COMMON_FLAGS
    kept = {name: value for name, value in flags.items() if name not in idle}
    return request if kept.keys() == flags.keys() else Request(kept)


def command_of(flags: Flags) -> str:
    return shlex.join(["python", "run.py", *spell_flags(flags)])


def labels_of(runs: Sequence[Flags]) -> list[str]:
    """For each run, the flags that set it apart from the others."""
    shared = {name for name, value in runs[0].items() if all(flags.get(name) == value for flags in runs)}
    distinct = [{name: value for name, value in flags.items() if name not in shared} for flags in runs]
    return [shlex.join(spell_flags(own or flags)) for own, flags in zip(distinct, runs, strict=True)]


def _identity(request: Request) -> str:
    """Equal for runs that are the same but for their seeds."""
    draft = request.draft
    draft = replace(draft, training=replace(draft.training, seed=0), runtime=replace(draft.runtime, itr=1))
    # Where the data decides the preset, a given flag may differ from an absent one whatever the draft says.
    preset_is_settled = request.data.data_path is None and request.task.pred_len is not None
    return repr([request.task, draft, preset_is_settled or sorted(request.flags.keys() - {"seed", "itr"})])
