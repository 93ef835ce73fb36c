"""The zoo exports to ONNX with a free batch size. Tracing takes minutes, so this runs on request."""

import dataclasses
import os

import pytest
import torch
from test_models.small import SHAPE, batch_for, jolted, names_built_whole, small_model
from test_models.tiny_weights import tiny_weights

if not os.environ.get("DISTDF_SLOW_TESTS"):
    pytest.skip("set DISTDF_SLOW_TESTS=1 to export every model", allow_module_level=True)
onnxruntime = pytest.importorskip("onnxruntime")
pytest.importorskip("onnxscript")

CASES = [(name, {}) for name in names_built_whole() if name != "TimesNet"]  # its graph depends on its input
CASES += [
    ("Fredformer", {"patch_len": 4}),
    ("Fredformer", {"use_nys": True, "individual": True}),
    ("TimeBridge", {"ca_layers": 1}),
    ("SparseTSF", {"model_type": "linear"}),
    ("TimeEmb", {"use_day_index": True}),
    ("PhaseMLP", {"anchor": True, "adapt": True}),
    ("TimeXer", {"shape": dataclasses.replace(SHAPE, targets=(1,))}),
    ("TTM", {"padding": "mean", "shape": dataclasses.replace(SHAPE, pred_len=20)}),
    ("TTM", {"shape": dataclasses.replace(SHAPE, targets=(1,))}),
]


@pytest.mark.parametrize(("name", "options"), CASES)
def test_exported_model_gives_the_same_forecast(name, options, tmp_path):
    weights = {"weights": tiny_weights("ttm", tmp_path)} if name == "TTM" else {}
    model = small_model(name, **options, **weights)
    model.load_pretrained()
    model = jolted(model).eval()
    history, context = batch_for(model.shape, size=3)
    free = {0: torch.export.Dim("batch")}
    program = torch.onnx.export(
        model,
        (history.contiguous(), type(context)(*(part.contiguous() for part in context))),
        input_names=["history", *context._fields],
        dynamic_shapes=(free, type(context)(free, free, free)),
        dynamo=True,
        verbose=False,
    )
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    for size in (1, 5):
        history, context = batch_for(model.shape, size)
        inputs = {"history": history, **context._asdict()}
        (forecast,) = session.run(
            None, {node.name: inputs[node.name].numpy() for node in session.get_inputs()}
        )
        torch.testing.assert_close(torch.from_numpy(forecast), model(history, context), rtol=1e-3, atol=1e-4)
