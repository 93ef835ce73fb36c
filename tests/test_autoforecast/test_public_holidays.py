"""The calendar of holidays: its places, its years and its version."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from distdf.data_provider import DataError, DataOptions, load_table
from distdf.data_provider.cleaning.public_holidays import calendar_notes, canonical_place, holidays_by_name


@pytest.mark.parametrize("place", ["MAR", "ECB", "NSE"])
def test_a_name_in_the_package_that_is_no_country_is_refused(place):
    with pytest.raises(DataError, match="no country's code"):
        canonical_place(place)


def test_days_off_count_as_the_holiday_beside_them():
    days = holidays_by_name("CN", [2023])
    (new_year,) = (own for own in days.values() if np.datetime64("2023-01-22") in own)
    assert np.datetime64("2023-01-27") in new_year and len(days) == 7


def test_a_calendar_of_another_version_is_named():
    frame = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=20), "y": np.arange(20.0) % 3})
    table = load_table(DataOptions(holidays="SE"), frame)
    assert calendar_notes(table.index, table.layout) == []
    (note,) = calendar_notes(table.index, dataclasses.replace(table.layout, holidays_version="0.50"))
    assert "pip install holidays==0.50" in note
