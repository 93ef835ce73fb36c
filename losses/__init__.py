"""Training objectives for forecasters: `build_loss("DistDF")(forecast, label, history)`.

Each file here whose name has no leading underscore holds one objective. The package imports nothing else of
the project, so it also works as `distdf.losses` in anyone's training loop.
"""

from ._objective import Objective
from ._options import Gamma, LossError, ObjectiveOptions
from ._registry import build_loss, loss_class, loss_names
from ._window_covariance import covariance_of_windows

__all__ = [
    "Gamma",
    "LossError",
    "Objective",
    "ObjectiveOptions",
    "build_loss",
    "covariance_of_windows",
    "loss_class",
    "loss_names",
]
