"""Advice must be true: each flag that a refusal or a note advises is run."""

import ast
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_data.samples import long_frame, sample_frame

from distdf.data_provider import DataError, DataOptions

DAYS = sample_frame(60, "D")
ADVICE = re.compile(r"--(\w+)[ =]'?([\w,.-]*\w)")


def text(frame, **style):
    return frame.to_csv(index=False, **style)


def with_load(*cells):
    return text(DAYS.assign(load=[*DAYS["load"][: -len(cells)], *cells]))


REFUSED = {
    "may be a fraction": ("a;b\n1.234;1\n2.500;7\n3.000;2\n", {}),
    "Say which": ("date,y\n01/02/2024,5\n02/01/2024,7\n04/03/2024,1\n", {}),
    "may be a unit": (with_load(*[f"{row**2} m" for row in range(60)]), {}),
    "newest 3 cells": (with_load("?!1", "?!2", "?!3"), {}),
    "newest rows": (text(DAYS) + "2024-31-31,1,2,3\n", {}),
    "without a number": (with_load("", 5), {"missing": "error"}),
    "gap in time": (text(DAYS.drop(9)), {"missing": "error"}),
    "several series": (text(long_frame({"a": 9, "b": 9})), {}),
    "duplicate timestamps": (text(sample_frame(200)), {"step": "D"}),
    "invented": (text(DAYS.assign(date=np.arange(60) // 6 * 20 + np.arange(60) % 6)), {}),
    "end early": ("\n".join(",".join(map(str, np.arange(size) ** 2 / 4)) for size in (9, 6, 9, 7, 9)), {}),
    "No date follows": (text(DAYS) + "9999-12-31,1,2,3\n", {"stray_dates": "keep"}),
}
NOTED = {
    "far from all the others": text(DAYS) + "2042-01-01,1,2,3\n",
    "far from the other values": with_load(*[-99_000, 1500] * 3),
    "Absent rows are taken as missing": text(DAYS.drop(9)),
    "Rows that share a step": text(pd.concat([DAYS, DAYS[9:10]])),
    "Times repeat only": text(long_frame({"a": 60, "b": 4})),
    "taken for a time step": text(pd.DataFrame(np.random.RandomState(0).rand(5, 9))),
}


def advised(message):
    found = [(flag, value) for flag, value in ADVICE.findall(message) if value not in ("or", "and")]
    assert found
    return [{flag: value == "1" if flag == "time_across" else value} for flag, value in found]


@pytest.mark.parametrize("cause", REFUSED)
def test_each_flag_of_a_refusal_gets_the_file_read(read, cause):
    content, flags = REFUSED[cause]
    with pytest.raises(DataError, match=cause) as refusal:
        read(content, **flags)
    for advice in advised(str(refusal.value)):
        assert len(read(content, **flags | advice).values)


@pytest.mark.parametrize("cause", NOTED)
def test_each_flag_of_a_note_ends_it(read, cause):
    (note,) = (note for note in read(NOTED[cause]).notes if cause in note)
    for advice in advised(note):
        assert not any(cause in note for note in read(NOTED[cause], **advice).notes)


def test_every_flag_that_is_named_exists():
    known = {field.name for field in fields(DataOptions)} | {"seq_len", "pred_len"}
    for file in (Path(__file__).parents[2] / "data_provider").rglob("*.py"):
        nodes = [node for node in ast.walk(ast.parse(file.read_bytes())) if isinstance(node, ast.Constant)]
        assert {flag for node in nodes for flag in re.findall(r"--([a-z]\w+)", str(node.value))} <= known, (
            file
        )
