"""Training objectives for forecasters: `build_loss("DistDF")(forecast, label, history)`.

Each file here whose name has no leading underscore holds one objective. The package needs none of
the others, so it is light enough for anyone's training loop.
"""

if __name__ == "losses":  # the short name, in a checkout
    from distdf._aliases import adopt

    adopt(__name__)

from ._alignment_gpu import kernel_fault as alignment_kernel_fault
from ._objective import Objective
from ._options import Gamma, LossError, ObjectiveOptions
from ._registry import as_objective, build_loss, loss_class, loss_file, loss_names
from ._rehearsal import Rehearsal
from ._window_covariance import covariance_of_windows

__all__ = [
    "Gamma",
    "LossError",
    "Objective",
    "ObjectiveOptions",
    "Rehearsal",
    "alignment_kernel_fault",
    "as_objective",
    "build_loss",
    "covariance_of_windows",
    "loss_class",
    "loss_file",
    "loss_names",
]
