"""Runs batches on a joblib backend that we know nothing more about, through `joblib.Parallel`."""

import uuid
from collections.abc import Iterator
from typing import Any

import joblib

from hlsframework.contracts import Batch, Oracle
from hlsframework.execution import remote
from hlsframework.execution.executors import blamed_on
from hlsframework.execution.results import Result
from hlsframework.execution.shipping import for_workers

# Calls for each worker in one wave: many if their results come one by one, so that workers seldom
# wait for the last call, and few if they come together, as a stop then loses the whole wave.
_STREAMED_CALLS, _LISTED_CALLS = 256, 8
_WAVE_BYTES = 2**28


class BackendRunner:
    """Hands the active `backend` a wave of batches at a time. `n_jobs` is passed on as it is."""

    def __init__(self, oracle: Oracle, backend: Any, n_jobs: int, workers: int) -> None:
        shared = getattr(backend, "supports_sharedmem", False)
        self._shipped, self.copies_generator = for_workers(oracle, shared_memory=shared)
        streams = getattr(backend, "supports_return_generator", False)
        self._size = workers * (_STREAMED_CALLS if streams else _LISTED_CALLS)
        self._parallel = joblib.Parallel(
            n_jobs, batch_size=1, return_as="generator_unordered" if streams else "list"
        )
        self._what = f"joblib's {type(backend).__name__}"
        self._name = uuid.uuid4().hex
        self._wave: list[Batch] = []
        self._bytes = 0
        self._entered = False

    def has_room(self) -> bool:
        return len(self._wave) < self._size and self._bytes < _WAVE_BYTES

    def busy(self) -> bool:
        return bool(self._wave)

    def submit(self, batch: Batch) -> None:
        self._wave.append(batch)
        self._bytes += batch.points.nbytes

    def collect(self) -> Iterator[Result]:
        wave, self._wave, self._bytes = self._wave, [], 0
        run = joblib.delayed(remote.run_batch)
        with blamed_on(self._what):
            if not self._entered:  # the backend then keeps its workers from wave to wave
                self._parallel.__enter__()
                self._entered = True
            yield from self._parallel(run(self._shipped, batch, self._name) for batch in wave)

    def close(self) -> None:
        remote.stop(self._name)
        if self._entered:
            self._parallel.__exit__(None, None, None)
