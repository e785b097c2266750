"""Runs batches on this machine: in the calling process, or in joblib's worker processes."""

import time
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any, Protocol

from hlsframework.contracts import Batch, Oracle
from hlsframework.execution.results import Result, call, is_external, time_limit
from hlsframework.execution.shipping import pack

_GRACE_SECONDS = 2


class Runner(Protocol):
    """Makes the runs. `copies_generator` is whether its workers start from one random state."""

    copies_generator: bool

    def run(self, batches: Iterable[Batch]) -> Iterator[Result]:
        """One result for each batch, as they finish. A fault in a run is a result too."""

    def close(self) -> None:
        """End every run that is still going, and every process that the runner started."""


class SerialRunner:
    """In the calling process."""

    copies_generator = False

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle

    def run(self, batches: Iterable[Batch]) -> Iterator[Result]:
        return (call(self._oracle, batch) for batch in batches)

    def close(self) -> None:
        pass


class ProcessRunner:
    """In up to `size` workers. One that dies or is timed out is replaced, and no other notices.

    A worker gets its next batch only when its last result has been taken, so a driver that is
    killed loses at most one batch per worker.
    """

    def __init__(self, oracle: Oracle, size: int) -> None:
        self._parcel = pack(oracle)
        self._timeout = time_limit(oracle)
        self._external = is_external(oracle)
        self._size = size
        self._workers: list[Any] = []
        self.copies_generator = self._parcel.has_generator and size > 1

    def run(self, batches: Iterable[Batch]) -> Iterator[Result]:
        for batch in batches:
            self._idle_worker().send(batch)
            while len(self._busy()) == self._size:
                yield from self._finished()
        while self._busy():
            yield from self._finished()

    def close(self) -> None:
        # An external oracle answers an interruption by ending its program and removing its folder.
        leaving = [worker.dismiss(interrupt=self._external) for worker in self._workers]
        deadline = time.monotonic() + _GRACE_SECONDS
        try:
            for worker in compress(self._workers, leaving):
                worker.kill(grace=max(0, deadline - time.monotonic()))
        finally:
            while self._workers:
                self._workers.pop().kill()

    def _busy(self) -> list[Any]:
        return [worker for worker in self._workers if worker.alive and worker.batch is not None]

    def _idle_worker(self) -> Any:
        from hlsframework.execution.worker import Worker

        self._workers = [worker for worker in self._workers if worker.alive]
        for worker in self._workers:
            if worker.batch is None:
                return worker
        threads = max(1, cores() // self._size)
        self._workers.append(Worker(self._parcel.content, self._timeout, threads))
        return self._workers[-1]

    def _finished(self) -> Iterator[Result]:
        from multiprocessing.connection import wait

        busy = self._busy()
        soonest = min(worker.deadline for worker in busy) - time.monotonic()
        ready = wait([worker.connection for worker in busy], min(max(soonest, 0), 1))
        for worker in busy:
            due = not ready or worker.connection in ready or worker.deadline < time.monotonic()
            if due and (result := worker.collect()):
                yield result


def cores() -> int:
    import joblib

    return joblib.cpu_count()
