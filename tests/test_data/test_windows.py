import json

import numpy as np
import pytest
import torch
from test_data.samples import long_frame, of_frame, sample_frame

from distdf.data_provider import DataError, DataOptions, Spans, default_lengths, load_table, split_table


def splits_of(frame, seq_len=24, pred_len=12, device="cpu", **flags):
    table = of_frame(frame, **flags)
    return table, split_table(table, DataOptions(**flags), seq_len, pred_len, device)


def everything(windows):
    return windows.gather(torch.arange(len(windows)))


def test_batches_equal_plain_slices():
    frame = sample_frame()
    frame.loc[[50, 330], "temp"] = np.nan
    table, splits = splits_of(frame, features="MS", target=("visits", "temp"))
    training = frame.iloc[:280, 1:]
    scaled = (table.values - training.mean().to_numpy()) / training.std(ddof=0).to_numpy()
    for windows, starts in zip(
        (splits.train, splits.val, splits.test),
        (range(24, 269), range(280, 309), range(320, 389)),
        strict=True,
    ):
        assert windows.starts.tolist() == list(starts)
        batch = everything(windows)
        past, future = [slice(at - 24, at) for at in starts], [slice(at, at + 12) for at in starts]
        np.testing.assert_allclose(batch.history, [scaled[rows] for rows in past], atol=1e-6)
        np.testing.assert_allclose(batch.label, [scaled[rows, [0, 2]] for rows in future], atol=1e-6)
        np.testing.assert_array_equal(batch.history_marks, [table.marks[rows] for rows in past])
        np.testing.assert_array_equal(batch.horizon_marks, [table.marks[rows] for rows in future])
        np.testing.assert_array_equal(batch.observed, [table.observed[rows, [0, 2]] for rows in future])
        assert batch.position.tolist() == list(starts)
        assert batch.history.mT.is_contiguous() and batch.label.mT.is_contiguous()
    restored = splits.scaler.inverse(batch.label[-1].numpy(), table.targets)
    np.testing.assert_allclose(restored, frame[["temp", "visits"]][-12:], atol=1e-3)
    assert json.loads(json.dumps(splits.bounds))["test"]["first"] == "2024-01-14 08:00"


def test_batches_follow_the_order_and_the_stride():
    windows = splits_of(sample_frame())[1].val

    def positions(batches):
        return [batch.position.tolist() for batch in batches]

    assert positions(windows.batches(2, torch.tensor([5, 0, 3]))) == [[285, 280], [283]]
    assert positions(windows.batches(2, torch.tensor([5, 0, 3]), drop_last=True)) == [[285, 280]]
    assert positions(windows.every(12).batches(8)) == [[280, 292, 304]]
    assert len(windows) == 29


@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_any_device_and_no_marks(device):
    splits = splits_of(sample_frame().iloc[:, 1:], device=device)[1]
    batch = next(splits.train.every(2).batches(4, torch.arange(9)))
    assert [tuple(part.shape) for part in batch[:5]] == [(4, 24, 3), (4, 12, 3), (4, 24, 0), (4, 12, 0), (4,)]
    assert {part.device.type for part in (*batch[:5], splits.training_series()[0])} == {device}
    assert batch.observed is None


def test_test_rows_touch_nothing_before_them():
    frame = sample_frame()
    frame.loc[310:325, "temp"] = np.nan
    changed = frame.copy()
    changed.iloc[320:, 1:] = 7
    first, second = splits_of(frame)[1], splits_of(changed)[1]
    for name in ("train", "val"):
        for ours, theirs in zip(
            everything(getattr(first, name)), everything(getattr(second, name)), strict=True
        ):
            assert torch.equal(ours, theirs)


def test_no_window_crosses_series_and_all_are_cut_at_the_same_dates():
    table, splits = splits_of(long_frame({"a": 200, "b": 150, "c": 5}), 8, 4, id_col="store")
    for windows in (splits.train, splits.val, splits.test):
        batch, scaler = everything(windows), splits.scaler.of(Spans.of(table).numbers(windows.starts.numpy()))
        steps = np.diff(scaler.inverse(torch.cat([batch.history, batch.label], dim=1).numpy()), axis=1)
        np.testing.assert_allclose(steps, 1, atol=1e-3)
    assert table.stamps(splits.train.starts + 3).max() < table.stamps(splits.val.starts).min()
    assert table.stamps(splits.val.starts + 3).max() < table.stamps(splits.test.starts).min()
    assert "'c'" in splits.summary[-1]
    series, starts = splits.training_series()
    assert torch.equal(series[starts[:, None] + torch.arange(4)], everything(splits.train).label)


