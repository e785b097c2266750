"""A process that runs one batch at a time, so that a crash or a hang has one known cause.

The process is joblib's (loky), which needs no ``__main__`` guard. Its pool is not used: there,
one dead worker or one timeout ends every task, and drops results that had already arrived.
"""

import math
import multiprocessing
import os
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from hlsframework._callables import loads
from hlsframework._errors import HLSError, SimulatorError
from hlsframework.contracts import Batch
from hlsframework.execution.processes import await_shared_stop, exit_described, kill_tree
from hlsframework.execution.results import Result, call, lost
from hlsframework.execution.shipping import unpack
from hlsframework.execution.signals import orderly_termination

_QUICK_SECONDS = 0.05  # above this, waiting for the driver costs a worker under 1% of its time
_QUEUED_BYTES = 2048  # so little fits in any pipe, and the driver never blocks on a busy worker
_starting = threading.Lock()


class Worker:
    """The driver's end. `send` a batch, wait for `connection` or `deadline`, then `collect`.

    Start-up does not count towards the `timeout`. Of its `batches`, the first is being run.
    `content` and `prepare` are pickles of the oracle, and of a function to call first.
    """

    def __init__(
        self,
        content: bytes,
        timeout: float | None,
        environment: dict[str, str],
        prepare: bytes | None = None,
    ) -> None:
        from joblib.externals.loky.backend import get_context

        context = get_context("loky")
        self.connection, theirs = context.Pipe()
        self._process = context.Process(
            target=_serve,
            args=(theirs, content, prepare, os.getpid()),
            env=dict(os.environ) | environment,
            daemon=False,
        )
        _start(self._process)
        theirs.close()
        self.pid: int = self._process.pid
        self.batches: deque[Batch] = deque()
        self.deadline = math.inf
        self.alive = True
        self._timeout = timeout
        self._ready = self._quick = False

    def is_running(self) -> bool:
        return self._process.is_alive()

    def can_queue(self, batch: Batch) -> bool:
        """Whether to send `batch` while another is running, so that quick calls leave no gap."""
        small = batch.points.nbytes + batch.ids.nbytes <= _QUEUED_BYTES
        return self._quick and small and self._timeout is None and len(self.batches) < 2

    def send(self, batch: Batch) -> None:
        self.batches.append(batch)
        if self._ready:
            with suppress(OSError):  # `collect` reports the death
                self.connection.send(batch)
            self.deadline = time.monotonic() + (self._timeout or math.inf)

    def collect(self, *, readable: bool = False) -> Result | None:
        """The first batch's result if it has finished, crashed or run out of time.

        `readable` says that `connection` is known to have a message.
        """
        # A dead worker's pipe stays open if a process that it forked lives on.
        running = readable or self.is_running()
        if not (readable or self.connection.poll()):
            if not running:
                return self._died(self.batches.popleft())
            if time.monotonic() < self.deadline:
                return None
            self.kill()
            return lost(self.batches.popleft(), f"timed out after {self._timeout:g} s")
        batch = self.batches.popleft()
        try:
            message = self.connection.recv()
        except (EOFError, OSError):
            return self._died(batch)
        if isinstance(message, HLSError):
            raise message
        if not self._ready:
            self._ready = True
            self.send(batch)
            return None
        self.deadline, self._quick = math.inf, message.seconds < _QUICK_SECONDS
        return message

    def dismiss(self, *, interrupt: bool) -> bool:
        """Ask the worker to tidy up and leave, if it is idle or may be interrupted."""
        if self.alive and not self.batches:
            self.connection.close()
        elif self.alive and interrupt:
            self._process.terminate()
        return self.alive and (not self.batches or interrupt)

    def kill(self, *, grace: float = 0) -> None:
        """End the worker and everything that it started, after at most `grace` seconds."""
        if self.alive:
            self._process.join(grace)
            kill_tree(self.pid)
            self._process.join()
            self.connection.close()
            self.alive = False

    def _died(self, batch: Batch) -> Result:
        self.kill(grace=1)
        await_shared_stop(self._process.exitcode)
        how = exit_described(self._process.exitcode)
        if not self._ready:
            raise SimulatorError(
                f"A worker process {how} while loading the simulator. Its own messages are on "
                "standard error. Try n_jobs=1 with no timeout to see the cause."
            )
        return lost(batch, f"the worker process {how}")


def _start(process: Any) -> None:
    """A daemon, such as dask's worker, may have no children lest they be left behind.

    Ours end with their parent, so the rule is lifted for a moment.
    """
    this = multiprocessing.current_process()
    with _starting:
        daemon, this.daemon = this.daemon, False
        try:
            process.start()
        except OSError as error:
            raise SimulatorError(
                f"A worker process cannot be started: {error}. Use a smaller n_jobs."
            ) from error
        finally:
            this.daemon = daemon


def _serve(connection: Any, content: bytes, prepare: bytes | None, driver: int) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # so that the driver can find our descendants even after we have died
        threading.Thread(target=_follow, args=(driver,), daemon=True).start()
    with suppress(EOFError, OSError), orderly_termination():
        try:
            if prepare is not None:
                loads(prepare)()
            oracle = unpack(content)
            connection.send("ready")
            while True:
                result = call(oracle, connection.recv())
                sys.stdout.flush()  # a later timeout would drop the buffer
                connection.send(result)
        except HLSError as error:
            connection.send(error)
    if os.getppid() != driver:
        kill_tree(os.getpid())


def _follow(driver: int) -> None:
    """End this worker and its runs if the driver is killed outright."""
    while os.getppid() == driver:
        time.sleep(0.25)
    kill_tree(os.getpid())
