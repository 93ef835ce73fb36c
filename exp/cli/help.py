"""`--help` for training. Torch is imported only when a model's or a loss's own flags are asked for."""

import textwrap
from collections.abc import Mapping
from typing import Any

from distdf.exp.cli import COMMANDS
from distdf.exp.settings.config import COMMON_SECTIONS
from distdf.exp.settings.diffusion import D3UOptions
from distdf.exp.settings.flags import Parser, flags_of
from distdf.models import model_names

_EXAMPLES = """\
Train and test a long-term forecaster.

  python run.py --data demo --loss DistDF
  python run.py --model TQNet --data ETTh1 --pred_len 96 --loss DistDF --gamma 0.1 --seed 1
  python run.py --model DLinear --data_path sales.csv --target revenue --features MS"""
_USUAL_FLAGS = (
    *("data", "data_path", "features", "target", "model", "loss", "seq_len", "pred_len"),
    *("learning_rate", "batch_size", "train_epochs", "patience", "seed", "device", "results"),
)
_HINTS = """\
Another name is looked up in --model_dir; `run.py list` shows what is there.
A model's flags: --model NAME --help. An objective's, such as --gamma: --loss NAME --help.
A switch, shown with [0|1], is off unless a default is given.
Time-Series-Library's and the DistDF paper's command lines are understood."""
_WIDTH = 90


def training_help(flags: Mapping[str, Any]) -> str:
    if {"model", "loss", "method"} & flags.keys():
        return _own_flags(flags)
    commands = "\n".join(f"  {name:<10}{about}" for name, about in COMMANDS.items())
    models = textwrap.fill(f"models: {', '.join(model_names())}", _WIDTH, subsequent_indent="  ")
    description = f"{_EXAMPLES}\n\ncommands, each with its own --help:\n{commands}\n\n{models}\n{_HINTS}"
    parser = Parser(usage="run.py [command] [flags] | --version", description=description, add_help=False)
    common = {name: flag for own in COMMON_SECTIONS.values() for name, flag in flags_of(own).items()}
    parser.add_flags("most runs need only these", [common[name] for name in _USUAL_FLAGS])
    for name in sorted(COMMON_SECTIONS, key=lambda name: name == "data"):  # its many flags come last
        parser.add_options(name, COMMON_SECTIONS[name])
    parser.add_options("with --probabilistic D3U", D3UOptions)
    return parser.format_help()


def _own_flags(flags: Mapping[str, Any]) -> str:
    from distdf.exp.settings.components import find_loss, find_model
    from distdf.exp.settings.methods import load_method, method_file

    parts, folder = list[tuple[str, str, Any]](), str(flags.get("model_dir", ""))
    if "model" in flags:
        spec = find_model(str(flags["model"]), {}, folder)
        parts.append((spec.name, spec.Model.source, spec.Options))
    classes: list[Any] = [find_loss(str(flags["loss"]), folder)] if "loss" in flags else []
    classes += [load_method(method_file(str(flags["method"]), folder))] if "method" in flags else []
    parts += [(own.name, own.source, own.Options) for own in classes]
    about = "\n".join(
        f"{name}: {source}" + ("" if flags_of(options) else ". It has no flags.")
        for name, source, options in parts
    )
    parser = Parser(
        usage="run.py [flags]",
        description=about,
        epilog="A preset may replace these defaults. For the flags of every run: run.py --help",
        add_help=False,
    )
    for name, _, options in parts:
        parser.add_options(f"flags of {name}", options)
    return parser.format_help()
