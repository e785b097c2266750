"""A study's state, written to a run store as it grows, and read back from one."""

import os
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from hlsframework._arrays import Floats, Ints, State
from hlsframework._errors import BudgetError, InputError
from hlsframework.engine.setup import Setup, study_key
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState
from hlsframework.store import fingerprint
from hlsframework.store.database import RunStore

_SCRATCH_BYTES, _SCRATCH_BYTES_PER_SECOND = 2**25, 2**23
_CHANGED_CODE = (
    "The simulator's code has changed since this store's first runs were made. If its results "
    "have changed too, this fit rests on the old ones: start a new store."
)


def replay(store: RunStore) -> StudyState:
    """Plans are read, never worked out again, so any later release can go on from them."""
    state = StudyState()
    for fields in store.rounds():
        plan = Round(rmse=tuple(fields.pop("rmse")), **fields)
        if state.waiting or plan.start != state.planned:
            raise InputError(
                f"The store {store.name} is damaged: runs before {plan.start} are gone."
            )
        state.begin(plan)
        for results in store.results(plan.start, plan.stop):
            state.record(*results)
    return state


class Recorder:
    """Where a study's runs are kept. This one keeps none."""

    warnings: tuple[str, ...] = ()
    output_names: Sequence[str] = ()

    def key(self, rng: Any) -> int:
        """The root of the study's randomness."""
        return study_key(rng)

    def resume(self, setup: Setup) -> StudyState:
        """What has happened so far."""
        self.output_names = self.output_names or getattr(setup.oracle, "output_names", ())
        return StudyState()

    def add_round(self, plan: Round) -> None:
        pass

    def add_results(self, ids: Ints, values: Floats, messages: dict[int, str]) -> None:
        pass

    def after_stop(self, state: StudyState, *, interrupted: bool) -> str | None:
        """Make the runs safe when the study ends too soon, and say how to go on."""
        return None

    def close(self) -> None:
        pass


class StoreRecorder(Recorder):
    """In the user's store."""

    def __init__(self, store: RunStore) -> None:
        self._store = store
        self._stored = store.settings()
        self._fresh = "key" not in self._stored or self._stored.get("abandoned", False)
        self._unwritten: State = {}
        if not self._fresh:
            self.output_names = self._stored.get("output_names", ())

    @staticmethod
    def at(path: str | os.PathLike[str], *, patience: float = 0.2) -> "StoreRecorder":
        """Wait `patience` seconds for another writer of that store to finish."""
        return StoreRecorder(RunStore.writer(path, patience=patience))

    def key(self, rng: Any) -> int:
        if self._fresh:
            return study_key(rng)
        if rng is not None and study_key(rng) != self._stored["key"]:
            raise InputError(
                f"The store {self._store.name} was started with another seed. Give the same one, "
                "or none, to go on with it; or use a new store."
            )
        return self._stored["key"]

    def resume(self, setup: Setup) -> StudyState:
        empty, law = super().resume(setup), fingerprint.law_fingerprint(setup.inputs)
        known: State = {"key": setup.key, "inputs": law}
        if setup.oracle is not None:
            known["simulator"] = fingerprint.simulator_fingerprint(setup.oracle)
        current = {
            "budget": setup.budget,
            "method": setup.recipe.method_name,
            "output_names": self.output_names,
        }
        if self._fresh:  # written with the first round, so that a refused study binds no store
            self._unwritten = known | current
            return empty
        self._check_same_problem(known)
        state = replay(self._store)
        if setup.budget < state.planned:
            raise BudgetError(
                f"budget={setup.budget} is below the {state.planned} runs that the store "
                f"{self._store.name} has planned. Raise it to that, or use a new store."
            )
        self._store.set(**known | self._stored | current)
        return state

    def add_round(self, plan: Round) -> None:
        if self._unwritten:
            self._store.clear()
            self._store.set(**self._unwritten)
            self._unwritten = {}
        self._store.add_round(**attrs.asdict(plan, recurse=False))

    def add_results(self, ids: Ints, values: Floats, messages: dict[int, str]) -> None:
        self._store.add_results(ids, values, messages)

    def name_outputs(self, names: Sequence[str]) -> None:
        self.output_names = names
        self._store.set(output_names=names)

    def after_stop(self, state: StudyState, *, interrupted: bool) -> str | None:
        if state.told > state.failed:
            return (
                f"The {state.told:,} finished runs are in {self._store.name}. Run again to resume."
            )
        if self._fresh:  # nothing is worth keeping, and the mend may well change the problem
            self._store.set(abandoned=True)
        return None

    def close(self) -> None:
        self._store.close()

    def _check_same_problem(self, known: State) -> None:
        change = fingerprint.law_change(self._stored["inputs"], known["inputs"])
        if not change and "simulator" in known and "simulator" in self._stored:
            old, new = self._stored["simulator"], known["simulator"]
            change = fingerprint.simulator_change(old, new)
            self.warnings = () if old["code"] == new["code"] else (_CHANGED_CODE,)
        if change:
            raise InputError(
                f"The store {self._store.name} holds runs of another problem: {change}. Undo the "
                "change to resume, or use a new store."
            )


class ScratchRecorder(StoreRecorder):
    """For a study with no store: it becomes one only if the study ends too soon.

    It stops growing if results come so fast that keeping them would be the larger cost.
    """

    def __init__(self) -> None:
        super().__init__(RunStore.scratch())
        self._began = time.monotonic()
        self._bytes = self._runs = 0
        self._full = False

    def add_round(self, plan: Round) -> None:
        self._try(plan.points.nbytes + 3 * plan.weights.nbytes, super().add_round, plan)

    def add_results(self, ids: Ints, values: Floats, messages: dict[int, str]) -> None:
        self._try(values.nbytes, super().add_results, ids, values, messages)
        self._runs += 0 if self._full else len(ids)

    def after_stop(self, state: StudyState, *, interrupted: bool) -> str | None:
        if state.told == state.failed or not self._runs:
            return None
        # A cluster clears a job's temporary folder when it ends the job.
        for folder in (os.curdir, None) if interrupted else (None,):
            with suppress(OSError, InputError):
                handle, name = tempfile.mkstemp(".sqlite", "hls-runs-", folder)
                os.close(handle)
                self._store.copy_to(Path(name))
                return f"{self._runs:,} finished runs were saved. To resume, pass store={name!r}."
        return None

    def _try(self, size: int, write: Any, *arguments: Any) -> None:
        self._bytes += size
        allowed = _SCRATCH_BYTES + _SCRATCH_BYTES_PER_SECOND * (time.monotonic() - self._began)
        self._full = self._full or self._bytes > allowed
        if not self._full:
            try:
                write(*arguments)
            except InputError:  # a full disk must not stop a study that asked for no store
                self._full = True
