"""A study's state, written to a run store as it grows, and read back from one."""

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import attrs

from hlsframework._arrays import State
from hlsframework._errors import BudgetError, InputError
from hlsframework.contracts import Oracle
from hlsframework.engine.setup import Setup, study_key
from hlsframework.runs.outputs import Declared
from hlsframework.runs.results import Results
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState
from hlsframework.runs.survey import Survey
from hlsframework.store import codec, fingerprint
from hlsframework.store.connection import explained
from hlsframework.store.database import RunStore

_SCRATCH_BYTES, _SCRATCH_BYTES_PER_SECOND = 2**25, 2**23


class Recorder:
    """Keeps a study's runs in the user's store."""

    whole = True
    """Whether it holds every result so far."""

    def __init__(self, store: RunStore, file: Path) -> None:
        self._store, self._file = store, file
        self._stored = store.settings()
        self._fresh = not self._stored
        self._declared: Declared = {}
        self._unwritten: State = {}
        self._parts_at_start: dict[str, str] = {}
        self.warnings: tuple[str, ...] = ()
        self.output_names: tuple[str, ...] = ()

    @staticmethod
    def at(path: str | os.PathLike[str] | None, *, patience: float = 0.2) -> "Recorder":
        """Wait `patience` seconds for another writer of that store to finish."""
        if path is None:
            return ScratchRecorder()
        return Recorder(RunStore.writer(path, patience=patience), Path(path).expanduser().resolve())

    def declare(self, declared: Declared) -> None:
        """It comes first, since the runs of an abandoned study may count under these outputs."""
        self._declared = declared
        if self._stored.get("abandoned", False):
            state = self._store.replay(declared)
            self._fresh = state.told == state.failed
        if not self._fresh:
            self.output_names = tuple(self._stored.get("output_names", ()))

    def key(self, rng: Any) -> int:
        """The root of the study's randomness."""
        if self._fresh:
            return study_key(rng)
        if rng is not None and study_key(rng) != self._stored["key"]:
            raise InputError(
                f"The store {self._store.name} was started with another seed. Give the same one, "
                "or none, to go on with it; or use a new store."
            )
        return self._stored["key"]

    def resume(self, setup: Setup) -> StudyState:
        """What has happened so far."""
        self.output_names = self.output_names or tuple(getattr(setup.oracle, "output_names", ()))
        self._key = setup.key
        known: State = {"key": setup.key, "inputs": fingerprint.law_fingerprint(setup.inputs)}
        if setup.oracle is not None:
            known["simulator"] = fingerprint.simulator_fingerprint(setup.oracle, self._file)
            self._parts_at_start = known["simulator"]["parts"]
        current = {
            "budget": setup.budget,
            "method": setup.recipe.method_name,
            "output_names": self.output_names,
        }
        if self._declared or "outputs" in self._stored:
            current["outputs"] = codec.encode_outputs(self._declared)
        if self._fresh:  # written with the first round, so that a refused study binds no store
            self._unwritten = known | current
            return StudyState(survey=Survey(self._declared, self.output_names))
        self._check_same_problem(known)
        state = self._store.replay(self._declared, self.output_names)
        if setup.budget < state.planned:
            raise BudgetError(
                f"budget={setup.budget} is below the {state.planned} runs that the store "
                f"{self._store.name} has planned. Raise it to that, or use a new store."
            )
        self._store.set(**known | self._stored | current)
        return state

    def add_rounds(self, plans: Sequence[Round]) -> None:
        with self._store.transaction():
            if self._unwritten:
                self._store.clear()
                self._store.set(**self._unwritten)
            for plan in plans:
                self._store.add_round(plan)
        self._unwritten = {}

    def add_results(self, parts: Sequence[Results]) -> None:
        """Each of `parts` is of one round."""
        with self._store.transaction():
            for results in parts:
                self._store.add_results(self.as_stored(results))

    def as_stored(self, results: Results) -> Results:
        """The usual names are written once, and not with each call."""
        usual = results.names == self.output_names or not results.valued.any()
        return attrs.evolve(results, names=()) if results.names and usual else results

    def name_outputs(self, names: tuple[str, ...]) -> None:
        self.output_names = names
        if self.whole:
            with self.store() as store:
                store.set(output_names=names)

    @contextmanager
    def store(self) -> Iterator[RunStore]:
        """The store, which is opened again for the while if a finished study has let go of it."""
        if not self._store.closed:
            yield self._store
            return
        with closing(RunStore.writer(self._file, patience=0.2)) as store:
            if store.settings().get("key") != self._key:
                raise InputError(f"The store {self._store.name} no longer holds this study.")
            yield store

    def forget_working_values(self, oracle: Oracle) -> None:
        """After runs in this process. What they changed, such as a counter, is no parameter."""
        now = fingerprint.simulator_parts(oracle)
        working = [name for name in now if now[name] != self._parts_at_start.get(name)]
        with suppress(InputError):
            if working and (stored := self._store.settings().get("simulator")):
                self._store.set(simulator=fingerprint.without_values(stored, working))

    def after_stop(self, state: StudyState, error: BaseException) -> str | None:
        """Make the runs safe when the study ends too soon, and say how to go on."""
        if state.told > state.failed or _misdeclared(state, error):
            return (
                f"The {state.told:,} finished runs are in {self._store.name}. Run again to resume."
            )
        if self._fresh:  # nothing is worth keeping, and the mend may well change the problem
            with suppress(InputError):
                self._store.set(abandoned=True)
        return None

    def close(self) -> None:
        self._store.close()

    def _check_same_problem(self, known: State) -> None:
        with explained(self._store.name):
            change = fingerprint.law_change(self._stored["inputs"], known["inputs"])
        if not change and "simulator" in known and "simulator" in self._stored:
            old, new = self._stored["simulator"], known["simulator"]
            change = fingerprint.simulator_change(old, new)
            self.warnings = fingerprint.edit_warnings(old, new)
        if change:
            raise InputError(
                f"The store {self._store.name} holds runs of another problem: {change}. Undo the "
                "change to resume, or use a new store."
            )


