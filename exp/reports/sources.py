"""Finding the runs of a report: in results folders, in single run folders, and in sweep manifests."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from distdf.data_provider import CATALOGUE
from distdf.exp.errors import UsageError
from distdf.exp.reports.runs import UNFINISHED, Run, loss_label, plain_name, read_run, search_terms, spell
from distdf.exp.settings.model_dir import folded
from distdf.exp.settings.options import TaskOptions, TrainingOptions
from distdf.exp.store.run_folder import COMBINATION, CONFIG, METRICS
from distdf.exp.store.storage import read_json

Flags = Mapping[str, Any]
_DATA_FLAGS = ("data", "data_path", "root_path")
_NAMING = {"model": ["model"], "loss": ["loss", "method", "discrepancy", "mean_weight", "var_weight"]}
_PLACE_FLAGS = ("model", *_NAMING["loss"], "seq_len", "pred_len")
_PROTOCOL_FLAGS = ("features", "max_steps", "eval_stride", "rollout_step", "probabilistic", "percent")


def read_runs(sources: Iterable[str | Path]) -> tuple[list[Run], list[str]]:
    """The runs, each folder once, and a message for each damaged folder that was skipped."""
    runs: list[Run] = []
    skipped: list[str] = []
    for source in (Path(source).expanduser() for source in sources):
        if source.is_file():
            runs += _from_manifest(source, skipped)
        elif source.is_dir():
            folders = [source] if _holds_run(source) else filter(_holds_run, sorted(source.iterdir()))
            runs += [run for folder in folders if (run := _read_or_skip(folder, skipped))]
        else:
            raise UsageError(
                f"{source} does not exist. Give a results folder, a run folder or a sweep's manifest."
            )
    once = {run.folder.resolve() if run.folder else place: run for place, run in enumerate(runs)}
    return list(once.values()), list(dict.fromkeys(skipped))


def _holds_run(folder: Path) -> bool:
    """What `forecast` stores is none: it has no test split to report on, and a page of its own."""
    try:
        return read_json(folder / CONFIG).get("kind") != COMBINATION
    except (FileNotFoundError, NotADirectoryError):
        return (folder / METRICS).exists()
    except (OSError, UsageError):
        return True  # reading it will say what is wrong


def _read_or_skip(folder: Path, skipped: list[str]) -> Run | None:
    try:
        return read_run(folder)
    except UsageError as error:
        skipped.append(f"Skipped a run. {error}")
        return None


def _from_manifest(path: Path, skipped: list[str]) -> list[Run]:
    present, absent = [], []
    try:
        for entry in read_json(path)["runs"]:
            flags, status = dict(entry["flags"]), "failed" if entry.get("status") == "failed" else "missing"
            run = _read_or_skip(path.parent / entry["folder"], skipped) if entry.get("folder") else None
            if run is None:
                absent.append((flags, status))
                continue
            if "tuning" in entry and not run.config.get("lookback_search"):  # it may have won another study
                run = replace(run, tuning=search_terms(entry["tuning"]))
            present.append((flags, replace(run, status=status) if run.status == UNFINISHED else run))
        return [run for _, run in present] + [_stand_in(flags, status, present) for flags, status in absent]
    except (KeyError, TypeError, ValueError, AttributeError) as error:  # UsageError too
        raise UsageError(
            f"{path} is not a sweep's manifest that this release can read. "
            "Give a results folder, or run the sweep again to write a new one."
        ) from error


def _stand_in(flags: Flags, status: str, present: Sequence[tuple[Flags, Run]]) -> Run:
    """A planned run that left no folder. What its flags leave open, it takes from its nearest sibling."""

    def differing(other: Flags, names: Iterable[str]) -> int:
        return sum(folded(spell(flags.get(name))) != folded(spell(other.get(name))) for name in names)

    def distance(other: Flags) -> list[int]:
        return [differing(other, names) for names in (_PROTOCOL_FLAGS, _PLACE_FLAGS, {*flags, *other})]

    siblings = [pair for pair in present if not differing(pair[0], _DATA_FLAGS)]
    like = min(siblings, key=lambda pair: distance(pair[0]))[1] if siblings else _from_defaults(flags)
    given = {"percent": "100"} | {name: spell(value) for name, value in flags.items()}
    # A user's file goes by the name that it declares, which only its runs tell.
    namesakes = {
        part: run for part in _NAMING for other, run in present if not differing(other, _NAMING[part])
    }
    loss = loss_label(_usual(str(flags.get("loss", TaskOptions.loss)), ["DF", "DistDF"]), flags)
    loss += f" + {Path(flags['method']).stem}" if flags.get("method") else ""
    loss = namesakes["loss"].loss if "loss" in namesakes else loss
    model = plain_name(str(flags.get("model", TaskOptions.model)))
    loss_settings = like.loss_settings if like.loss == loss else {"gamma": ""} if "gamma" in given else {}

    def as_given(options: Mapping[str, str]) -> dict[str, str]:
        return {name: given.get(name, value) for name, value in options.items()}

    return Run(
        dataset=like.dataset,
        model=namesakes["model"].model if "model" in namesakes else model,
        loss=loss,
        seq_len=int(flags.get("seq_len") or like.seq_len),
        pred_len=int(flags.get("pred_len") or like.pred_len),
        seed=int(flags.get("seed", TrainingOptions.seed)),
        status=status,
        protocol={**like.protocol, **{name: given[name] for name in _PROTOCOL_FLAGS if name in given}},
        settings=as_given(like.settings),
        loss_settings=as_given(loss_settings),
        benchmark=like.benchmark,
        fold=str(flags.get("fold") or ""),
        tuning=like.tuning,
        own_code={part: run.own_code[part] for part, run in namesakes.items() if part in run.own_code},
    )


def _from_defaults(flags: Flags) -> Run:
    name = Path(flags["data_path"]).stem if flags.get("data_path") else str(flags.get("data"))
    entry = CATALOGUE.get(_usual(name, CATALOGUE))
    seq_len, pred_len = (entry.seq_len, entry.horizons[0]) if entry else (96, 96)
    return Run(entry.name if entry else name, "", "", seq_len, pred_len, 0, "missing")


def _usual(name: str, spellings: Iterable[str]) -> str:
    """The one of `spellings` that a command line means by `name`, or else `name`."""
    return {folded(known): known for known in spellings}.get(folded(name), name)
