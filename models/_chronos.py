"""What `Chronos` and `Chronos2` share: any member of the family, and how it is fine-tuned."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import torch
from torch import Tensor

from distdf._checks import Checked, Count

from ._base import QuantileForecaster
from ._chronos_family import DECILES, Member, read_member
from ._pretrained import Pretrained, import_extra
from ._weights import Weights

RATES = {"head": 1e-4, "lora": 1e-4, "all": 1e-6}


@dataclass(frozen=True)
class FamilyOptions(Checked):
    finetune: Annotated[
        Literal["head", "lora", "all"] | None,
        "train the output block, LoRA adapters or every weight (default: nothing, zero-shot)",
    ] = None
    lora_rank: Annotated[Count, "of the adapters, with --finetune lora"] = 8


class Family(Pretrained, QuantileForecaster):
    package = "chronos"
    trained_on = ("ECL", "M4")
    levels = DECILES  # until the weights say

    @classmethod
    def training_defaults(cls, options: Any, benchmark: str | None = None) -> dict[str, Any]:
        if not options.finetune:
            return {}
        steps = {"train_epochs": 5, "max_steps": 100, "batch_size": 8, "patience": 2}
        return {"learning_rate": RATES[options.finetune], "max_grad_norm": 1.0, **steps}

    def read(self, weights: Weights) -> Member:
        member = read_member(weights)
        if self.finetune and not member.lora_layers:
            reason = "of this family, only Chronos-2 and Chronos-Bolt can be fine-tuned"
            raise weights.refusal(reason, "Leave out --finetune.")
        self.levels = member.levels
        return member

    def unfreeze(self, part: str) -> None:
        network, rank = self.network, self.options.lora_rank
        if part == "lora":
            peft = import_extra("peft")
            adapters = peft.LoraConfig(r=rank, lora_alpha=2 * rank, target_modules=list(network.lora_layers))
            peft.inject_adapter_in_model(adapters, network)
        else:
            (network.model.output_patch_embedding if part == "head" else network).requires_grad_()

    def uncrossed(self, quantiles: Tensor) -> Tensor:
        """The networks' quantiles can cross. Pushing them outwards leaves the median as it is."""
        middle = sum(level < 0.5 for level in self.levels)
        lower = quantiles[..., : middle + 1].flip(-1).cummin(-1).values.flip(-1)
        return torch.cat([lower[..., :-1], quantiles[..., middle:].cummax(-1).values], dim=-1)
