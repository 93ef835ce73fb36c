"""The flags of `--probabilistic D3U`, at their published values. A final `_d` marks the denoiser's own."""

from dataclasses import dataclass, replace
from typing import Annotated

from distdf.exp.errors import UsageError
from distdf.exp.settings.options import require_at_least


@dataclass(frozen=True)
class D3UOptions:
    samples: Annotated[int, "forecast samples for each window"] = 100
    sample_stride: Annotated[int, "sample every n-th test window only; a prime sees every time of day"] = 1
    timesteps: Annotated[int, "steps of the noise schedule"] = 100
    DPMsolver_step: Annotated[int, "denoiser calls for each sample"] = 20
    use_pretraining_condition: Annotated[bool, "condition on the model's forecast, not its tokens"] = False
    d_model_d: Annotated[int, "the denoiser's token width"] = 128
    n_heads_d: Annotated[int, "the denoiser's attention heads"] = 8
    e_layers_d: Annotated[int, "the denoiser's blocks"] = 1
    learning_rate_d: Annotated[float, "the denoiser's constant learning rate"] = 1e-4
    batch_size_d: Annotated[int, "windows in a training step of the denoiser"] = 128
    train_epochs_d: Annotated[int, "the denoiser's most epochs"] = 100
    patience_d: Annotated[
        int, "stop the denoiser after this many epochs without a better validation loss"
    ] = 15
    precondition: Annotated[
        bool | None, "start from normal errors of the measured size (default: on your own files)"
    ] = None

    def __post_init__(self) -> None:
        require_at_least(2, self, "samples", "timesteps", "d_model_d")
        require_at_least(1, self, "sample_stride", "DPMsolver_step", "n_heads_d", "e_layers_d")
        require_at_least(1, self, "batch_size_d", "train_epochs_d", "patience_d")
        require_at_least(0, self, "learning_rate_d")
        if self.d_model_d % self.n_heads_d:
            raise UsageError(
                f"--d_model_d {self.d_model_d} must be a multiple of --n_heads_d {self.n_heads_d}."
            )

    def settled(self, on_users_file: bool) -> "D3UOptions":
        return self if self.precondition is not None else replace(self, precondition=on_users_file)
