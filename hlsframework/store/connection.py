"""The SQLite file under a run store: opening it, checking that it is ours, and closing it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hlsframework._errors import HLSError, InputError
from hlsframework.store.lock import WriterLock

FORMAT_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"HLSR")
TABLES = ("study", "rounds", "results")
SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = 1;
CREATE TABLE study (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE rounds (first_run INTEGER PRIMARY KEY, facts TEXT NOT NULL,
    points BLOB NOT NULL, weights BLOB NOT NULL, sizes BLOB NOT NULL);
CREATE TABLE results (first_run INTEGER NOT NULL UNIQUE, count INTEGER NOT NULL,
    runs BLOB, outputs BLOB NOT NULL, messages TEXT);
COMMIT;
"""
_OF_CONTENT = (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, None)


def connect(file: Path | str) -> sqlite3.Connection:
    return sqlite3.connect(
        file, timeout=30, isolation_level=None, check_same_thread=False, uri=isinstance(file, str)
    )


def connect_to_read(file: Path) -> sqlite3.Connection:
    """Beside a write-ahead log it is read-only, so it never removes a log that a writer uses.

    Otherwise it may write, to undo a switch of journals that a kill has cut short, and to leave
    no log of its own behind.
    """
    file = file.resolve()
    logged = os.path.exists(f"{file}-wal") and not os.path.exists(f"{file}-journal")
    database = connect(f"{file.as_uri()}?mode={'ro' if logged else 'rw'}")
    database.execute("PRAGMA query_only = ON")
    database.execute("BEGIN")
    return database


def is_unused(database: sqlite3.Connection, name: str) -> bool:
    """Whether the file has no content yet. One that is not ours, or too new, is refused."""
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    kinds = dict(database.execute("SELECT name, type FROM sqlite_master"))
    if application == 0 and not kinds:
        return True
    if application != _APPLICATION_ID:
        raise InputError(f"{name} is a database, but not a run store. Name another file.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"The store {name} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade hlsframework."
        )
    for table in TABLES:
        if kinds.get(table) != "table":
            raise ValueError(f"its table {table!r} is missing")
    if "trigger" in kinds.values():  # it would run when we write, and need never end
        raise ValueError("it has a trigger")
    return False


def close(
    database: sqlite3.Connection, lock: WriterLock | None, created: Path | None, owner: int
) -> None:
    """A writer leaves one plain file, or none if it `created` that and put nothing in it."""
    if os.getpid() != owner:  # a forked worker is leaving, and its parent still writes
        return
    unused = False
    if lock is not None:
        lock.clear_presence()
        with suppress(sqlite3.Error):  # a reader is at work, so the log stays for the next writer
            database.execute("PRAGMA busy_timeout = 0")
            database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            database.execute("PRAGMA journal_mode = DELETE")
            unused = not database.execute("SELECT 1 FROM study").fetchall()
    database.close()
    if created and unused:
        created.unlink(missing_ok=True)
    if lock is not None:
        lock.release()


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn whatever goes wrong with the store `name` into an `InputError`."""
    try:
        yield
    except HLSError:
        raise
    except (sqlite3.Error, OSError) as error:
        if (
            isinstance(error, OSError)
            or getattr(error, "sqlite_errorcode", None) not in _OF_CONTENT
        ):
            raise InputError(
                f"The store {name} cannot be used: {error}. Check its folder's permissions and "
                "space."
            ) from error
        raise _damaged(name, error) from error
    except (LookupError, ValueError, TypeError, OverflowError, RecursionError) as error:
        raise _damaged(name, error) from error


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} is not a run store, or is damaged: {error}. Restore it from a backup, or name "
        "another file."
    )