def test_a_constant_channel_has_deviation_one():
    splits = splits_of(sample_frame().assign(load=0.1))[1]
    assert splits.scaler.std[1] == 1
    assert everything(splits.test).label[..., 1].abs().max() < 1e-12


@pytest.mark.parametrize("shares", [(0.5, 0.25, 0.25), (50, 25, 25)])
def test_split_sets_the_shares(shares):
    bounds = splits_of(sample_frame(), split=shares)[1].bounds
    assert [bounds[name]["rows"] for name in bounds] == [200, 100, 100]


def test_pems_windows_stay_inside_their_split(tmp_path):
    readings = np.random.RandomState(0).rand(1000, 4, 3)
    readings[[0, 9], 1, 0] = np.nan
    np.savez(tmp_path / "sensors.npz", data=readings)
    options = DataOptions(data="pems", root_path=str(tmp_path), data_path="sensors.npz")
    table = load_table(options)
    assert table.values[[0, 9], 1].tolist() == readings[[1, 8], 1, 0].tolist()
    assert (table.season, table.marks.shape, table.observed) == (288, (1000, 0), None)
    splits = split_table(table, options, *default_lengths(table, options, None, None))
    ends = [windows.starts[[0, -1]].tolist() for windows in (splits.train, splits.val, splits.test)]
    assert ends == [[96, 588], [696, 788], [896, 988]]


def test_too_few_rows_says_how_many_are_needed():
    with pytest.raises(DataError, match="96 validation rows.* has 40 .*about 960 .*Lower --pred_len"):
        splits_of(sample_frame(), 96, 96)
    assert len(splits_of(sample_frame(960), 96, 96)[1].val) == 1
    with pytest.raises(DataError, match="14,400 rows.*--data custom"):
        splits_of(sample_frame(), data="ETTh1")


def test_values_past_float32_are_refused():
    frame = sample_frame()
    frame.loc[390, "temp"] = 1e300
    with pytest.raises(DataError, match="'temp'.*--na_values"):
        splits_of(frame)


@pytest.mark.parametrize(
    ("rows", "given", "expected"),
    [
        (5000, (None, None), (96, 96)),
        (744, (None, None), (96, 48)),
        (144, (None, None), (24, 12)),
        (144, (None, 6), (24, 6)),
        (400, (200, None), (200, 24)),
        (12, (None, None), (3, 2)),
    ],
)
def test_default_lengths_fit(rows, given, expected):
    table = of_frame(sample_frame(rows))
    assert default_lengths(table, DataOptions(), *given) == expected
    assert len(split_table(table, DataOptions(), *expected).val) > 0


@pytest.mark.parametrize(
    ("name", "counts", "mse", "mae"),
    [
        ("ETTh1", [8449, 2785, 2785], 1.29437, 0.71318),
        ("ETTm1", [34369, 11425, 11425], 1.21390, 0.66478),
        ("Weather", [36696, 5175, 10444], 0.25913, 0.25422),
    ],
)
def test_the_published_protocol(real_data, name, counts, mse, mae):
    options = DataOptions(data=name, dataset_dir=str(real_data))
    table = load_table(options)
    splits = split_table(table, options, 96, 96)
    assert [len(windows) for windows in (splits.train, splits.val, splits.test)] == counts
    assert table.marks.shape[1] == 4
    assert table.position.tolist() == list(range(len(table.values)))
    errors = (batch.label - batch.history[:, -1:] for batch in splits.test.batches(128))
    sums = np.sum([(error.square().sum().item(), error.abs().sum().item()) for error in errors], axis=0)
    assert sums / (counts[2] * 96 * len(table.columns)) == pytest.approx((mse, mae), abs=1e-5)
