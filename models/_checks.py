"""Checks that many models make of their options. Each error names the flag."""

from typing import Any, Literal, get_args, get_origin, get_type_hints


def require_at_least(minimum: int, options: Any, *flags: str) -> None:
    """Sizes and counts. A flag left at None is the model's to fill in."""
    for flag in flags:
        value = getattr(options, flag)
        if value is not None and value < minimum:
            raise ValueError(f"--{flag} must be at least {minimum}, not {value}.")


def require_rate(options: Any, *flags: str) -> None:
    for flag in flags:
        value = getattr(options, flag)
        if not 0 <= value < 1:
            raise ValueError(f"--{flag} must be at least 0 and below 1, not {value}.")


def require_odd(flag: str, value: int) -> None:
    if value < 1 or value % 2 == 0:
        raise ValueError(f"--{flag} must be odd and positive, so that its window has a centre, not {value}.")


def require_multiple(flag: str, value: int, divisor_flag: str, divisor: int) -> None:
    if value % divisor:
        raise ValueError(f"--{flag} {value} must be a multiple of --{divisor_flag} {divisor}.")


def require_choices(options: Any) -> None:
    """Every `Literal` field holds one of its values, or None if it may."""
    for flag, kind in get_type_hints(type(options)).items():
        value = getattr(options, flag)
        if value is not None and type(None) in get_args(kind):
            kind = get_args(kind)[0]
        if get_origin(kind) is Literal and value not in get_args(kind):
            raise ValueError(f"--{flag} must be one of {', '.join(map(str, get_args(kind)))}, not {value!r}.")


def require_encoder(options: Any) -> None:
    """The flags of `layers.transformer.EncoderOptions`."""
    require_at_least(1, options, "d_model", "n_heads")
    require_at_least(0, options, "d_ff")
    require_multiple("d_model", options.d_model, "n_heads", options.n_heads)
    require_rate(options, "dropout")
    require_choices(options)
