"""The zoo's models that are fitted to all series at once."""

from distdf.exp.autoforecast.candidates.zoo import ZooCandidate
from distdf.exp.settings.options import TrainingOptions


class Ridge(ZooCandidate):
    name = "Ridge"
    aims_at_mean = True
    fewest_windows = 10


class PhaseMLP(ZooCandidate):
    name = "PhaseMLP"
    is_costly = calls_backward = True
    fewest_windows = 300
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
