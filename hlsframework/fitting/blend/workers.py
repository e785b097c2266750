"""The threads that fit families side by side, and the progress that they show."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import attrs

_Result = TypeVar("_Result")


@attrs.frozen
class _Workers:
    threads: int = 1
    show: Callable[[str], None] | None = None


_current: ContextVar[_Workers | None] = ContextVar("fitting workers", default=None)


@contextmanager
def fitting_workers(threads: int, show: Callable[[str], None]) -> Iterator[None]:
    """While it lasts, fits use so many `threads`, and say what they are doing through `show`."""
    token = _current.set(_Workers(threads, show))
    try:
        yield
    finally:
        _current.reset(token)


def announce(text: str) -> None:
    if show := (_current.get() or _Workers()).show:
        show(text)


def concurrently(tasks: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """Their results, in order. Each has its own random stream, so threads change no result."""
    threads = min((_current.get() or _Workers()).threads, len(tasks))
    if threads <= 1:
        return [task() for task in tasks]
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda task: task(), tasks))
