"""Advice must be true: each flag that a refusal or a note advises is run."""

import ast
import re
from dataclasses import fields
from pathlib import Path
from urllib.error import URLError

import numpy as np
import pandas as pd
import pytest
from test_data.advice_cases import CASES, DAYS, EARLY, HOURS, NOISE, OPEN, with_load
from test_data.samples import of_frame, sample_frame

from distdf.data_provider import DataError, DataOptions, future_of, load_table, reread_table, split_table

FLAG = re.compile(r"(?<!`)--([a-z]\w+)")
CHOICE = re.compile(
    r"--(?:absent|aggregate|decimal|missing|stray_dates|suffix|time_across|unreadable) (?!or\b|and\b)\w+"
)
# These name a flag as the cause, and advise none.
BLAME = re.compile(r"(Unknown )?--\w+(?!.*--).*|.*(cannot be both|was trained on with).*")
TYPES = dict.fromkeys(("header", "max_gap", "seq_len", "pred_len"), int) | dict.fromkeys(
    ("time_across", "keep_codes", "first_table"), "1".__eq__
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The other files that advice points to. No download succeeds."""

    def offline(*_):
        raise URLError("offline")

    monkeypatch.setattr("distdf.data_provider.loading.downloads._retrieve", offline)
    monkeypatch.setenv("DISTDF_DATA", "nowhere")
    monkeypatch.chdir(tmp_path)
    Path("sets/PEMS").mkdir(parents=True)
    np.savez("sets/PEMS/PEMS03.npz", data=NOISE)
    HOURS.to_csv("NP.csv", index=False)
    sample_frame(90, "D").to_csv("plan.csv", index=False)


def parsed(command):
    """A flag without a value is taken back."""
    flags = {}
    for name, *words in map(str.split, command.split("--")[1:]):
        flags[name] = TYPES.get(name, str)(words[0]) if len(words) == 1 else words or None
    return flags


def saved(content, name):
    content = content() if callable(content) else content
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def notes_of(content, command):
    content, later = content if isinstance(content, tuple) else (content, None)
    flags = ({} if content is None else {"data_path": saved(content, "table.csv")}) | parsed(command)
    seq_len, pred_len = flags.pop("seq_len", None), flags.pop("pred_len", None)
    options = DataOptions(**flags)
    if later is not None:
        layout = load_table(DataOptions(data_path="table.csv", step=options.step)).layout
        return reread_table(saved(later, "later.csv"), layout, options).notes
    table = load_table(options)
    if seq_len:
        split_table(table, options, seq_len, pred_len)
    elif pred_len:
        future_of(table, pred_len, options)
    return table.notes


def message_of(words):
    try:
        said = notes_of(*CASES[words][:2])
    except DataError as error:
        said = [str(error)]
    (message,) = (message for message in said if words in message)
    return message


@pytest.mark.parametrize("words", CASES)
def test_each_flag_that_a_message_advises_ends_it(words):
    content, flags, *fixes = CASES[words]
    message, tried = message_of(words), " ".join([flags, *fixes])
    assert set(FLAG.findall(message)) <= set(FLAG.findall(tried))
    assert set(CHOICE.findall(message)) <= set(CHOICE.findall(tried))
    for fix in fixes:
        assert message not in notes_of(content, f"{flags} {fix}"), fix


def texts_with_flags():
    for file in (Path(__file__).parents[2] / "data_provider").rglob("*.py"):
        for function in ast.walk(ast.parse(file.read_bytes())):
            nodes = ast.walk(function) if isinstance(function, ast.FunctionDef) else ()
            texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant)]
            yield from filter(FLAG.search, texts)


def test_every_message_that_advises_a_flag_has_a_case():
    said = "\n".join(map(message_of, CASES))
    assert not {text for text in texts_with_flags() if text not in said and not BLAME.fullmatch(text)}


def test_every_flag_that_is_named_exists():
    known = {field.name for field in fields(DataOptions)} | {"seq_len", "pred_len"}
    assert {flag for text in texts_with_flags() for flag in FLAG.findall(text)} <= known


def test_advice_that_a_stored_run_cannot_follow_says_to_train_again():
    notes = reread_table(EARLY, of_frame(OPEN).layout).notes
    assert [note for note in notes if "--step" in note and "train again" in note]
    with pytest.raises(DataError, match="--missing fill.*train again"):
        reread_table(with_load(np.nan, 5), of_frame(DAYS, missing="error").layout)
    with pytest.raises(DataError, match="For --step or --time_col none, train again"):
        reread_table(pd.concat([DAYS, DAYS]), of_frame(DAYS).layout)
    assert not [note for note in reread_table(DAYS.drop(9), of_frame(DAYS).layout).notes if "train" in note]
