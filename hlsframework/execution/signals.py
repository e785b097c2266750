"""Signals that ask the process to stop, turned into an exception so that clean-up runs."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(SystemExit):
    """SIGTERM or SIGHUP arrived. The exit status is 128 plus its number, as in a shell."""


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Raise `Terminated` on those signals, unless the application handles or ignores them."""
    in_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in _STOPS if in_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, _terminate)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _terminate(number: int, frame: object) -> NoReturn:
    _hand_over(_pass_over)  # schedulers often send a second one, which must not cut clean-up short
    raise Terminated(128 + number)


def _pass_over(number: int, frame: object) -> None:
    pass


def _hand_over(handler: Any) -> None:
    for number in _STOPS:
        if signal.getsignal(number) in (_terminate, _pass_over):
            signal.signal(number, handler)


if hasattr(os, "register_at_fork"):
    # A pool ends its forked workers with SIGTERM, and waits for ever for one that catches it.
    os.register_at_fork(after_in_child=lambda: _hand_over(signal.SIG_DFL))
