"""The run store: one SQLite file of a study's settings, plans and results. See docs/store.md."""

import json
import os
import sqlite3
import time
import weakref
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import HLSError, InputError
from hlsframework.store.lock import WriterLock

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"HLSR")
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE study (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE rounds (first_run INTEGER PRIMARY KEY, facts TEXT NOT NULL,
    points BLOB NOT NULL, weights BLOB NOT NULL, sizes BLOB NOT NULL);
CREATE TABLE results (first_run INTEGER NOT NULL UNIQUE, count INTEGER NOT NULL,
    runs BLOB, outputs BLOB NOT NULL, messages TEXT);
COMMIT;
"""
_ARRAYS = {"points": "<f8", "weights": "<f8", "sizes": "<i8"}
_FACTS = ("draws", "pilot", "attempt", "rmse")
_ROW_VALUES = 2**26  # SQLite holds at most 1e9 bytes in a row


class RunStore:
    """Open it with `writer`, `reader` or `scratch`. Every write is whole or absent."""

    def __init__(
        self,
        name: str,
        database: sqlite3.Connection,
        lock: WriterLock | None = None,
        created: Path | None = None,
    ) -> None:
        self.name = name
        self._database = database
        self._synced = time.monotonic()
        self._finalizer = weakref.finalize(self, _close, database, lock, created)

    @classmethod
    def writer(cls, path: str | os.PathLike[str], *, patience: float) -> "RunStore":
        """Create or reopen the store, waiting `patience` seconds for another writer to finish."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"store must be the path of a file, not {path!r}.")
        file = Path(path).expanduser().resolve()
        if file.is_dir():
            raise InputError(f"The store {path} is a folder. Name a file, such as runs.sqlite.")
        with _explained(str(path)):
            file.parent.mkdir(parents=True, exist_ok=True)
            if file.exists():
                cls.reader(path).close()  # another program's file is refused untouched
            lock = WriterLock(file, patience=patience)
            created = None if file.exists() else file
            store = cls(str(path), _connect(file), lock, created)
            store._database.execute("PRAGMA journal_mode = WAL")
            store._database.execute("PRAGMA synchronous = NORMAL")
            if store._is_blank():
                store._database.executescript(_SCHEMA)
        return store

    @classmethod
    def reader(cls, path: str | os.PathLike[str]) -> "RunStore":
        """The store as it is at this moment, even if a study is writing to it."""
        file = Path(path).expanduser()
        if not file.is_file():
            raise InputError(f"There is no store at {path}.")
        with _explained(str(path)):
            store = cls(str(path), _connect(file))
            store._database.execute("PRAGMA query_only = ON")
            store._database.execute("BEGIN")
            store._is_blank()
        return store

    @classmethod
    def scratch(cls) -> "RunStore":
        """A store with no name, which spills from memory to disk and vanishes when closed."""
        database = _connect("")
        database.executescript(_SCHEMA)
        return cls("of this study", database)

    def close(self) -> None:
        """A file that this writer made, and put nothing in, is removed."""
        self._finalizer()

    def copy_to(self, path: Path) -> None:
        with _explained(str(path)), closing(sqlite3.connect(path)) as copy:
            self._database.backup(copy)

    def settings(self) -> dict[str, Any]:
        with _explained(self.name):
            rows = [] if self._is_blank() else self._query("SELECT name, value FROM study")
            return {name: json.loads(value) for name, value in rows}

    def set(self, **settings: Any) -> None:
        rows = [(name, json.dumps(value)) for name, value in settings.items()]
        with self._transaction():
            self._database.executemany("REPLACE INTO study VALUES (?, ?)", rows)

    def clear(self) -> None:
        with self._transaction():
            for table in ("study", "rounds", "results"):
                self._query(f"DELETE FROM {table}")

    def add_round(self, *, start: int, **plan: Any) -> None:
        """`plan` holds the arrays ``points``, ``weights`` and ``sizes``, and the other facts."""
        arrays = [np.asarray(plan[name], kind).tobytes() for name, kind in _ARRAYS.items()]
        facts = json.dumps({name: plan[name] for name in _FACTS})
        if sum(map(len, arrays)) > 14 * _ROW_VALUES:
            raise InputError("A design of over 900 MB cannot be stored. Use fewer points.")
        with self._transaction():
            self._query("INSERT INTO rounds VALUES (?,?,?,?,?)", start, facts, *arrays)

    def rounds(self) -> Iterator[dict[str, Any]]:
        """What `add_round` was given, in order."""
        query = "SELECT first_run, facts, points, weights, sizes FROM rounds ORDER BY first_run"
        with _explained(self.name):
            for start, facts, *blobs in self._query(query):
                points, weights, sizes = map(np.frombuffer, blobs, _ARRAYS.values())
                yield {name: json.loads(facts)[name] for name in _FACTS} | {
                    "start": start,
                    "points": points.reshape(len(weights), -1).copy(),
                    "weights": weights.copy(),
                    "sizes": sizes.reshape(len(weights), 2).copy(),
                }

    def add_results(self, ids: Ints, values: Floats, messages: Mapping[int, str]) -> None:
        """Results, (k, outputs), for increasing new `ids`. `messages` is keyed by run number."""
        step = max(1, _ROW_VALUES // (1 + values.shape[1]))
        with self._transaction():
            for start in range(0, len(ids), step):
                part = ids[start : start + step]
                first, last = int(part[0]), int(part[-1])
                reasons = {run: text for run, text in messages.items() if first <= run <= last}
                self._query(
                    "INSERT INTO results VALUES (?,?,?,?,?)",
                    first,
                    len(part),
                    None if last - first + 1 == len(part) else part.astype("<i8").tobytes(),
                    np.asarray(values[start : start + step], "<f8").tobytes(),
                    json.dumps(reasons) if reasons else None,
                )

    def results(self, start: int, stop: int) -> Iterator[tuple[Ints, Floats, dict[int, str]]]:
        """What `add_results` was given for the runs from `start` to `stop`."""
        query = (
            "SELECT first_run, count, runs, outputs, messages FROM results "
            "WHERE first_run >= ? AND first_run < ? ORDER BY first_run"
        )
        with _explained(self.name):
            for first, count, runs, outputs, messages in self._query(query, start, stop):
                values = np.frombuffer(outputs, "<f8").reshape(count, -1)
                ids = first + np.arange(count) if runs is None else np.frombuffer(runs, "<i8")
                if len(ids) != count or ids[-1] >= stop or (np.diff(ids) <= 0).any():
                    raise ValueError(f"the results from run {first} fit no plan")
                reasons = json.loads(messages or "{}")
                yield ids, values, {int(run): text for run, text in reasons.items()}

    def _query(self, sql: str, *parameters: Any) -> sqlite3.Cursor:
        return self._database.execute(sql, parameters)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with _explained(self.name):
            with self._database:
                self._query("BEGIN")
                yield
            # A commit outlives the process at once, and a power cut after this slower step.
            if time.monotonic() - self._synced > 1:
                self._query("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                self._synced = time.monotonic()

    def _is_blank(self) -> bool:
        """Whether the file has no content yet. One that is not ours, or too new, is refused."""
        (application,) = self._query("PRAGMA application_id").fetchone()
        (version,) = self._query("PRAGMA user_version").fetchone()
        if application == 0 and not self._query("SELECT 1 FROM sqlite_master").fetchall():
            return True
        if application != _APPLICATION_ID:
            raise InputError(f"{self.name} is a database, but not a run store. Name another file.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"The store {self.name} has format version {version}, and this release reads up "
                f"to {FORMAT_VERSION}. Upgrade hlsframework."
            )
        return False


def _connect(file: Path | str) -> sqlite3.Connection:
    return sqlite3.connect(file, timeout=30, isolation_level=None, check_same_thread=False)


def _close(database: sqlite3.Connection, lock: WriterLock | None, created: Path | None) -> None:
    unused = False
    if lock is not None:
        with suppress(sqlite3.Error):  # a reader is at work, and will tidy up when it leaves
            database.execute("PRAGMA busy_timeout = 0")
            database.execute("PRAGMA journal_mode = DELETE")
            unused = not database.execute("SELECT 1 FROM study").fetchall()
    database.close()
    if created and unused:
        created.unlink(missing_ok=True)
    if lock is not None:
        lock.release()


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except HLSError:
        raise
    except (sqlite3.OperationalError, OSError) as error:
        raise InputError(
            f"The store {name} cannot be used: {error}. Check its folder's permissions and space."
        ) from error
    except (sqlite3.DatabaseError, LookupError, ValueError, TypeError) as error:
        raise InputError(f"{name} is not a run store, or is damaged: {error}.") from error
