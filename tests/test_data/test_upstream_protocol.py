"""An upstream command gets upstream's rows, columns, windows and scale."""

import numpy as np
import pytest
from test_data.samples import of_frame, said, sample_frame
from test_data.untidy_files import figures, untidy_files

from distdf.data_provider import DataOptions, load_table, read_latest, split_table
from distdf.exp import Exp_Long_Term_Forecast

# From Time-Series-Library's `Dataset_Custom` at commit 4e938a1, with a history of 24 and a horizon of 8:
# the `figures` of the test labels, of their marks, and of the training histories.
UPSTREAM = {
    "gaps, repeats and a stray date": (((49, 8, 2), 35.283), ((49, 8, 4), -9.935), ((167, 24, 2), 138.03)),
    "newest first, target in the middle": (
        ((53, 8, 2), -0.024),
        ((53, 8, 4), -12.057),
        ((179, 24, 2), -24.011),
    ),
    "an index, a counter and parts of the date": (
        ((53, 8, 5), 59.264),
        ((53, 8, 4), -10.147),
        ((179, 24, 5), -286.558),
    ),
    "codes, a switch and a constant": (((53, 8, 4), -33.888), ((53, 8, 4), 3.842), ((179, 24, 4), -41.905)),
    "two shops, month first": (((53, 8, 1), -1.513), ((53, 8, 4), -7.73), ((179, 24, 3), -76.677)),
}
COMMAND = {"task_name": "long_term_forecast", "data": "custom", "seq_len": 24, "pred_len": 8, "quiet": True}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("plot_forecasts", "plot_training"):
        monkeypatch.setattr(f"distdf.exp.store.plots.{name}", lambda *_: None)


def ran(**flags):
    experiment = Exp_Long_Term_Forecast(COMMAND | {"model": "Naive", "data_path": "f.csv"} | flags)
    return experiment, experiment.run()


@pytest.mark.parametrize("name", UPSTREAM)
def test_true_npy_marks_and_histories_are_those_of_upstreams_loader(name):
    frame, features = untidy_files()[name]
    frame.to_csv("f.csv", index=False)
    experiment, _ = ran(features=features)
    test, training = (next(own.batches(999)) for own in (experiment.splits.test, experiment.splits.train))
    ours = np.load(experiment.folder.results / "true.npy"), test.horizon_marks, training.history
    for windows, (shape, total) in zip(ours, UPSTREAM[name], strict=True):
        assert figures(np.asarray(windows)) == (shape, pytest.approx(total, abs=2e-3))
    assert test.position.tolist() == experiment.splits.test.starts.tolist()


def test_no_forecast_is_floored_unless_our_protocol_is_asked_for():
    untidy_files()["newest first, target in the middle"][0][::-1].to_csv("f.csv", index=False)
    flags = {"model": "DLinear", "features": "S", "inverse": True, "train_epochs": 1, "learning_rate": 0.02}
    runs = [ran(**flags, protocol=protocol)[0].folder.results for protocol in (None, "regular")]
    theirs, ours = (np.load(run / "pred.npy").min() for run in runs)
    assert theirs < -1 and ours == 0


def test_a_cycle_goes_on_counting_rows_in_a_later_file():
    frame = sample_frame(200, "D").drop([20, 21, 150])
    assert read_latest(frame[-30:], of_frame(frame, protocol="upstream").layout, 8, 2).position[0] == 197


def test_zeros_come_back_as_zeros_and_the_mape_is_given_without_them():
    flow = np.random.RandomState(0).randint(0, 40, (300, 3, 1)) * 7.0
    np.savez("flow.npz", data=flow)
    experiment, metrics = ran(data="PEMS", data_path="flow.npz", inverse=True)
    true = np.stack([flow[start : start + 8, :, 0] for start in range(264, 293)])
    errors = np.abs(flow[263:292, None, :, 0] - true)
    assert np.array_equal(np.load(experiment.folder.results / "true.npy") == 0, true == 0)
    assert metrics["mape_without_zeros"] == pytest.approx(
        (errors[true > 0] / true[true > 0]).mean(), rel=1e-5
    )
    assert not np.isfinite(np.load(experiment.folder.results / "metrics.npy")[3])


def test_a_channel_that_is_almost_constant_in_training_is_named():
    frame, options = sample_frame(), DataOptions(protocol="upstream")
    rain = np.where(frame.index > 300, frame["load"], 0.1 * (frame.index == 9))
    for table, count in ((of_frame(frame), 0), (load_table(options, frame.assign(rain=rain)), 1)):
        summary = split_table(table, options, 24, 8).summary
        assert sum("Almost constant" in line and ": 'rain'." in line for line in summary) == count
        assert len(summary) == 3 + count


def test_a_target_that_joins_the_inputs_is_named():
    table = of_frame(sample_frame(), columns="temp", target="load", features="MS")
    assert table.columns == ["temp", "load"] and said(table, "'load' is an input too")


def test_only_real_columns_are_listed(read):
    with pytest.raises(ValueError, match="The columns are 'date', 'temp', 'load', 'visits'.$"):
        read(sample_frame().to_csv(index=False), features="S", target="zz")
