"""Layouts that formats 1 to 3 stored, which name a revision of the reader."""

import pytest
from test_data.samples import long_frame, of_file, of_frame, sample_frame

from distdf.data_provider import (
    DataError,
    DataOptions,
    Layout,
    future_of,
    read_latest,
    reload_table,
    reread_table,
)


def as_stored(layout, revision, **changes):
    stored = layout.to_dict() | changes
    del stored["protocol"], stored["from_earlier_reader"]
    return Layout.from_dict(stored if revision is None else stored | {"revision": revision})


@pytest.mark.parametrize(
    ("revision", "protocol", "is_marked"),
    [(None, "benchmark", True), (1, "benchmark", True), (2, "regular", True), (3, "regular", False)],
)
def test_a_revision_becomes_a_protocol_and_a_mark(revision, protocol, is_marked):
    layout = as_stored(of_frame(sample_frame()).layout, revision)
    assert (layout.protocol, layout.dropped_magnitudes) == (protocol, is_marked)
    assert Layout.from_dict(layout.to_dict()) == layout


@pytest.mark.parametrize("revision", [1, 2])
def test_only_columns_with_magnitudes_are_refused(revision):
    frame = sample_frame()
    table, marked = of_frame(frame), frame.assign(load=frame["load"].astype(str) + "K")
    layout = as_stored(table.layout, revision)
    with pytest.raises(DataError, match="'load' has magnitudes.*Train again"):
        reread_table(marked, layout)
    for other in (frame.assign(load=frame["load"].astype(str) + " kg"), frame.assign(unused=marked["load"])):
        assert (reread_table(other, layout).values == table.values).all()
    assert reread_table(marked, as_stored(table.layout, 3)).values[:, 1] == pytest.approx(1e3 * frame["load"])


def test_a_plan_with_magnitudes_is_refused_too():
    frame = sample_frame()
    layout = as_stored(of_frame(frame[:390], known_cols=["load"]).layout, 2)
    with pytest.raises(DataError, match="'load' has magnitudes"):
        future_of(reread_table(frame[:390], layout), 5, frame=frame[390:].assign(load="$2M"))


def test_a_run_of_format_1_takes_its_rows_as_they_come(tmp_path):
    frame = long_frame({"007": 30, "010": 30}).drop(index=[26, 28])
    frame.to_csv(path := tmp_path / "old.csv", index=False)
    layout = as_stored(of_file(path, id_col="store").layout, 1, absent="skip", id_columns=[])
    assert len(reload_table(DataOptions(data_path=str(path), id_col="store"), layout).values) == 58
    latest = read_latest(path, layout, 4, 1)
    assert (latest.ids, latest.history[0, :, 0].tolist()) == (["007", "010"], [24, 25, 27, 29])


def test_a_run_that_took_polish_names_for_western_ones_still_finds_them(read, tmp_path):
    text = sample_frame().set_axis(["date", "Zużycie energii", "Liczba gości", "Sprzedaż"], axis=1)
    table = read(text.to_csv(index=False).encode("cp1250"), encoding="cp1252")
    layout, path = as_stored(table.layout, 3, encoding=None), tmp_path / "table.csv"
    assert reload_table(DataOptions(data_path=str(path)), layout).digest == table.digest
    assert reread_table(path, layout).digest == table.digest != of_file(path).digest
