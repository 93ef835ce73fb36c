"""Checks that many models make of their options. Each error names the flag."""

from typing import Any

from distdf._checks import at_least, require_rate
from distdf._checks import check_fields as require_choices

__all__ = ["require_choices", "require_rate"]


def require_at_least(minimum: int, options: Any, *flags: str) -> None:
    """A flag left at None is the model's to fill in."""
    at_least(minimum)(options, *(flag for flag in flags if getattr(options, flag) is not None))


def require_odd(flag: str, value: int) -> None:
    if value < 1 or value % 2 == 0:
        raise ValueError(f"--{flag} must be odd and positive, so that its window has a centre, not {value}.")


def require_multiple(flag: str, value: int, divisor_flag: str, divisor: int) -> None:
    if value % divisor:
        raise ValueError(f"--{flag} {value} must be a multiple of --{divisor_flag} {divisor}.")


def require_encoder(options: Any) -> None:
    """The flags of `layers.transformer.EncoderOptions`."""
    require_choices(options)
    require_multiple("d_model", options.d_model, "n_heads", options.n_heads)
