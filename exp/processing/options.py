"""The flags that `forecast` and `predict` share: which rows to trust, and what to forecast."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Annotated, Literal

from distdf._text import suggestion
from distdf.exp.errors import UsageError
from distdf.exp.settings.options import require_at_least, require_at_most

_MOST_STEPS = 100_000


@dataclass(frozen=True)
class PredictionOptions:
    pred_len: Annotated[int | None, "steps to forecast: fewer than the run's, or more by rolling on"] = None
    level: Annotated[tuple[float, ...], "intervals in percent, such as 80,95"] = ()
    allow_negative: Annotated[bool, "let a series that was never negative be forecast below 0"] = False

    def __post_init__(self) -> None:
        require_at_least(1, self, "pred_len")
        require_at_most(_MOST_STEPS, self, "pred_len")
        if any(not 0 < level < 100 for level in self.level):
            raise UsageError("--level takes percentages between 0 and 100, such as 80,95.")
        for share in (level for level in self.level if level < 1):
            raise UsageError(f"--level takes percentages: give {100 * share:g}, not {share:g}.")


@dataclass(frozen=True)
class ProcessingOptions:
    ignore: Annotated[tuple[str, ...], "START END: treat that period as missing; more pairs may follow"] = ()
    keep_last: Annotated[bool, "keep a last value that looks like an unfinished period"] = False
    keep_outliers: Annotated[bool, "keep spikes, closures and the rows before a shift as they are"] = False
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


def require_known(command: str, names: Iterable[str], known: Collection[str]) -> None:
    """Refuse a keyword from Python that is none of the command's `known` flags."""
    for name in sorted(set(names) - set(known)):
        raise UsageError(f"`{command}` has no flag --{name}.{suggestion(name, known, '--')} See --help.")
