"""One writer to a store, whatever else its process does with the store's files.

SQLite relies on POSIX locks, and a process loses all of those on a file when it closes any
descriptor of it, as a backup by ``shutil.copytree`` does. The locks here belong to one descriptor,
and end only when that is closed or its process dies.
"""

import os
import struct
import sys
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, cast

from hlsframework._errors import InputError

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

# The bytes, as (file's suffix, start, length), on which each open connection to a database in WAL
# mode holds a read lock: the database's shared range, and the index's "dead man's switch".
_PRESENCE = (("", 2**30 + 2, 510), ("-shm", 128, 1))
_held: weakref.WeakSet[BinaryIO] = weakref.WeakSet()


class WriterLock:
    """The operating system's lock on a file beside `store`, waited for `patience` seconds."""

    def __init__(self, store: Path, *, patience: float) -> None:
        self._store, self._path = store, store.with_name(f"{store.name}.lock")
        self._marks: list[BinaryIO] = []
        deadline = time.monotonic() + patience
        while not self._acquire():
            if time.monotonic() > deadline:
                raise InputError(
                    f"The store {store} is in use: another study is writing to it. Wait for that "
                    "one, stop it or close() it, or use another store."
                )
            time.sleep(0.02)

    def mark_presence(self) -> None:
        """Double SQLite's own sign that the store is open, where the system can (Linux).

        A connection that takes itself for the only one resets the index of the write-ahead log,
        and removes the log when it leaves.
        """
        if sys.platform == "linux" and struct.calcsize("P") == 8:
            for suffix, start, length in _PRESENCE:
                with suppress(OSError):  # not every file system has these locks
                    self._marks.append(_open(f"{self._store}{suffix}", "rb"))
                    request = struct.pack("hhqqi4x", fcntl.F_RDLCK, os.SEEK_SET, start, length, 0)
                    fcntl.fcntl(self._marks[-1], fcntl.F_OFD_SETLK, request)

    def clear_presence(self) -> None:
        while self._marks:
            self._marks.pop().close()

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        self._file.close()

    def _acquire(self) -> bool:
        self._file = _open(self._path, "ab")
        with suppress(BlockingIOError, PermissionError, FileNotFoundError):
            if sys.platform == "win32":
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file since we opened it.
            if os.path.samestat(os.fstat(self._file.fileno()), self._path.stat()):
                return True
        self._file.close()
        return False


def _open(path: Path | str, mode: str) -> BinaryIO:
    file = cast(BinaryIO, open(path, mode, buffering=0))  # noqa: SIM115
    _held.add(file)
    return file


def _leave_to_parent() -> None:
    """A forked worker shares its parent's descriptors, and would keep the locks after its death."""
    for file in list(_held):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
