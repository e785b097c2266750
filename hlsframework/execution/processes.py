"""Limiting and ending the processes that runs start."""

import os
import signal
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_owner: ContextVar[str] = ContextVar("owner", default="")
"""Names the runner that this thread works for, as an executor's threads may serve several."""

_THREAD_VARIABLES = (
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")),
    "VECLIB_MAXIMUM_THREADS",
)
_running: dict[int, str] = {}
_stopped: deque[str] = deque(maxlen=100)


def thread_limits(share: int, *, forced: int | None = None) -> dict[str, str]:
    """The variables that hold a worker to its `share` of threads, unless the user has set them."""
    return {name: str(forced or os.environ.get(name, share)) for name in _THREAD_VARIABLES}


@contextmanager
def owned_by(name: str) -> Iterator[None]:
    """While it lasts, the processes that this thread starts belong to the runner `name`."""
    token = _owner.set(name)
    try:
        yield
    finally:
        _owner.reset(token)


@contextmanager
def tracked(pid: int) -> Iterator[None]:
    """While it lasts, `kill_owned` can end process `pid` from another thread."""
    _running[pid] = _owner.get()
    try:
        if _running[pid] in _stopped:  # it was starting while the others were ended
            kill_tree(pid)
        yield
    finally:
        del _running[pid]


def kill_owned(name: str) -> None:
    """End every tracked process that was started here for the runner `name`."""
    _stopped.append(name)
    for pid, each in _running.copy().items():
        if each == name:
            kill_tree(pid)


def kill_tree(pid: int) -> None:
    """End a process that we started, its descendants, and the group or session that it leads.

    The last two catch descendants whose parent has died, which the tree no longer shows.
    """
    import psutil

    family = set()
    for root in [pid, *filter(lambda other: _follows(other, pid), psutil.pids())]:
        with suppress(psutil.Error):
            process = psutil.Process(root)
            family |= {process, *process.children(recursive=True)}
    # Oldest first, so that a script cannot start its next step when its present one dies.
    # Start times are coarse, so a parent and its child often tie.
    for process in sorted(family, key=lambda each: (each.create_time(), each.pid)):
        if process.pid != os.getpid():
            with suppress(psutil.Error):
                process.kill()
            kill_group(process.pid)
    if pid == os.getpid():
        os._exit(1)


def kill_group(leader: int) -> None:
    """End what is left of the process group that `leader` led, if it led one."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def await_shared_stop(code: int | None) -> None:
    """Pause if a process ended as a scheduler's signal ends one, since ours may be on its way.

    A job's processes are signalled one by one. A run that is cut short thus has not failed, and
    must stay unrecorded, to be made again after a resume.
    """
    if code in (-signal.SIGTERM, 128 + signal.SIGTERM):
        time.sleep(1)


def exit_described(code: int | None) -> str:
    """How a process ended, as the end of a sentence about it."""
    if code is None or code >= 0:
        return f"exited with status {code}"
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"was killed by signal {-code}"


def _follows(pid: int, leader: int) -> bool:
    try:
        return hasattr(os, "getsid") and pid > 0 and leader in (os.getsid(pid), os.getpgid(pid))
    except OSError:
        return False
