"""A known table in a random dialect is read back, or refused with a flag under which it is. Never misread."""

import csv
import io
import os
import random
import re

import numpy as np
import pandas as pd
import pytest
from test_data.exports import PROSE

from distdf.data_provider import DataError

SEEDS = int(os.environ.get("DISTDF_DIALECTS", 80))
PERIODS = {
    "D": ["%Y-%m-%d", "%d.%m.%Y", "%d-%b-%Y", "%Y%m%d"],
    "W-MON": ["%Y-%m-%d", "%G-W%V", "%GW%V", "%G%V", "%G-%V"],
    "MS": ["%Y-%m", "%YM%m", "%Y %b", "%b %Y", "%Y%m", "%m/%Y"],
    "QS": ["%Y-Q{}", "%Y Q{}", "Q{} %Y"],
    "YS": ["%Y"],
}
MAGNITUDES = [("K", "M", "B"), ("k", "m", "bn"), (" thousand", " million", " billion"), (" K", " M", " bn")]
MARKS = [" p", " e", " b", " ep", "*", "#", " [r]", "(P)", "†", " (1)"]
ABSENT = [":", "..", "...", "---", "-", "x", "[x]", "n/a", ": c", "(NA)", ""]


def speller(choose, decimal, has_spaces):
    """Spells the numbers of one column."""

    def allowed(options):
        return [option for option in options if has_spaces or (option and " " not in "".join(option))]

    magnitudes = choose.choice([None, None, *allowed(MAGNITUDES)])
    marks, absent = allowed(MARKS), choose.choice(allowed(ABSENT))
    marked, currency, groups = (
        choose.choice([0, 0.1, 0.6]),
        choose.choice(["", "", "$"]),
        choose.random() < 0.3,
    )

    def spell(value):
        if np.isnan(value):
            return absent
        power = min(int(np.log10(abs(value))) // 3, 3) if magnitudes and abs(value) >= 1000 else 0
        digits = f"{abs(value) / 1000**power:{',' * groups}.2f}"
        digits = digits.translate(str.maketrans(",.", ".,")) if decimal == "," else digits
        mark = choose.choice(marks) if choose.random() < marked else ""
        return "-" * int(value < 0) + currency + digits + (magnitudes[power - 1] if power else "") + mark

    return spell


def dialect(seed):
    """The text, and the times and values [times, 3] in it."""
    choose, draw = random.Random(seed), np.random.RandomState(seed)
    freq = choose.choice(list(PERIODS))
    times = pd.date_range(
        end="2024-02-20", periods=choose.choice([24, 60] if freq == "YS" else [30, 90, 450]), freq=freq
    )
    walk = draw.uniform(1, 9.5, 3) + draw.normal(0, 0.05, (len(times), 3)).cumsum(axis=0).clip(-0.9, 2)
    values = np.vectorize(lambda value: float(f"{value:.3g}"))(10**walk) * draw.choice([1, 1, 1, -1], 3)
    values[1:-1][draw.rand(len(times) - 2, 3) < choose.choice([0, 0.1, 0.6])] = np.nan
    delimiter, is_across = choose.choice(",;\t| "), choose.random() < 0.35
    decimal = choose.choice(".,") if delimiter in ";\t" else "."
    spellings = [own for own in PERIODS[freq] if delimiter != " " or " " not in own]
    spelling = choose.choice(spellings)
    labels = [time.strftime(spelling).format(time.quarter) for time in times]
    spellers = [speller(choose, decimal, delimiter != " ") for _ in range(3)]
    spellers = spellers[:1] * 3 if is_across else spellers
    rows = [
        [label, *(spell(value) for spell, value in zip(spellers, row, strict=True))]
        for label, row in zip(labels, values, strict=True)
    ]
    rows = [
        ["year" if freq == "YS" else "period", "north", "south", "west"],
        *rows[:: choose.choice([1, 1, -1])],
    ]
    if is_across:
        rows = [list(row) for row in zip(*rows, strict=True)]
    elif choose.random() < 0.3:
        rows[-3:] = [[*row, *choose.choice([["Provisional"], ["see", "the", "notes"]])] for row in rows[-3:]]
    text = io.StringIO()
    text.writelines(f"{line}\n" for line in choose.choices(PROSE, k=choose.choice([0, 1, 4, 40])))
    csv.writer(text, delimiter=delimiter).writerows(rows)
    text.writelines(f"{line}\n" for line in choose.choices(PROSE, k=choose.choice([0, 0, 2])))
    return text.getvalue(), times, values


def read_as_advised(read, text, **flags):
    try:
        return read(text, **flags)
    except DataError as error:
        advised = {"suffix": "magnitude", "date_order": "dmy"}
        asked = [flag for flag in re.findall(r"--(\w+)", str(error)) if flag in advised.keys() - flags]
        if not asked:
            raise
        return read_as_advised(read, text, **flags, **{asked[0]: advised[asked[0]]})


@pytest.mark.parametrize("seed", sorted({*range(SEEDS), 489, 531}))  # those: weeks and spaces below prose
def test_a_table_in_any_dialect_is_read_back(read, seed):
    text, times, values = dialect(seed)
    table = read_as_advised(read, text)
    found = table.values if table.observed is None else np.where(table.observed, table.values, np.nan)
    assert table.times.tolist() == times.tolist() * len(table.series)
    np.testing.assert_allclose(found.reshape(3, -1).T if table.layout.id_col else found, values, rtol=1e-9)
