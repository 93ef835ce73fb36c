"""The zoo's models that are fitted to all lines at once."""

from collections.abc import Sequence

from distdf.exp.autoforecast.candidates.series import Line
from distdf.exp.autoforecast.candidates.zoo import ZooCandidate
from distdf.exp.settings.options import TrainingOptions


class Ridge(ZooCandidate):
    name = "Ridge"
    aims_at_mean = True

    def suits(self, lines: Sequence[Line]) -> bool:
        return self.windows_in(lines) >= 10


class PhaseMLP(ZooCandidate):
    name = "PhaseMLP"
    is_costly = True
    options = {"d_model": 128}
    objective = "DualMAE", {"step_decay": 0.0, "time_weight": 1.0}
    training = TrainingOptions(
        learning_rate=0.003,
        lradj="warm_cosine",
        batch_size=128,
        epoch_steps=45,
        train_epochs=4,
        decoupled_decay=0.01,
    )

    def suits(self, lines: Sequence[Line]) -> bool:
        return self.windows_in(lines) >= 300
