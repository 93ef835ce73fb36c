"""Training in two stages: `--init_from` and `--freeze`."""

import fnmatch
from collections.abc import Sequence

from torch import nn

from distdf._text import some_of
from distdf.data_provider import Splits, Table
from distdf.exp.errors import UsageError
from distdf.exp.store.run_folder import CONFIG, RunFolder
from distdf.exp.store.storage import read_json, read_tensors
from distdf.exp.training.building import core_of
from distdf.models import Forecaster

_MOST_NAMED = 12


def load_from_run(model: Forecaster, run: str, table: Table, splits: Splits) -> tuple[str, list[str]]:
    """Give it that run's weights of the same names and shapes. Returns their digest, and a note on others."""
    folder, core = RunFolder.open(run), core_of(model)
    if core.is_pretrained or core.closed_form:
        raise UsageError("--init_from needs a model that is trained by steps from random weights.")
    if (folder.metrics() or {}).get("status") != "finished" or not folder.weights("model").exists():
        raise UsageError(f"--init_from needs a finished training, and {folder.results} is none.")
    earlier = read_json(folder.results / CONFIG)["data"]
    seen = [sum(own[part]["rows"] for part in ("train", "val")) for own in (earlier["splits"], splits.bounds)]
    if earlier["name"] == table.name and seen[0] > seen[1]:
        raise UsageError(f"{folder.name} was trained or validated on this run's test rows. Use its split.")
    # A roll-out or a head of quantiles puts one more "model." in front.
    stored = {_bare(name): tensor for name, tensor in read_tensors(folder.weights("model"))[0].items()}
    shapes = {name: tensor.shape for name, tensor in model.state_dict().items()}
    fitting = {name: stored[_bare(name)] for name in shapes if _bare(name) in stored}
    fitting = {name: tensor for name, tensor in fitting.items() if tensor.shape == shapes[name]}
    if not fitting.keys() & dict(model.named_parameters()):
        raise UsageError(f"No weight of {folder.name} fits this model. Use the same model and widths.")
    model.load_state_dict(fitting, strict=False)
    fresh = [name for name in shapes if name not in fitting]
    notes = [f"these start at random, as {folder.name} has none of their shape: {some_of(fresh)}."]
    return folder.digests(["model"])["model"], notes if fresh else []


def freeze(model: nn.Module, patterns: Sequence[str]) -> None:
    """A pattern matches whole parts of a weight's dotted name, and may have shell wildcards."""
    weights = dict(model.named_parameters())
    for pattern in (pattern for listed in patterns for pattern in listed.split(",")):
        if not (names := [name for name in weights if fnmatch.fnmatchcase(f".{name}.", f"*.{pattern}.*")]):
            raise UsageError(
                f"--freeze {pattern} matches no weight. There are {some_of(list(weights), _MOST_NAMED)}."
            )
        for name in names:
            weights[name].requires_grad_(False)
    if patterns and not any(weight.requires_grad for weight in weights.values()):
        raise UsageError("--freeze leaves nothing to train. To test the weights, give --train_epochs 0.")


def _bare(name: str) -> str:
    return _bare(name.removeprefix("model.")) if name.startswith("model.") else name
