"""The calls to CUDA that record a step. The stand-in device replaces them, so they are tried here."""

import gc
from unittest import mock

import pytest
import torch

from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.training import graphs


def test_runs_share_one_stream_and_nothing_is_collected_during_a_capture(monkeypatch):
    for name in ("Stream", "CUDAGraph", "stream", "graph", "current_stream", "current_device"):
        monkeypatch.setattr(torch.cuda, name, mock.MagicMock())
    for _ in range(2):
        assert graphs.record(gc.isenabled)[1] is False and gc.isenabled()
    graphs._side_stream.cache_clear()
    assert torch.cuda.Stream.call_count == 1
    assert torch.cuda.graph.call_args.kwargs["stream"] is torch.cuda.stream.call_args.args[0]


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("model", ["DLinear", "iTransformer", "PatchTST"])
def test_on_a_real_gpu_a_replayed_run_equals_an_ordinary_one(small, model):
    flags = small | {"device": "cuda", "model": model, "loss": "DistDF", "max_steps": 10, "rerun": True}
    plain, replayed = (Exp_Long_Term_Forecast(flags, cuda_graph=own) for own in (False, True))
    assert plain.run()["mse"] == pytest.approx(replayed.run()["mse"], rel=1e-3)
    assert replayed.point.is_graphed
