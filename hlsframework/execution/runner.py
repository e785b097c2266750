"""Runs batches on this machine: in the calling process, or in joblib's worker processes."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import compress
from typing import Any, Protocol

from hlsframework._callables import dumps
from hlsframework.contracts import Batch, Oracle
from hlsframework.execution.processes import thread_limits
from hlsframework.execution.results import Result, call, is_external, time_limit
from hlsframework.execution.shipping import pack

_GRACE_SECONDS = 2


class Runner(Protocol):
    """Makes the runs. `copies_generator` is whether its workers start from one random state."""

    copies_generator: bool

    def has_room(self) -> bool:
        """Whether another batch would help to keep the workers busy."""

    def busy(self) -> bool:
        """Whether a batch that was submitted still owes its result."""

    def submit(self, batch: Batch) -> None:
        """Take a batch, which will give one result. A fault in a run is a result too."""

    def collect(self) -> Iterator[Result]:
        """Wait a while, and give the results that have come, in any order. There may be none."""

    def close(self) -> None:
        """End every run that is still going, and every process that the runner started."""


class SerialRunner:
    """In the calling process."""

    copies_generator = False

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self._batches: list[Batch] = []

    def has_room(self) -> bool:
        return not self._batches

    def busy(self) -> bool:
        return bool(self._batches)

    def submit(self, batch: Batch) -> None:
        self._batches.append(batch)

    def collect(self) -> Iterator[Result]:
        yield call(self._oracle, self._batches.pop())

    def close(self) -> None:
        pass


class ProcessRunner:
    """In up to `size` workers. One that dies or is timed out is replaced, and no other notices.

    Each worker may use `threads` BLAS threads, and calls `prepare` before it loads the oracle.
    """

    def __init__(
        self,
        oracle: Oracle,
        size: int,
        *,
        threads: int | None = None,
        prepare: Callable[[], object] | None = None,
    ) -> None:
        self._parcel = pack(oracle)
        self._timeout = time_limit(oracle)
        self._external = is_external(oracle)
        self._size = size
        self._environment = thread_limits(max(1, cores() // size), forced=threads)
        self._prepare = dumps(prepare) if prepare else None
        self._workers: list[Any] = []
        self._queue: deque[Batch] = deque()
        self.copies_generator = self._parcel.has_generator and size > 1

    def has_room(self) -> bool:
        return not self._queue

    def busy(self) -> bool:
        return bool(self._queue) or any(worker.batches for worker in self._workers)

    def submit(self, batch: Batch) -> None:
        self._queue.append(batch)
        self._hand_out()

    def collect(self) -> Iterator[Result]:
        from multiprocessing.connection import wait

        busy = [worker for worker in self._workers if worker.batches]
        soonest = min(worker.deadline for worker in busy) - time.monotonic()
        ready = wait([worker.connection for worker in busy], min(max(soonest, 0), 1))
        for worker in busy:
            readable = worker.connection in ready
            due = readable or not ready or worker.deadline < time.monotonic()
            if due and (result := worker.collect(readable=readable)):
                yield result
            if not worker.alive:
                self._workers.remove(worker)
                self._queue.extendleft(worker.batches)  # these it never began
        self._hand_out()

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

    def _hand_out(self) -> None:
        while self._queue and (worker := self._taker(self._queue[0])):
            worker.send(self._queue.popleft())

    def _taker(self, batch: Batch) -> Any:
        """An idle worker, or else a new one, or else one that can hold `batch` for next."""
        for worker in [each for each in self._workers if not each.batches]:
            if worker.is_running():
                return worker
            worker.kill()  # it died while idle, which is no run's fault
            self._workers.remove(worker)
        if len(self._workers) < self._size:
            from hlsframework.execution.worker import Worker

            worker = Worker(self._parcel.content, self._timeout, self._environment, self._prepare)
            self._workers.append(worker)
            return worker
        return next((worker for worker in self._workers if worker.can_queue(batch)), None)


def cores() -> int:
    import joblib

    return joblib.cpu_count()
