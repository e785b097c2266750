"""Telling a run that is slow from one that only waits in a server's queue.

A server may take one request at a time, and does not say when it begins one. So each request from
this machine, whichever process makes it, holds a ticket until it is answered: an empty file whose
name is the time at which it was sent. The tickets show who is ahead.
"""

import hashlib
import os
import socket
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import attrs

_CREATION_TRIES = 3  # the folder is removed by whoever leaves it empty


@attrs.frozen
class Ticket:
    """Of a request that was `sent` at that many nanoseconds.

    Requests sent within `margin` nanoseconds of each other may have arrived in either order.
    """

    path: Path
    sent: int
    margin: int

    @classmethod
    def take(cls, url: str, margin: float) -> "Ticket":
        """Where no file can be made, nobody is ever seen to be ahead."""
        queue = hashlib.sha256(ascii([url, socket.gethostname(), os.path.expanduser("~")]).encode())
        sent, folder = time.time_ns(), f"hls-queue-{queue.hexdigest()[:16]}"
        name = Path(folder, f"{sent}-{os.getpid()}")
        for _ in range(_CREATION_TRIES):
            with suppress(OSError):
                path = tempfile.gettempdir() / name
                path.parent.mkdir(mode=0o700, exist_ok=True)
                path.touch()
                return cls(path, sent, int(margin * 1e9))
        return cls(os.devnull / name, sent, 0)

    def rivals(self) -> int:
        """How many unanswered requests may be ahead of this one."""
        return len(self._others(before=self.sent + self.margin))

    def is_first(self) -> bool:
        return not self._others(before=self.sent)

    def clear_earlier(self) -> None:
        """For when the server has answered this request: no earlier one is holding up a queue."""
        for path in self._others(before=self.sent - self.margin):
            _remove(path)

    def release(self) -> None:
        _remove(self.path)
        with suppress(OSError):
            self.path.parent.rmdir()

    def _others(self, *, before: int) -> list[Path]:
        import psutil

        found = []
        with suppress(OSError):
            for path in self.path.parent.iterdir():
                sent, _, pid = path.name.partition("-")
                if path == self.path or not (sent.isdecimal() and pid.isdecimal()):
                    continue
                if not psutil.pid_exists(int(pid)):
                    _remove(path)
                elif int(sent) < before:
                    found.append(path)
        return found


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
