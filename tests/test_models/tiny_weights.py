"""Folders of tiny random weights in the makers' formats, to give to `--weights`. They need no network."""

import dataclasses
import json

import pytest
import torch
from safetensors.torch import save_file

DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
CONTEXT, HORIZON = 64, 16  # the limits of every model here but TimesFM
_WIDTHS = {"d_model": 16, "d_kv": 8, "d_ff": 32, "num_layers": 2, "num_heads": 2}
_PATCHES = {"context_length": CONTEXT, "input_patch_size": 8, "input_patch_stride": 8, "use_reg_token": True}
_GROUPS = {
    **_PATCHES,
    **{"output_patch_size": 8, "max_output_patches": HORIZON // 8, "use_arcsinh": True},
    "quantiles": [0.05, *DECILES, 0.95],
}
_T5 = {**_WIDTHS, "decoder_start_token_id": 0}


def tiny_weights(kind, folder, seed=0):
    """`kind` is ttm, bolt, chronos2, chronos3 or t5. The test skips without the package that it needs."""
    folder.mkdir(parents=True, exist_ok=True)
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        if kind == "ttm":
            _save_ttm(folder)
        else:
            model = _chronos(kind)
            with torch.no_grad():  # initial weights are so small that attention would hardly matter
                for parameter in model.parameters():
                    parameter.copy_(0.15 * torch.randn_like(parameter) + (parameter == 1))
            model.save_pretrained(folder)
    return str(folder)


def _chronos(kind):
    chronos = pytest.importorskip("chronos")
    from chronos.chronos2.config import Chronos2CoreConfig
    from chronos.chronos_bolt import ChronosBoltModelForForecasting
    from transformers import T5Config, T5ForConditionalGeneration

    if kind == "chronos2":
        config = Chronos2CoreConfig(**_WIDTHS, chronos_config=dict(_GROUPS))
        config.chronos_pipeline_class = "Chronos2Pipeline"
        return chronos.Chronos2Model(config)
    if kind == "chronos3":
        if not hasattr(chronos, "Chronos3Model"):
            pytest.skip("needs chronos-forecasting 3")
        return chronos.Chronos3Model(chronos.Chronos3Config(**_WIDTHS, chronos_config=dict(_GROUPS)))
    if kind == "bolt":
        config = T5Config(
            **_T5, chronos_config={**_PATCHES, "prediction_length": HORIZON, "quantiles": DECILES}
        )
        config.chronos_pipeline_class = "ChronosBoltPipeline"
        return ChronosBoltModelForForecasting(config)
    sampling = {
        **{"tokenizer_class": "MeanScaleUniformBins", "tokenizer_kwargs": {"low_limit": -3, "high_limit": 3}},
        **{
            "n_tokens": 32,
            "n_special_tokens": 2,
            "pad_token_id": 0,
            "eos_token_id": 1,
            "use_eos_token": True,
        },
        **{"model_type": "seq2seq", "context_length": CONTEXT, "prediction_length": HORIZON},
        **{"num_samples": 5, "temperature": 1.0, "top_k": 50, "top_p": 1.0},
    }
    return T5ForConditionalGeneration(T5Config(**_T5, vocab_size=32, chronos_config=sampling))


def _save_ttm(folder):
    patches, patch, width, decoder_width, levels = 4, CONTEXT // 4, 12, 8, 2
    config = {
        **{"context_length": CONTEXT, "prediction_length": HORIZON, "num_patches": patches},
        **{"patch_length": patch, "patch_stride": patch, "d_model": width, "decoder_d_model": decoder_width},
        **{"adaptive_patching_levels": levels, "num_layers": 1, "decoder_num_layers": 1},
        **{"expansion_factor": 2, "norm_eps": 1e-5, "dropout": 0.1, "head_dropout": 0.1},
    }
    shapes = {
        "backbone.encoder.patcher": (width, patch),
        "decoder.adapter": (decoder_width, width),
        "head.base_forecast_block": (HORIZON, patches * decoder_width),
    }
    layers = {"decoder.decoder_block.mixers.0": (patches, decoder_width)}
    for level, split in enumerate((2, 1)):
        name = f"backbone.encoder.mlp_mixer_encoder.mixers.{level}.mixer_layers.0"
        layers[name] = patches * split, width // split
    for layer, (tokens, features) in layers.items():
        for mixer, size in ((f"{layer}.patch_mixer", tokens), (f"{layer}.feature_mixer", features)):
            shapes[f"{mixer}.norm.norm"] = (features,)
            shapes[f"{mixer}.mlp.fc1"], shapes[f"{mixer}.mlp.fc2"] = (2 * size, size), (size, 2 * size)
            shapes[f"{mixer}.gating_block.attn_layer"] = size, size
    tensors = {f"{name}.weight": 0.2 * torch.randn(shape) for name, shape in shapes.items()}
    tensors |= {f"{name}.bias": 0.1 * torch.randn(shape[0]) for name, shape in shapes.items()}
    (folder / "config.json").write_text(json.dumps(config))
    save_file(tensors, folder / "model.safetensors")


def tiny_timesfm(folder, monkeypatch):
    """The package fixes the sizes in a class, so they are shrunk there for as long as `monkeypatch` lasts."""
    timesfm = pytest.importorskip("timesfm")
    network = timesfm.timesfm_2p5.timesfm_2p5_torch.TimesFM_2p5_200M_torch_module
    full, replace, width = network.config, dataclasses.replace, 16
    layer = replace(full.stacked_transformers.transformer, model_dims=width, hidden_dims=width, num_heads=2)
    heads = {
        name: replace(getattr(full, name), input_dims=width, hidden_dims=width)
        for name in ("output_projection_point", "output_projection_quantiles")
    }
    small = replace(
        full,
        tokenizer=replace(full.tokenizer, hidden_dims=width, output_dims=width),
        stacked_transformers=replace(full.stacked_transformers, num_layers=1, transformer=layer),
        **heads,
    )
    monkeypatch.setattr(network, "config", small)
    folder.mkdir(parents=True, exist_ok=True)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        tensors = {name: 0.15 * torch.randn_like(tensor) for name, tensor in network().state_dict().items()}
    (folder / "config.json").write_text("{}")
    save_file(tensors, folder / "model.safetensors")
    return str(folder)
