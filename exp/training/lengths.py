"""The history and horizon of a run whose flags leave them open."""

import contextlib
import dataclasses
from pathlib import Path

from distdf._sources import digest_of
from distdf.data_provider import DAY, Table, default_lengths, partition_rows, split_table
from distdf.exp.errors import UsageError
from distdf.exp.settings.config import Config, path_safe
from distdf.exp.settings.request import Request
from distdf.exp.store.provenance import RUN_CODE, shipped_digests
from distdf.exp.store.run_folder import CONFIG
from distdf.exp.store.storage import read_json
from distdf.exp.training.building import past_of, shape_of

_LONGEST_WEEK = 400  # rows


def lookback_search(request: Request, table: Table) -> str | None:
    """A digest of all that decides the look-back, for a closed-form model that searches for one."""
    draft = request.draft
    if request.task.seq_len or not request.model.Model.closed_form or draft.training.percent < 100:
        return None
    code = request.code()["model"]
    inputs = [
        table.digest,
        table.layout.season,
        table.targets,
        partition_rows(table, draft.data).edges.tolist(),
    ]
    inputs += [request.task.pred_len, request.task.rollout_step, draft.model, code.digest]
    inputs += [shipped_digests({*RUN_CODE, *code.shipped})]
    return digest_of([repr(inputs).encode()])


def choose_lengths(request: Request, table: Table, search: str | None = None) -> tuple[int, int]:
    """`seq_len` and `pred_len`. A stored run of the same `search` saves repeating it."""
    seq_len, pred_len = default_lengths(table, request.data, request.task.seq_len, request.task.pred_len)
    if request.task.seq_len is not None:
        return seq_len, pred_len
    config, model = request.configure(table.benchmark, seq_len, pred_len), request.model.Model
    if search and not config.runtime.rerun and (stored := _stored_lookback(config, search)):
        return stored, pred_len
    if search:
        splits = split_table(table, config.data, seq_len, pred_len)
        shape = shape_of(config, table.layout, splits.marks.shape[1])
        shape = dataclasses.replace(shape, pred_len=config.task.rollout_step or pred_len)
        return model.choose_history(config.model, shape, past_of(splits)), pred_len
    wishes = [(model.usual_history >> halvings, 0.0) for halvings in range(7)] if model.usual_history else []
    if not table.layout.follows_benchmark:
        wishes.append((model.needed_history(config.model, shape_of(config, table.layout, 0)), 0.0))
    if getattr(config.model, "follow_level", False) and _has_short_week(table):
        wishes.append((8 * table.season, 0.3))  # a week and a day
    for wanted, share in wishes:  # each is granted if it leaves that share of the training windows
        if wanted > seq_len:
            partition = partition_rows(table, request.data.first_fold)
            counts = partition.window_counts(wanted, pred_len).sum(axis=1)
            if counts.all() and counts[0] >= share * len(partition.rows(0)):
                return wanted, pred_len
    return seq_len, pred_len


def _stored_lookback(config: Config, search: str) -> int | None:
    model = path_safe(Path(config.task.model).stem)
    for file in Path(config.output.results).glob(f"*{model}_*_T{config.pred_len}_*/{CONFIG}"):
        with contextlib.suppress(UsageError, OSError):  # another run's damage is not this one's concern
            stored = read_json(file)
            if stored.get("lookback_search") == search:
                return stored["options"]["task"]["seq_len"]
    return None


def _has_short_week(table: Table) -> bool:
    layout = table.layout
    return layout.is_dated and layout.step.length < DAY and 8 * layout.season <= _LONGEST_WEEK
