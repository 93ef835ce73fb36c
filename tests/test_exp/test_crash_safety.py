import errno
import json
import os
import random
import signal
import time
from pathlib import Path

import pytest

from distdf.exp import Exp_Long_Term_Forecast, UsageError, load_run
from distdf.exp.store import locks

pytestmark = pytest.mark.usefixtures("no_plots")
SMALL = "--data_path sales.csv --seq_len 48 --pred_len 24 --train_epochs 3 --patience 9"


def numbers(metrics):
    return {name: value for name, value in metrics.items() if name != "training_seconds"}


@pytest.fixture
def stateful(small):
    """Dropout, a fitted loss, a per-step schedule and averaged weights: all that resuming must restore."""
    extras = {"model": "TQNet", "d_model": 16, "loss": "Time-o1", "lradj": "TST", "ema_decay": 0.9}
    return {**small, **extras, "train_epochs": 6, "patience": 9, "threads": 1}


def train_in_child(flags):
    child = os.fork()
    if child == 0:
        try:
            Exp_Long_Term_Forecast(flags).run()
        finally:
            os._exit(0)
    return child


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_killed_at_twenty_moments_it_ends_with_the_same_metrics(stateful):
    undisturbed = Exp_Long_Term_Forecast(stateful).run()
    started = time.perf_counter()
    os.waitpid(train_in_child({**stateful, "rerun": True}), 0)
    duration, moments, resumed = time.perf_counter() - started, random.Random(0), 0
    for attempt in range(20):
        flags = {**stateful, "results": f"results{attempt}", "checkpoints": f"checkpoints{attempt}"}
        child = train_in_child(flags)
        time.sleep(moments.uniform(0, duration))
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        experiment = Exp_Long_Term_Forecast(flags)
        resumed += experiment.folder.state("model").exists() and not experiment.folder.metrics()
        assert numbers(experiment.run()) == numbers(undisturbed)
        assert not list(experiment.folder.checkpoints.glob(".*.partial"))
    assert resumed


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_folder_of_a_killed_process_is_free_at_once(capsys):
    child = os.fork()
    if child == 0:
        try:
            with locks.hold(Path("run"), "busy"):
                os.kill(os.getpid(), signal.SIGKILL)
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    assert str(child) in Path("run/.lease").read_text()
    with locks.hold(Path("run"), "busy"):
        assert "Waiting" not in capsys.readouterr().err


def test_an_interrupted_run_resumes_at_its_next_epoch(stateful):
    def interrupt(record):
        if record["epoch"] == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Exp_Long_Term_Forecast(stateful).train(interrupt)
    with pytest.raises(UsageError, match="unfinished"):
        Exp_Long_Term_Forecast(stateful).test()
    epochs = []
    resumed = Exp_Long_Term_Forecast(stateful).train(lambda record: epochs.append(record["epoch"])).test()
    assert epochs == [3, 4, 5, 6]
    assert numbers(resumed) == numbers(Exp_Long_Term_Forecast(stateful, rerun=True).run())


def test_a_finished_run_is_skipped_unless_asked(sales, command):
    first, second, third = command(SMALL), command(SMALL), command(f"{SMALL} --rerun 1")
    assert first[1] == second[1] == third[1]
    assert "finished already" in second[2] and "epoch  1" not in second[2] and "epoch  1" in third[2]
    assert "epoch  1" not in command(f"{SMALL} --save_forecasts")[2]
    (table,) = Path("results").glob("*/test_forecasts.csv")
    assert json.loads(table.with_name("config.json").read_text())["command"].endswith("--rerun 1")


@pytest.mark.parametrize("other", [{}, {"results": "elsewhere"}])
def test_two_processes_cannot_write_one_run(small, other, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.6)
    with Exp_Long_Term_Forecast(small).folder.locked(), pytest.raises(UsageError, match="Another process"):
        Exp_Long_Term_Forecast(small, **other).run()


@pytest.mark.parametrize(
    ("failure", "status", "words"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "disk space"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
@pytest.mark.parametrize("good_writes", [1, 5, 7, 13])
def test_a_failed_write_leaves_the_last_good_state(
    sales, command, monkeypatch, failure, status, words, good_writes
):
    expected = command(f"{SMALL} --results expected --checkpoints expected_weights")[1]
    writes = iter(range(good_writes))

    def fsync(descriptor):
        if next(writes, None) is None:
            raise failure

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        failed = command(SMALL)
    assert failed[0] == status and words in failed[2]
    assert not list(Path().rglob("*.partial"))
    assert command(SMALL)[1] == expected


def test_a_pickle_in_place_of_weights_is_refused(small):
    import torch

    experiment = Exp_Long_Term_Forecast(small).train()
    torch.save(experiment.model.state_dict(), experiment.folder.weights("model"))
    with pytest.raises(UsageError, match="damaged"):
        load_run(experiment.folder.results)


def test_a_newer_format_is_refused(small):
    config = Exp_Long_Term_Forecast(small).train().folder.results / "config.json"
    config.write_text(json.dumps({**json.loads(config.read_text()), "format": 99}))
    with pytest.raises(UsageError, match="newer release"):
        load_run(config.parent)
