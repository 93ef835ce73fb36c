"""SIGTERM, which a scheduler sends shortly before it kills a job."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Self


class Terminated(KeyboardInterrupt):
    """A command ends on SIGTERM as it does on Ctrl-C."""


@contextlib.contextmanager
def on_sigterm(action: Callable[[], None]) -> Iterator[None]:
    """Python handles signals in its main thread only, so in any other this does nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, lambda *_: action())
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier or signal.SIG_DFL)


def terminate() -> None:
    raise Terminated


class DeferredSigterm(contextlib.ExitStack):
    """Within `with`, SIGTERM only sets `has_come`. It takes effect at `deliver`, or when the block ends."""

    has_come = False

    def __enter__(self) -> Self:
        self.callback(self._pass_on)
        self.enter_context(on_sigterm(lambda: setattr(self, "has_come", True)))
        return self

    def deliver(self) -> None:
        if self.has_come:
            self.close()
            self.__enter__()  # the program's own handler may let it go on

    def _pass_on(self) -> None:
        if self.has_come:
            self.has_come = False
            signal.raise_signal(signal.SIGTERM)
