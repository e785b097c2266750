"""The run store: one SQLite file of a study's settings, plans and results. See docs/store.md."""

import os
import sqlite3
import time
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hlsframework._arrays import State
from hlsframework._errors import InputError
from hlsframework.runs.gradients import without_derivatives
from hlsframework.runs.outputs import Declared
from hlsframework.runs.results import Results
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState
from hlsframework.runs.survey import Survey
from hlsframework.store import codec, connection
from hlsframework.store.connection import explained
from hlsframework.store.lock import WriterLock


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
        self._finalizer = weakref.finalize(
            self, connection.close, database, lock, created, os.getpid()
        )

    @classmethod
    def writer(cls, path: str | os.PathLike[str], *, patience: float) -> "RunStore":
        """Create or reopen the store, waiting `patience` seconds for another writer to finish."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"store must be the path of a file, not {path!r}.")
        file = Path(path).expanduser().resolve()
        if file.is_dir():
            raise InputError(f"The store {path} is a folder. Name a file, such as runs.sqlite.")
        with explained(str(path)):
            file.parent.mkdir(parents=True, exist_ok=True)
            if file.exists():
                with closing(cls.reader(path)) as present:
                    present.settings()  # a damaged or foreign file is refused untouched
            lock = WriterLock(file, patience=patience)
            created = None if file.exists() else file
            store = cls(str(path), connection.connect(file), lock, created)
            store._query("PRAGMA journal_mode = WAL")
            store._query("PRAGMA synchronous = NORMAL")
            if connection.is_unused(store._database, store.name):
                store._database.executescript(connection.SCHEMA)
            lock.mark_presence()
        return store

    @classmethod
    def reader(cls, path: str | os.PathLike[str]) -> "RunStore":
        """The store as it is at this moment, even if a study is writing to it."""
        file = Path(path).expanduser()
        if not file.is_file():
            raise InputError(f"There is no store at {path}.")
        with explained(str(path)):
            store = cls(str(path), connection.connect_to_read(file))
            connection.is_unused(store._database, store.name)
        return store

    @classmethod
    def scratch(cls, content: bytes | None = None) -> "RunStore":
        """A store with no name, which spills from memory to disk and vanishes when closed."""
        database = connection.connect("")
        if content is None:
            database.executescript(connection.SCHEMA)
        else:
            database.deserialize(content)
        return cls("of this study", database)

    @property
    def closed(self) -> bool:
        return not self._finalizer.alive

    def close(self) -> None:
        """A file that this writer made, and put nothing in, is removed."""
        self._finalizer()

    def content(self) -> bytes:
        """What `scratch` makes a copy from."""
        return self._database.serialize()

    def copy_to(self, path: Path) -> None:
        with explained(str(path)), closing(sqlite3.connect(path)) as copy:
            self._database.backup(copy)

    def settings(self) -> State:
        """Empty if the store holds no study."""
        with explained(self.name):
            if connection.is_unused(self._database, self.name) or not any(
                self._query(f"SELECT 1 FROM {table} LIMIT 1").fetchall()
                for table in connection.TABLES
            ):
                return {}
            return codec.decode_settings(self._query("SELECT name, value FROM study").fetchall())

    def replay(self, declared: Declared | None = None, names: tuple[str, ...] = ()) -> StudyState:
        """The study with the outputs `declared` and their usual `names`, by default as stored.

        Plans are read, never worked out again, so any later release can go on from them.
        """
        settings = self.settings()
        if declared is None:
            declared = codec.decode_outputs(settings.get("outputs", {}))
        names = names or tuple(settings.get("output_names", ()))
        known = declared, names, settings.get("n_outputs", 0)
        state = self._replayed(StudyState(survey=Survey(*known)), settings)
        if state.stale:  # the first runs had other outputs than most
            layout = state.survey.layout()
            state = self._replayed(StudyState(survey=Survey(*known), layout=layout), settings)
        return state

    def _replayed(self, state: StudyState, settings: State) -> StudyState:
        query = "SELECT first_run, facts, points, weights, sizes FROM rounds ORDER BY first_run"
        with explained(self.name):
            for row in self._query(query):
                plan = codec.decode_round(row, len(settings["inputs"]["names"]))
                if not state.is_followed_by(plan):
                    raise ValueError(f"runs before {plan.start} are gone")
                state.begin(plan)
                for results in self.results(plan):
                    state.record(results)
            (stray,) = self._query("SELECT max(first_run) FROM results").fetchone()
            if stray is not None and stray >= state.planned:
                raise ValueError(f"the plan of run {stray} is gone")
        return state

    def results(self, plan: Round) -> Iterator[Results]:
        """What `add_results` was given for the runs of `plan`."""
        query = (
            "SELECT first_run, count, runs, outputs, messages FROM results "
            "WHERE first_run >= ? AND first_run < ? ORDER BY first_run"
        )
        with explained(self.name):
            for row in self._query(query, plan.start, plan.stop):
                yield codec.decode_results(row, plan.stop)

    def set(self, **settings: Any) -> None:
        with self.transaction():
            rows = codec.encode_settings(settings)
            self._database.executemany("REPLACE INTO study VALUES (?, ?)", rows)
            names = settings.get("output_names", ())
            plain = len(set(without_derivatives(names))) == len(names)
            if "n_outputs" in settings or settings.get("outputs") or not plain:
                self.use_version_2()

    def use_version_2(self) -> None:
        with self.transaction():
            self._query("PRAGMA user_version = 2")

    def clear(self) -> None:
        with self.transaction():
            for table in connection.TABLES:
                self._query(f"DELETE FROM {table}")
            self._query("PRAGMA user_version = 1")

    def add_round(self, plan: Round) -> None:
        with self.transaction():
            self._query("INSERT INTO rounds VALUES (?,?,?,?,?)", *codec.encode_round(plan))
            if plan.trailing or plan.sobol:
                self.use_version_2()

    def add_results(self, results: Results) -> None:
        """For runs of one round that have none yet."""
        with self.transaction():
            rows = codec.encode_results(results)
            self._database.executemany("INSERT INTO results VALUES (?,?,?,?,?)", rows)
            if results.names:
                self.use_version_2()

    def replace_results(self, plan: Round, results: Results) -> None:
        """For runs of `plan` that have one already."""
        with self.transaction():
            touched = [old for old in self.results(plan) if np.isin(old.ids, results.ids).any()]
            for old in touched:
                self._query("DELETE FROM results WHERE first_run = ?", int(old.ids[0]))
                self.add_results(old[~np.isin(old.ids, results.ids)])
            self.add_results(results)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All the writes within it are made, or none."""
        if self._database.in_transaction:
            yield
            return
        with explained(self.name):
            with self._database:
                self._query("BEGIN")
                yield
            # A commit outlives the process at once, and a power cut after this slower step.
            if time.monotonic() - self._synced > 1:
                self._query("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                self._synced = time.monotonic()

    def _query(self, sql: str, *parameters: Any) -> sqlite3.Cursor:
        return self._database.execute(sql, parameters)
