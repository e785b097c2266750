"""One writer to a store."""

import os
import sqlite3
from contextlib import suppress
from pathlib import Path

from hlsframework._errors import InputError


class WriterLock:
    """The operating system's lock on a file beside `store`, so it ends when its holder dies.

    SQLite takes the lock, as it knows how on every platform, also between threads.
    """

    def __init__(self, store: Path, *, patience: float) -> None:
        self._path = store.with_name(f"{store.name}.lock")
        while not self._acquire(store, patience):
            self._connection.close()

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        self._connection.close()

    def _acquire(self, store: Path, patience: float) -> bool:
        """False if the last holder removed the file while we waited for it."""
        before = self._identity()
        self._connection = sqlite3.connect(
            self._path, timeout=patience, isolation_level=None, check_same_thread=False
        )
        try:
            self._connection.execute("PRAGMA journal_mode = OFF")
            self._connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if self._identity() != before and before is not None:
                return False
            self._connection.close()
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise InputError(
                f"The store {store} is in use: another study is writing to it. Wait for that "
                "one, stop it or close() it, or use another store."
            ) from None
        return before is not None and before == self._identity()

    def _identity(self) -> int | None:
        try:
            return os.stat(self._path).st_ino
        except FileNotFoundError:
            return None
