"""Runs batches on a dask client, or on any `concurrent.futures.Executor`."""

import itertools
import queue
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

from hlsframework._errors import HLSError, HLSWarning, InputError, SimulatorError
from hlsframework.contracts import Batch, Oracle
from hlsframework.execution import remote
from hlsframework.execution.results import Result, lost, time_limit
from hlsframework.execution.runner import ProcessRunner
from hlsframework.execution.shipping import pack

_USUAL_WORKERS = 32
_PATIENCE = 30  # seconds without a result, after which a cluster with no workers is pointed out
_NO_WORKERS = (
    "The dask cluster has no workers, and the study is waiting for one. Start some, or interrupt "
    "the study: its finished runs are kept."
)


class ExecutorRunner:
    """Keeps two batches submitted for each worker, or at most `limit` if that is given.

    An executor cannot say which of a dead worker's tasks killed it. With dask, each suspect is
    run again alone. A process pool is of no more use, and local workers take over from it.
    """

    def __init__(self, oracle: Oracle, executor: Any, limit: int | None) -> None:
        if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
            raise InputError(
                f"executor must be a dask Client or a concurrent.futures.Executor, not "
                f"{executor!r}. For a scheduler's address, give dask.distributed.Client(address)."
            )
        in_process = isinstance(executor, ThreadPoolExecutor) and time_limit(oracle) is None
        parcel = None if in_process else pack(oracle)
        self.copies_generator = parcel is not None and parcel.has_generator
        self._oracle = oracle
        self._shipped = oracle if parcel is None else parcel.content
        self._executor = executor
        self._is_dask = isinstance(executor, _dask_class("Client"))
        self._limit = limit
        self._name = uuid.uuid4().hex
        self._pending: dict[int, tuple[Any, Batch]] = {}
        self._done: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._tickets = itertools.count()
        self._stand_in: ProcessRunner | None = None

    def run(self, batches: Iterable[Batch]) -> Iterator[Result]:
        remaining = iter(batches)
        suspects: list[Batch] = []
        if self._stand_in is None:
            yield from self._stream(remaining, suspects.append)
        if self._stand_in is not None:
            yield from self._stand_in.run(itertools.chain(suspects, remaining))
            return
        for suspect in suspects:
            guilty: list[Batch] = []
            yield from self._stream(iter([suspect]), guilty.append)
            yield from (lost(batch, "its worker died each time it was run") for batch in guilty)

    def close(self) -> None:
        for future, _ in self._pending.values():
            with suppress(Exception):  # the cluster may be gone
                future.cancel()
        if self._is_dask and self._pending:
            with suppress(Exception):
                self._executor.run(remote.stop, self._name, on_error="ignore")
        self._pending.clear()
        remote.stop(self._name)
        if self._stand_in is not None:
            self._stand_in.close()

    def _stream(self, batches: Iterator[Batch], died: Callable[[Batch], None]) -> Iterator[Result]:
        window, quiet = self._window(), 0
        for step in itertools.count(1):
            if self._stand_in is None:
                for batch in itertools.islice(batches, max(0, window - len(self._pending))):
                    self._submit(batch, died)
            if not self._pending:
                return
            try:
                ticket = self._done.get(timeout=1)
            except queue.Empty:
                ticket = None
            quiet = quiet + 1 if ticket is None else 0
            if quiet and quiet % _PATIENCE == 0 and self._is_dask and not self._dask_threads():
                warnings.warn(_NO_WORKERS, HLSWarning, stacklevel=2)
            if ticket is None or step % 100 == 0:
                window = self._window()  # a cluster grows as its jobs leave the queue
            if ticket is not None:
                future, batch = self._pending.pop(ticket)
                if result := self._attempt(future.result, batch, died):
                    yield result

    def _submit(self, batch: Batch, died: Callable[[Batch], None]) -> None:
        ticket = next(self._tickets)
        options = {"key": f"hls-{self._name}-{ticket}"} if self._is_dask else {}

        def submit() -> None:
            arguments = (self._shipped, batch, self._name)
            future = self._executor.submit(remote.run_batch, *arguments, **options)
            self._pending[ticket] = future, batch
            future.add_done_callback(lambda _: self._done.put(ticket))

        self._attempt(submit, batch, died)

    def _attempt(self, step: Callable[[], Any], batch: Batch, died: Callable[[Batch], None]) -> Any:
        try:
            return step()
        except HLSError:
            raise
        except BrokenProcessPool:
            self._stand_in = self._stand_in or ProcessRunner(self._oracle, self._workers())
        except Exception as error:
            if not isinstance(error, _dask_class("KilledWorker")):
                raise SimulatorError(
                    f"The executor failed: {type(error).__name__}: {str(error).rstrip('.')}. Check "
                    "that it is running, and that its workers can import hlsframework."
                ) from error
        died(batch)
        return None

    def _window(self) -> int:
        return self._limit or 2 * self._workers()

    def _workers(self) -> int:
        if self._limit or not self._is_dask:
            return self._limit or getattr(self._executor, "_max_workers", _USUAL_WORKERS)
        return max(2, self._dask_threads())

    def _dask_threads(self) -> int:
        try:
            return sum(self._executor.nthreads().values())
        except Exception as error:
            raise SimulatorError(f"The dask scheduler cannot be reached: {error}") from error


def _dask_class(name: str) -> Any:
    """For `isinstance`, without importing dask: if it is not loaded, nothing is one of its own."""
    return getattr(sys.modules.get("distributed"), name, ())
