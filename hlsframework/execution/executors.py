"""Runs batches on any `concurrent.futures.Executor`."""

import itertools
import queue
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any

from hlsframework._errors import HLSError, SimulatorError
from hlsframework.contracts import Batch, Oracle
from hlsframework.execution import remote
from hlsframework.execution.results import Result
from hlsframework.execution.runner import ProcessRunner
from hlsframework.execution.shipping import for_workers

_USUAL_WORKERS = 32


class Calls:
    """Futures that are out, each with its batch, to be taken in the order in which they end."""

    def __init__(self) -> None:
        self.pending: dict[int, tuple[Any, Batch]] = {}
        self._done: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._tickets = itertools.count()

    def add(self, future: Any, batch: Batch) -> None:
        ticket = next(self._tickets)
        self.pending[ticket] = future, batch
        future.add_done_callback(lambda _: self._done.put(ticket))

    def take(self, seconds: float) -> tuple[Any, Batch] | None:
        """The next to end, if one does in time."""
        try:
            return self.pending.pop(self._done.get(timeout=seconds))
        except queue.Empty:
            return None

    def cancel(self) -> None:
        while self.pending:
            with suppress(Exception):  # the executor may be gone
                self.pending.popitem()[1][0].cancel()


class ExecutorRunner:
    """Keeps `window` batches submitted.

    A process pool cannot say which call killed its worker, and is then of no more use. Local
    workers take over from it.
    """

    def __init__(self, oracle: Oracle, executor: Any, n_jobs: int) -> None:
        shared = isinstance(executor, ThreadPoolExecutor)
        self._shipped, self.copies_generator = for_workers(oracle, shared_memory=shared)
        self._oracle, self._executor = oracle, executor
        self._workers = getattr(executor, "_max_workers", _USUAL_WORKERS)
        self._window = window(n_jobs, self._workers)
        self._name = uuid.uuid4().hex
        self._calls = Calls()
        self._stand_in: ProcessRunner | None = None

    def has_room(self) -> bool:
        if self._stand_in is not None:
            return self._stand_in.has_room()
        return len(self._calls.pending) < self._window

    def busy(self) -> bool:
        return bool(self._calls.pending) or (self._stand_in is not None and self._stand_in.busy())

    def submit(self, batch: Batch) -> None:
        if self._stand_in is not None:
            self._stand_in.submit(batch)
            return
        with self._surviving_a_broken_pool(batch):
            future = self._executor.submit(remote.run_batch, self._shipped, batch, self._name)
            self._calls.add(future, batch)

    def collect(self) -> Iterator[Result]:
        if self._stand_in is not None and not self._calls.pending:
            yield from self._stand_in.collect()
        elif ended := self._calls.take(1):
            future, batch = ended
            results = []
            with self._surviving_a_broken_pool(batch):
                results.append(future.result())
            yield from results

    def close(self) -> None:
        self._calls.cancel()
        remote.stop(self._name)
        if self._stand_in is not None:
            self._stand_in.close()

    @contextmanager
    def _surviving_a_broken_pool(self, batch: Batch) -> Iterator[None]:
        with blamed_on("The executor"):
            try:
                yield
            except BrokenProcessPool:
                size = min(self._workers, self._window)
                self._stand_in = self._stand_in or ProcessRunner(self._oracle, size)
                self._stand_in.submit(batch)


def window(n_jobs: int, workers: int) -> int:
    """How many calls to keep submitted. As in joblib, -1 is all `workers`, and -2 all but one.

    To use them all there are two calls for each, so that none waits for the driver.
    """
    if n_jobs == -1:
        return 2 * workers
    return n_jobs if n_jobs > 0 else max(1, workers + 1 + n_jobs)


@contextmanager
def blamed_on(what: str) -> Iterator[None]:
    """A run's own faults come back as data, so any other is of `what` was to make the run."""
    try:
        yield
    except HLSError:
        raise
    except Exception as error:
        raise SimulatorError(
            f"{what} failed: {type(error).__name__}: {str(error).rstrip('.')}. Check that it is "
            "running, and that its workers can import hlsframework."
        ) from error
