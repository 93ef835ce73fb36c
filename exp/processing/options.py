"""The flags that `forecast` and `predict` share: which rows to trust, and what to forecast."""

from dataclasses import dataclass
from typing import Annotated, Literal

from distdf.exp.errors import UsageError


@dataclass(frozen=True)
class ProcessingOptions:
    ignore: Annotated[tuple[str, ...], "START END: treat that period as missing; more pairs may follow"] = ()
    keep_last: Annotated[bool, "keep a last value that looks like an unfinished period"] = False
    keep_outliers: Annotated[bool, "keep spikes, and the rows before a level shift, as they are"] = False
    max_value: Annotated[float | None, "cap forecasts and bounds, such as 100 for percentages"] = None
    point: Annotated[
        Literal["auto", "mean", "median"],
        "what the forecast column holds; auto is the mean for intermittent series, else the median",
    ] = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "ignore", tuple(part for word in self.ignore for part in word.split(",")))
        if len(self.ignore) % 2:
            raise UsageError(
                "--ignore takes a period's START and END, such as 2020-03-15 2020-06. For one row, "
                "give its date twice. Join a date and its time with T: 2024-03-07T14:00."
            )
