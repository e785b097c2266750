"""Runs batches on a dask cluster, whose workers may come, go, stall and die."""

import asyncio
import itertools
import time
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from distributed import KilledWorker, WorkerPlugin

from hlsframework._errors import HLSWarning
from hlsframework.contracts import Batch, Oracle
from hlsframework.execution import remote
from hlsframework.execution.executors import Calls, blamed_on, window
from hlsframework.execution.results import Result, lost
from hlsframework.execution.shipping import pack

_LARGE_BYTES = 2**16  # a smaller oracle adds nothing to the few milliseconds that a task costs
_PATIENCE = 30  # seconds without a result, after which a cluster with no workers is pointed out
_NO_WORKERS = (
    "The dask cluster has no workers, and the study is waiting for one. Start some, or interrupt "
    "the study: its finished runs are kept."
)
# A call is overdue at three times the longest of at least ten, and never within two seconds.
_OVERDUE_FACTOR, _OVERDUE_SAMPLE, _OVERDUE_SECONDS = 3, 10, 2
_delivered: dict[str, bytes] = {}


class DaskRunner:
    """Keeps `window` batches submitted, with the further `options` of ``Client.submit``.

    An overdue call gets one copy on an idle worker. Both have the same seeds, so it does not
    matter which answers first. Once dask gives up on a call for killing its workers, every call
    is made in a child of its worker, where a crash has one known cause and costs no worker.
    """

    def __init__(
        self, oracle: Oracle, client: Any, n_jobs: int, options: Mapping[str, Any] = {}
    ) -> None:
        parcel = pack(oracle)
        self.copies_generator = parcel.has_generator
        self._content: bytes | None = parcel.content
        self._client, self._n_jobs, self._options = client, n_jobs, options
        self._name = f"hls-{uuid.uuid4().hex}"
        self._numbers = itertools.count()
        self._calls = Calls()
        self._tasks: set[Any] = set()
        self._owed: dict[Batch, float] = {}  # when each was submitted
        self._copied: set[Batch] = set()
        self._exposed: set[Batch] = set()  # submitted before calls were isolated
        self._suspects: list[Batch] = []
        self._isolated = False
        self._finished, self._longest = 0, 0.0
        self._threads = self._count_threads()
        self._checked = self._heard = time.monotonic()

    def has_room(self) -> bool:
        return len(self._owed) < window(self._n_jobs, max(2, self._threads))

    def busy(self) -> bool:
        return bool(self._owed)

    def submit(self, batch: Batch) -> None:
        self._owed[batch] = time.monotonic()
        self._start(batch)

    def collect(self) -> Iterator[Result]:
        ended = self._calls.take(0.25)
        if ended and ended[1] in self._owed and (result := self._result(*ended)):
            del self._owed[ended[1]]
            self._copied.discard(ended[1])
            self._exposed.discard(ended[1])
            self._finished, self._longest = self._finished + 1, max(self._longest, result.seconds)
            self._heard = time.monotonic()
            yield result
        while self._suspects and not self._exposed:  # no neighbour can now kill their workers
            if (suspect := self._suspects.pop()) in self._owed:
                self._start(suspect)
        if time.monotonic() - self._checked > 1:
            self._check_cluster()

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            for task in self._tasks.copy():
                task.release()
            if self._calls.pending:
                self._briefly(self._client.run, remote.stop, self._name, on_error="ignore")
        with suppress(Exception):
            if self._content is None:
                self._briefly(self._client.unregister_worker_plugin, self._name)

    def _start(self, batch: Batch) -> None:
        with blamed_on("The dask cluster"):
            if self._content is not None and len(self._content) > _LARGE_BYTES:
                self._client.register_plugin(_Delivery(self._name, self._content), self._name)
                self._content = None
            arguments = (self._content, batch, self._name, self._isolated)
            key = f"{self._name}-{next(self._numbers)}"
            task = self._client.submit(_run, *arguments, **{**self._options, "key": key})
            self._tasks.add(task)
            self._calls.add(self._on_loop(self._fetch(task)), batch)
        if not self._isolated:
            self._exposed.add(batch)

    async def _fetch(self, task: Any) -> Result:
        """A finished task's result is still on its worker, which may die before it is fetched."""
        try:
            return await self._client.gather(task, asynchronous=True)
        finally:
            self._tasks.discard(task)
            task.release()

    def _on_loop(self, coroutine: Any) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    def _briefly(self, method: Any, *arguments: Any, **options: Any) -> None:
        """Call a method that asks every worker, without waiting for ever for one that is frozen."""

        async def ask() -> None:
            await method(*arguments, **options)

        self._on_loop(ask()).result(timeout=5)

    def _result(self, future: Any, batch: Batch) -> Result | None:
        with blamed_on("The dask cluster"), suppress(KilledWorker):
            return future.result()
        if any(other is batch for _, other in self._calls.pending.values()):
            return None  # its copy decides
        if batch not in self._exposed:
            return lost(batch, "its worker died each time it was run")
        self._isolated = True
        self._exposed.remove(batch)
        self._suspects.append(batch)
        return None

    def _check_cluster(self) -> None:
        self._threads = self._count_threads()  # a cluster grows as its jobs leave the queue
        self._checked = now = time.monotonic()
        if self._threads:
            self._heard = now
        elif now - self._heard > _PATIENCE:
            self._heard = now
            warnings.warn(_NO_WORKERS, HLSWarning, stacklevel=2)
        if self._finished >= _OVERDUE_SAMPLE:
            before = now - max(_OVERDUE_SECONDS, _OVERDUE_FACTOR * self._longest)
            spared = {*self._copied, *self._suspects}
            overdue = [b for b, began in self._owed.items() if began < before and b not in spared]
            usable = min(self._threads, window(self._n_jobs, self._threads))
            for batch in overdue[: max(0, usable - len(self._calls.pending))]:
                self._copied.add(batch)
                self._start(batch)

    def _count_threads(self) -> int:
        with blamed_on("The dask scheduler"):
            return sum(self._client.nthreads().values())


class _Delivery(WorkerPlugin):
    """Brings a large oracle once to each worker, also to one that joins later."""

    def __init__(self, name: str, content: bytes) -> None:
        self._owner, self._content = name, content

    def setup(self, worker: Any) -> None:
        _delivered[self._owner] = self._content

    def teardown(self, worker: Any) -> None:
        if self._owner not in worker.plugins:  # or it is closing, and may share this process
            _delivered.pop(self._owner, None)


def _run(content: bytes | None, batch: Batch, owner: str, isolated: bool) -> Result:
    return remote.run_batch(content or _delivered[owner], batch, owner, isolated)
