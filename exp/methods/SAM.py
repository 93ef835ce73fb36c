"""Sharpness-aware minimisation (Foret et al., ICLR 2021), with which SAMformer trains.

Each step takes the gradient at the worst weights within a distance `rho`, to first order.
"""

from dataclasses import dataclass
from typing import Annotated

import torch

from distdf.exp.methods.base import Closure, TrainingMethod


class SAM(TrainingMethod):
    name, source = "SAM", "Foret et al., ICLR 2021"

    @dataclass(frozen=True)
    class Options:
        rho: Annotated[float, "the distance within which the loss should be low"] = 0.05

    def optimizer_step(self, optimizer: torch.optim.Optimizer, closure: Closure) -> None:
        closure()
        gradients = {weight: weight.grad for weight in self.model.parameters() if weight.grad is not None}
        norm = torch.stack([gradient.norm() for gradient in gradients.values()]).norm()
        before = {weight: weight.detach().clone() for weight in gradients}
        with torch.no_grad():
            for weight, gradient in gradients.items():
                weight.add_(gradient * (self.options.rho / (norm + 1e-12)))
        closure()
        with torch.no_grad():
            for weight, value in before.items():
                weight.copy_(value)
        optimizer.step()
