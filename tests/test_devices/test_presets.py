"""Every published preset, at its data set's real shape, stays within the limits of the GPUs' kernels."""

import csv
import math
from collections import defaultdict
from pathlib import Path

import pytest
import torch
from test_devices.test_paths import Calls
from torch.utils._python_dispatch import TorchDispatchMode

from distdf._devices import MPS, forced
from distdf.data_provider import CATALOGUE
from distdf.exp.selftest import cases
from distdf.exp.settings import presets
from distdf.exp.settings.flags import build_options
from distdf.exp.settings.options import TrainingOptions
from distdf.layers.attention import attend_heads
from distdf.models import Context, Shape, load_model

pytestmark = pytest.mark.filterwarnings("ignore:.*million")
PRICE_MARKET = 3, 24  # channels and season
GIGABYTE = 2**30
FIRST_WRONG_SUM = 32_767  # terms, in a batched product on MPS


def largest_runs():
    """For each model, its networks on each size of data, at their longest horizon and largest batch."""
    runs = defaultdict(dict)
    with Path(presets.__file__).with_name("published.csv").open(encoding="utf-8") as file:
        for row in (row for row in csv.DictReader(file) if row["model"] != "*"):
            settings = dict(pair.split("=") for pair in row["settings"].split())
            entry = CATALOGUE.get(row["dataset"])
            data = (entry.channels, entry.season) if entry else PRICE_MARKET
            network = build_options(load_model(row["model"]).Options, settings), int(row["seq_len"]), *data
            sizes = int(row["pred_len"]), build_options(TrainingOptions, settings).batch_size
            runs[row["model"]][network] = tuple(map(max, sizes, runs[row["model"]].get(network, sizes)))
    return runs


def assert_within_limits(calls):
    for query, key, _ in calls.arguments:
        sequences, heads, queries, features = query.shape
        assert sequences <= 65_535 and heads <= 65_535
        padded = 128 * math.ceil(max(queries, key.shape[2]) / 128) * 32 * math.ceil(features / 32)
        assert sequences * heads * padded < 2**31
        # The backward pass takes a tile for each 64 queries and 64 features of each head.
        tiles = sequences * heads * math.ceil(queries / 64) * math.ceil(features / 64)
        plain_scores = 4 * sequences * heads * queries * key.shape[2]
        assert 16_400 * tiles <= max(GIGABYTE // 4, 4 * plain_scores)


RUNS = largest_runs()


def without_values(name, options, seq_len, channels, season, pred_len, size):
    with torch.device("meta"):
        model = load_model(name).Model(options, Shape(seq_len, pred_len, channels, 4, season))
        history, position = torch.empty(size, seq_len, channels), torch.empty(size, dtype=torch.int64)
        return (
            model,
            history,
            Context(torch.empty(size, seq_len, 4), torch.empty(size, pred_len, 4), position),
        )


class BatchedSums(TorchDispatchMode):
    """The most terms that a batched product adds up, forward or backward."""

    longest = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if "bmm" in func.__name__:
            self.longest = max(self.longest, args[-1].shape[1])
        return func(*args, **kwargs or {})


@pytest.mark.parametrize("name", RUNS)
def test_on_mps_no_batched_product_of_the_largest_preset_is_too_long(name):
    network, sizes = max(RUNS[name].items(), key=lambda run: run[0][2] * run[1][1])
    model, history, context = without_values(name, *network, *sizes)
    with forced(MPS), BatchedSums() as sums:
        model(history, context).sum().backward()
    assert sums.longest < FIRST_WRONG_SUM


def test_the_self_test_has_a_case_that_is_large_enough_to_meet_that_fault():
    (case,) = (case for case in cases.block_cases() if "SparseTSF" in case.name)
    compute = case.prepare(torch.device("meta"))
    with BatchedSums() as sums:
        compute()
    assert sums.longest >= FIRST_WRONG_SUM


@pytest.mark.parametrize("name", RUNS)
def test_a_training_step_of_every_preset(name):
    for (options, seq_len, channels, season), (pred_len, size) in RUNS[name].items():
        model, history, context = without_values(name, options, seq_len, channels, season, pred_len, size)
        with Calls("scaled_dot_product_attention") as calls, torch.no_grad():
            assert model(history, context).shape == (size, pred_len, channels)
        assert_within_limits(calls)
        if not any("Attention" in kind.__name__ for part in model.modules() for kind in type(part).__mro__):
            break  # nor will its other presets attend


@pytest.mark.parametrize("shape", [(110_336, 16, 42, 8), (40_000, 16, 64, 8)], ids=["sequences", "elements"])
def test_a_batch_beyond_the_limits_is_split(shape):
    with Calls("scaled_dot_product_attention") as calls:
        assert attend_heads(*[torch.empty(shape, device="meta")] * 3, rate=0.1).shape == shape
    assert len(calls.arguments) > 1
    assert_within_limits(calls)
