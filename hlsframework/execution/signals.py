"""Signals that ask the process to stop, turned into an exception so that clean-up runs."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


class Terminated(SystemExit):
    """SIGTERM or SIGHUP arrived. The exit status is 128 plus its number, as in a shell."""


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Raise `Terminated` on those signals, unless the application handles or ignores them."""
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in stops if in_main and signal.getsignal(number) == signal.SIG_DFL]

    def terminate(number: int, frame: object) -> NoReturn:
        for each in taken:  # schedulers often send a second one, which must not cut clean-up short
            signal.signal(each, lambda *_: None)
        raise Terminated(128 + number)

    for number in taken:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
