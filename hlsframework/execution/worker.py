"""A process that runs one batch at a time, so that a crash or a hang has one known cause.

The process is joblib's (loky), which needs no ``__main__`` guard. Its pool is not used: there,
one dead worker or one timeout ends every task, and drops results that had already arrived.
"""

import math
import os
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from hlsframework._errors import HLSError, SimulatorError
from hlsframework.contracts import Batch
from hlsframework.execution.processes import await_shared_stop, exit_described, kill_tree
from hlsframework.execution.results import Result, call, lost
from hlsframework.execution.shipping import unpack
from hlsframework.execution.signals import orderly_termination

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")


class Worker:
    """The driver's end. `send` a batch, wait for `connection` or `deadline`, then `collect`.

    Start-up does not count towards the `timeout`.
    """

    def __init__(self, content: bytes, timeout: float | None, threads: int) -> None:
        from joblib.externals.loky.backend import get_context

        context = get_context("loky")
        limits = {f"{name}_NUM_THREADS": str(threads) for name in _THREAD_LIMITS}
        self.connection, theirs = context.Pipe()
        self._process = context.Process(
            target=_serve, args=(theirs, content, os.getpid()), env=limits | dict(os.environ)
        )
        self._process.start()
        theirs.close()
        self.pid: int = self._process.pid
        self.batch: Batch | None = None
        self.deadline = math.inf
        self.alive = True
        self._timeout = timeout
        self._ready = False

    def send(self, batch: Batch) -> None:
        self.batch = batch
        if self._ready:
            with suppress(OSError):  # `collect` reports the death
                self.connection.send(batch)
            self.deadline = time.monotonic() + (self._timeout or math.inf)

    def collect(self) -> Result | None:
        """The batch's result if it has finished, crashed or run out of time."""
        assert self.batch is not None
        # A dead worker's pipe stays open if a process that it forked lives on.
        running = self._process.is_alive()
        if not self.connection.poll():
            if not running:
                return self._died(self.batch)
            if time.monotonic() < self.deadline:
                return None
            self.kill()
            return lost(self.batch, f"timed out after {self._timeout:g} s")
        try:
            message = self.connection.recv()
        except (EOFError, OSError):
            return self._died(self.batch)
        if isinstance(message, HLSError):
            raise message
        if not self._ready:
            self._ready = True
            self.send(self.batch)
            return None
        self.batch, self.deadline = None, math.inf
        return message

    def dismiss(self, *, interrupt: bool) -> bool:
        """Ask the worker to tidy up and leave, if it is idle or may be interrupted."""
        if self.alive and self.batch is None:
            self.connection.close()
        elif self.alive and interrupt:
            self._process.terminate()
        return self.alive and (self.batch is None or interrupt)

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


def _serve(connection: Any, content: bytes, driver: int) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # so that the driver can find our descendants even after we have died
        threading.Thread(target=_follow, args=(driver,), daemon=True).start()
    with suppress(EOFError, OSError), orderly_termination():
        try:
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
