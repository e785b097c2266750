"""What runs on an executor's workers."""

import threading

from hlsframework.contracts import Batch, Oracle
from hlsframework.execution import processes
from hlsframework.execution.results import Result, call, time_limit
from hlsframework.execution.shipping import unpack
from hlsframework.execution.worker import Worker

_IDLE_SECONDS = 2
_lock = threading.Lock()
_idle: dict[Worker, tuple[str, threading.Timer]] = {}


def run_batch(shipped: Oracle | bytes, batch: Batch, owner: str, isolated: bool = False) -> Result:
    """Run `batch` for the runner named `owner`, in a child process if it is to be `isolated`.

    So is a function with a time limit, as a thread cannot be stopped. Both come as bytes.
    """
    with processes.owned_by(owner):
        return _run(shipped, batch, owner, isolated)


def _run(shipped: Oracle | bytes, batch: Batch, owner: str, isolated: bool) -> Result:
    if not isinstance(shipped, bytes):
        return call(shipped, batch)
    oracle = unpack(shipped)
    if (timeout := time_limit(oracle)) is None and not isolated:
        return call(oracle, batch)
    worker = _take(owner) or Worker(shipped, timeout, processes.thread_limits(1))
    try:
        with processes.tracked(worker.pid):
            worker.send(batch)
            while (result := worker.collect()) is None:
                worker.connection.poll(0.05)
    except BaseException:
        worker.kill()
        raise
    if worker.alive:
        _park(worker, owner)
    return result


def stop(owner: str) -> None:
    """End every process that this one has started for the runner named `owner`."""
    processes.kill_owned(owner)
    while worker := _take(owner):
        worker.kill()


def _park(worker: Worker, owner: str) -> None:
    """Keep `worker` for the next batch, but not for long: no one may tell us the study is over."""

    def retire() -> None:
        with _lock:
            if _idle.pop(worker, None):
                worker.kill()

    timer = threading.Timer(_IDLE_SECONDS, retire)
    with _lock:
        _idle[worker] = owner, timer
    timer.start()


def _take(owner: str) -> Worker | None:
    with _lock:
        worker = next((each for each, (name, _) in _idle.items() if name == owner), None)
        if worker is not None:
            _idle.pop(worker)[1].cancel()
    return worker
