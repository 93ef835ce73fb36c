"""Compiling with Numba, whose cache on disk saves time and must never cost a result."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file, as after a power cut, raises whatever pickle makes of it
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # such as a full quota
            super().save_overload(signature, result)


def compiled(function: Callable[..., Any], signature: Any = None, **settings: Any) -> Any:
    """`numba.njit(signature, cache=True, **settings)(function)`, but a failing cache is no error."""
    dispatcher = numba.njit(**settings)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written to
        dispatcher._cache = _Cache(function)
    if signature is not None:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher
