"""The history and horizon of a run whose flags leave them open."""

import dataclasses

from distdf.data_provider import DAY, Table, default_lengths, partition_rows, split_table
from distdf.exp.settings.request import Request
from distdf.exp.training.building import past_of, shape_of

_LONGEST_WEEK = 400  # rows


def choose_lengths(request: Request, table: Table) -> tuple[int, int]:
    seq_len, pred_len = default_lengths(table, request.data, request.task.seq_len, request.task.pred_len)
    if request.task.seq_len is not None:
        return seq_len, pred_len
    config, model = request.configure(table.benchmark, seq_len, pred_len), request.model.Model
    if model.closed_form and config.training.percent == 100:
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
            partition = partition_rows(table, request.data)
            counts = partition.window_counts(wanted, pred_len).sum(axis=1)
            if counts.all() and counts[0] >= share * len(partition.rows(0)):
                return wanted, pred_len
    return seq_len, pred_len


def _has_short_week(table: Table) -> bool:
    layout = table.layout
    return layout.is_dated and layout.step.length < DAY and 8 * layout.season <= _LONGEST_WEEK
