"""The flags of `--probabilistic D3U`."""

from dataclasses import dataclass
from typing import Annotated


@dataclass(frozen=True)
class D3UOptions:
    samples: Annotated[int, "forecast samples for each window"] = 100
