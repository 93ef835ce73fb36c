"""The flags of `--probabilistic D3U`, at their published values. A final `_d` marks the denoiser's own."""

from dataclasses import dataclass, replace
from typing import Annotated

from distdf._checks import Count, NonNegative, at_least
from distdf.exp.errors import UsageError
from distdf.exp.settings.options import Settings


@dataclass(frozen=True)
class D3UOptions(Settings):
    samples: Annotated[int, "forecast samples for each window", at_least(2)] = 100
    sample_stride: Annotated[Count, "sample every n-th test window only; a prime sees every time of day"] = 1
    timesteps: Annotated[int, "steps of the noise schedule", at_least(2)] = 100
    DPMsolver_step: Annotated[Count, "denoiser calls for each sample"] = 20
    use_pretraining_condition: Annotated[bool, "condition on the model's forecast, not its tokens"] = False
    d_model_d: Annotated[int, "the denoiser's token width", at_least(2)] = 128
    n_heads_d: Annotated[Count, "the denoiser's attention heads"] = 8
    e_layers_d: Annotated[Count, "the denoiser's blocks"] = 1
    learning_rate_d: Annotated[NonNegative, "the denoiser's constant learning rate"] = 1e-4
    batch_size_d: Annotated[Count, "windows in a training step of the denoiser"] = 128
    train_epochs_d: Annotated[Count, "the denoiser's most epochs"] = 100
    patience_d: Annotated[
        Count, "stop the denoiser after this many epochs without a better validation loss"
    ] = 15
    precondition: Annotated[
        bool | None, "start from normal errors of the measured size (default: on your own files)"
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.d_model_d % self.n_heads_d:
            raise UsageError(
                f"--d_model_d {self.d_model_d} must be a multiple of --n_heads_d {self.n_heads_d}."
            )

    def settled(self, on_users_file: bool) -> "D3UOptions":
        return self if self.precondition is not None else replace(self, precondition=on_users_file)
