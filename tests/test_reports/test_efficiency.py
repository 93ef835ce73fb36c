import json
import time

import pytest
import torch
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from distdf.exp.evaluation import efficiency
from distdf.exp.inference.trained_run import load_run
from distdf.exp.training.forward import context_of
from distdf.exp.training.memory import PeakMemory


def costs(folder):
    return json.loads((folder / "efficiency.json").read_text())


def test_dlinears_multiply_adds_by_hand(train, tabulate):
    """Two channels, 24 steps to 8. Shared weights fold into one product; individual ones take three."""
    assert costs(train())["multiply_adds"] == 2 * 24 * 8
    assert costs(train(individual=True))["multiply_adds"] == 2 * (24 * 24 + 2 * 24 * 8)
    row = next(line for line in tabulate("efficiency")[0].splitlines() if "individual=0" in line)
    assert [cell.strip() for cell in row.split("|")[5:7]] == [str(2 * (24 * 8 + 8)), str(2 * 24 * 8)]


def test_the_count_is_that_of_torchs_counter_and_misses_no_fused_layer():
    values = torch.ones(2, 6, 4)
    by_hand = {
        nn.TransformerEncoderLayer(4, 2, 8, batch_first=True): 12 * (4 * 16 + 2 * 32) + 2 * 2 * 6 * 6 * 4,
        nn.LSTM(4, 3, batch_first=True): 12 * 4 * 3 * (4 + 3),
        nn.Conv1d(6, 4, 3, groups=2): 2 * 4 * 2 * 3 * 3,
        nn.ConvTranspose1d(6, 5, 3, stride=2): 2 * 6 * 4 * 5 * 3,
    }
    for layer, expected in by_hand.items():
        counters = efficiency._Counter(), FlopCounterMode(display=False)
        for counter in counters:
            with torch.no_grad(), efficiency._countable_operators(), counter:
                layer.eval()(values)
        assert counters[0].multiply_adds == counters[1].get_total_flops() // 2 == expected, layer


@pytest.mark.parametrize("model", ["iTransformer", "Informer"])
def test_measuring_sees_our_kernels_and_moves_no_random_stream(train, model):
    run = load_run(train(model=model, d_model=8, d_ff=8, n_heads=2))
    windows, state = run.data()[1].test, torch.get_rng_state()
    measured = efficiency._inference_cost(run.step, windows, 4)
    assert torch.get_rng_state().equal(state)
    batch = windows.gather(torch.zeros(1, dtype=torch.int64))
    with torch.no_grad(), efficiency._countable_operators(), FlopCounterMode(display=False) as counter:
        run.step(batch.history, context_of(batch))
    assert measured["multiply_adds"] == counter.get_total_flops() // 2 > 0


def test_a_peak_is_seen_after_it_is_freed_and_is_not_the_next_runs():
    with PeakMemory(torch.device("cpu")) as first:
        block = torch.ones(50_000_000)
        time.sleep(0.3)
        del block
    with PeakMemory(torch.device("cpu")) as second:
        assert first.bytes - second.bytes > 150e6


def test_a_later_test_keeps_the_memory_of_the_training(train):
    trained = costs(train())["peak_memory_bytes"]
    assert costs(train(is_training=False))["peak_memory_bytes"] == trained > 50e6