class ScratchRecorder(Recorder):
    """For a study with no store: it becomes one only if the study ends too soon.

    It stops growing if results come so fast that keeping them would be the larger cost.
    """

    def __init__(self) -> None:
        super().__init__(RunStore.scratch(), Path(os.devnull))
        self._began = time.monotonic()
        self._bytes = self._runs = 0

    def add_rounds(self, plans: Sequence[Round]) -> None:
        size = sum(plan.points.nbytes + 3 * plan.weights.nbytes for plan in plans)
        self._try(size, super().add_rounds, plans)

    def add_results(self, parts: Sequence[Results]) -> None:
        self._try(sum(part.values.nbytes for part in parts), super().add_results, parts)
        self._runs += sum(map(len, parts)) if self.whole else 0

    def after_stop(self, state: StudyState, error: BaseException) -> str | None:
        of_use = state.told > state.failed or state.culprits or _misdeclared(state, error)
        if not (of_use and self._runs):
            return None
        interrupted = not isinstance(error, Exception)
        # A cluster clears a job's temporary folder when it ends the job, or it may be full.
        for folder in (os.curdir, None) if interrupted else (None, os.curdir):
            name = None
            with suppress(OSError, InputError):
                handle, name = tempfile.mkstemp(".sqlite", "hls-runs-", folder)
                os.close(handle)
                self._store.copy_to(Path(name))
                return f"{self._runs:,} finished runs were saved. To resume, pass store={name!r}."
            if name is not None:
                Path(name).unlink(missing_ok=True)
        return None

    def close(self) -> None:
        """Nothing waits for it, so it lasts as long as the study does."""

    def __getstate__(self) -> State:
        return vars(self) | {"_store": self._store.content()}

    def __setstate__(self, state: State) -> None:
        vars(self).update(state, _store=RunStore.scratch(state["_store"]), _began=time.monotonic())
        self._bytes = 0

    def _try(self, size: int, write: Any, *arguments: Any) -> None:
        self._bytes += size
        allowed = _SCRATCH_BYTES + _SCRATCH_BYTES_PER_SECOND * (time.monotonic() - self._began)
        self.whole = self.whole and self._bytes <= allowed
        if self.whole:
            try:
                write(*arguments)
            except InputError:  # a full disk must not stop a study that asked for no store
                self.whole = False


def _misdeclared(state: StudyState, error: BaseException) -> bool:
    """Whether runs gave numbers that may count once `outputs` is mended."""
    return isinstance(error, InputError) and state.survey.runs > 0
