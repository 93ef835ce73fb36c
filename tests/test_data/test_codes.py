"""A usual code far from the values is missing. For any other that looks like one, the reader asks."""

import numpy as np
import pandas as pd
import pytest
from test_data.samples import of_frame, said, sample_frame

from distdf.data_provider import DataError, reread_table

FRAME = sample_frame()[["date", "temp"]]
ROWS = np.arange(len(FRAME))
LOST = (ROWS % 31 == 0) | ((ROWS > 380) & (ROWS < 390))


@pytest.mark.parametrize("code", [-9999, -999.9, -99, -32768, 999.9, 9999, 65535])
def test_a_usual_code_is_missing_in_channels_covariates_and_later_files(code):
    coded, empty = (
        FRAME.assign(temp=FRAME["temp"].mask(LOST, cell), y=ROWS % 9 / 2) for cell in (code, np.nan)
    )
    for flags in ({}, {"known_cols": "temp"}):
        table = of_frame(coded, **flags)
        assert table.digest == of_frame(empty, **flags).digest == reread_table(coded, table.layout).digest
    kept = of_frame(coded, keep_codes=True)
    assert (reread_table(coded, kept.layout).values == code).sum() == LOST.sum()
    assert said(of_frame(coded, data="ILI"), "is used as a number")


def test_a_sensor_that_only_gives_a_code_is_left_out():
    assert of_frame(FRAME.assign(dead=-9999)).columns == ["temp"]


@pytest.mark.parametrize(
    "cells",
    [
        np.where(LOST, 9999, 9000 + ROWS * 7 % 1500),  # among the values
        np.where(ROWS < 200, 4999, 9999),  # a price
        np.where(LOST, -99, FRAME["temp"] * 20),
        np.where(LOST, 0, 1500 + FRAME["temp"]),  # closed days
        np.where(LOST, 500, ROWS % 3),  # an order among few others
        np.where(LOST, 90, FRAME["temp"] + 30),  # a promotion
        np.where(LOST, -1, ROWS % 17),  # a returned item
        np.repeat([*range(9), 30], 40),  # a running total
    ],
)
def test_true_values_are_used_with_no_question(cells):
    np.testing.assert_array_equal(of_frame(FRAME.assign(temp=cells)).values[:, 0], cells)


@pytest.mark.parametrize(("code", "level"), [(-200, 0), (-1, 60), (99, 0), (8888, 1000)])
def test_any_other_code_stops_the_run_and_both_answers_work(code, level):
    clean = FRAME.assign(temp=FRAME["temp"] + level, shop="b")
    frame = pd.concat([clean.assign(shop="a"), clean.assign(temp=clean["temp"].mask(LOST, code))])
    with pytest.raises(
        DataError, match=f"{code} stands in 22 cells of 'temp'.*--na_values={code}.*--keep_codes"
    ):
        of_frame(frame, id_col="shop")
    assert (of_frame(frame, id_col="shop", keep_codes=True).values == code).sum() == LOST.sum()
    assert code not in of_frame(frame, id_col="shop", na_values=str(code)).values
