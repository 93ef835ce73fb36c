"""Which of a network's tensors a run stores. A pretrained model brings the others itself."""

from torch import Tensor, nn

from distdf.exp.errors import UsageError
from distdf.exp.store.run_folder import RunFolder
from distdf.losses import Objective
from distdf.models import Forecaster


def pretrained_tensors(network: nn.Module) -> dict[str, Tensor]:
    """Those of its pretrained parts, by their names in its `state_dict`."""
    return {
        name: tensor
        for place, part in network.named_modules()
        if isinstance(part, Forecaster) and part.is_pretrained
        for name, tensor in part.state_dict(prefix=f"{place}." if place else "", keep_vars=True).items()
    }


def stored_tensors(network: nn.Module, has_trained: bool = True) -> dict[str, Tensor]:
    unchanged = {
        name
        for name, tensor in pretrained_tensors(network).items()
        if not (has_trained and tensor.requires_grad)
    }
    left_out = unchanged | _refitted_tensors(network).keys()
    return {name: tensor for name, tensor in network.state_dict().items() if name not in left_out}


def _refitted_tensors(network: nn.Module) -> dict[str, Tensor]:
    return {
        f"{place}.{name}": part.get_buffer(name)
        for place, part in network.named_modules()
        if isinstance(part, Objective)
        for name in part.refitted
    }


def load_weights(network: nn.Module, weights: dict[str, Tensor], folder: RunFolder | None) -> None:
    """Pretrained and refitted tensors that `weights` lack stay as they are."""
    try:
        network.load_state_dict(pretrained_tensors(network) | _refitted_tensors(network) | weights)
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:300]
        raise UsageError(
            f"The weights in {folder.checkpoints if folder else 'memory'} do not fit the model's code as "
            f"it is now. Restore the code, or train again with --rerun 1. ({cause})"
        ) from error
