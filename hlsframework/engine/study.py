"""The loop as ask and tell."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hlsframework._arrays import Ints, whole_number
from hlsframework._errors import HLSWarning, InputError, SimulatorError
from hlsframework.contracts import Batch
from hlsframework.engine.assemble import assemble
from hlsframework.engine.doubts import doubts
from hlsframework.engine.journal import Journal, StoreJournal, failure_reasons
from hlsframework.engine.methods import method_named
from hlsframework.engine.planning import next_round
from hlsframework.engine.rounds import BLOCK
from hlsframework.engine.setup import make_setup
from hlsframework.engine.threads import one_thread
from hlsframework.execution.store import RunStore
from hlsframework.surrogate.model import Surrogate
from hlsframework.surrogate.report import Failure


class Study:
    """Chooses the runs and fits their results, while the caller runs the simulator.

    The arguments are those of `fit`. `oracle` is never run here, except by a basis that is built
    from it. With a `store`, the study resumes from it, and is its only writer until it is done
    or closed; ``with`` closes it.

    Examples
    --------
    ::

        while batch := study.ask():
            study.tell(batch, simulate(batch.points, batch.rng))
        model = study.surrogate()
    """

    def __init__(
        self,
        inputs: Any,
        *,
        budget: int,
        method: str = "auto",
        basis: Any = None,
        sampler: Any = None,
        allocator: Any = None,
        decoder: Any = None,
        projector: Any = None,
        n_points: int | None = None,
        pilot: int | None = None,
        noise_std: Any = None,
        tolerance: float | None = None,
        rng: Any = None,
        store: str | os.PathLike[str] | None = None,
        oracle: Any = None,
    ) -> None:
        if tolerance is not None and not method_named(method).adaptive:
            raise InputError(
                f"Method {method!r} plans its runs in advance, so it cannot stop at a tolerance. "
                "Use method 'auto', or leave tolerance out."
            )
        self._journal = self._open_journal(store)
        self._over = self._closed = False
        self._seeded: bool | None = None
        self._warnings: list[str] = []
        try:
            with one_thread():
                self._setup = make_setup(
                    inputs,
                    budget=budget,
                    key=self._journal.key(rng),
                    method=method,
                    oracle=oracle,
                    basis=basis,
                    sampler=sampler,
                    allocator=allocator,
                    decoder=decoder,
                    projector=projector,
                    n_points=n_points,
                    pilot=pilot,
                    noise_std=noise_std,
                    tolerance=tolerance,
                )
            self._ledger = self._journal.resume(self._setup)
            self._advance()
        except BaseException:
            self.close()
            raise

    @property
    def runs(self) -> int:
        """How many results have been told."""
        return self._ledger.told

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the tolerance met."""
        self._advance()
        return self._over

    def ask(self, max_runs: int = 1_000_000) -> Batch:
        """The runs that wait for a result; an empty batch once the study is done.

        Until they are told, asking again gives the same runs. The next round is planned when
        every run of this one has been told.
        """
        room = whole_number(max_runs, "max_runs", minimum=1)
        self._advance()
        tally, parts = self._ledger.tallies[-1], []
        for start in range(tally.plan.start, tally.plan.stop, BLOCK):
            parts.append(tally.waiting(start, min(start + BLOCK, tally.plan.stop))[:room])
            if not (room := room - len(parts[-1])):
                break
        return self._batch(np.concatenate(parts))

    def tell(
        self, runs: Batch | ArrayLike, values: ArrayLike, messages: Mapping[int, str] | None = None
    ) -> None:
        """Record results, in any order and in parts. Of a run told twice, the first counts.

        Parameters
        ----------
        runs : Batch, or the ``ids`` of some runs
        values : array of shape (k,) or (k, outputs)
            NaN marks a failed run.
        messages : mapping, optional
            Why runs failed, by row of `values`.
        """
        self._check_open()
        ids = self._checked_ids(runs.ids if isinstance(runs, Batch) else runs)
        table = _checked_values(values, len(ids))
        if not all(row in range(len(ids)) for row in messages or ()):
            raise InputError(f"messages must be keyed by row of values, 0 to {len(ids) - 1}.")
        reasons = {int(ids[row]): text for row, text in (messages or {}).items()}
        if (ids[1:] <= ids[:-1]).any():
            ids, first = np.unique(ids, return_index=True)
            table = table[first]
        if len(ids):
            self._record(ids, table.reshape(len(ids), -1), reasons)

    def surrogate(self) -> Surrogate:
        """The fit of the results so far. Its report's warnings are also issued as `HLSWarning`."""
        ledger = self._ledger
        data = ledger.observations()
        if not data.counts.any():
            cause = next(iter(ledger.messages.values()), "nothing, or only the pilot, was told")
            raise SimulatorError(f"There is no successful run to fit: {cause}.")
        spent = ledger.told >= self._setup.budget
        found = doubts(self._setup, ledger, seeded=self._seeded is not False)
        with one_thread():
            model = assemble(
                self._setup,
                data,
                runs=ledger.told,
                warnings=(*self._journal.warnings, *self._warnings, *found),
                failed=ledger.failed,
                failures=tuple(self._failure(*item) for item in sorted(ledger.messages.items())),
                stop_reason="budget" if spent else "tolerance" if self._over else "incomplete",
                history=tuple((t.plan.start, t.plan.rmse) for t in ledger.tallies if t.plan.rmse),
            )
        for warning in model.report.warnings:
            warnings.warn(warning, HLSWarning, stacklevel=self._CALLER)
        return model

    def close(self) -> None:
        """Let go of the store. After that the study takes no results, but can still be fitted."""
        self._closed = True
        self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    _CALLER = 2  # how many frames above `surrogate` the user's code is

    def _open_journal(self, store: Any) -> Journal:
        return Journal() if store is None else StoreJournal(RunStore.writer(store))

    def _finish(self) -> None:
        self._journal.close()

    def _check_open(self) -> None:
        if self._closed and not self._over:
            raise InputError("The study is closed. To go on, make a new Study with its store.")

    def _advance(self) -> None:
        if self._over or self._ledger.waiting:
            return
        self._check_open()
        with one_thread():
            plan = next_round(self._setup, self._ledger)
        if plan is None:
            self._over = True
            self._finish()
        else:
            self._journal.add_round(plan)
            self._ledger.begin(plan)

    def _record(self, ids: Ints, values: Any, messages: dict[int, str]) -> None:
        new = self._ledger.record(ids, values, messages)
        if not new.all():
            ids, values = ids[new], values[new]
        if len(ids):
            try:
                self._journal.add_results(ids, values, failure_reasons(ids, values, messages))
            except BaseException:
                self._closed = True  # the store now lacks these runs, and must get no later ones
                raise

    def _batch(self, ids: Ints, points: Any = None) -> Batch:
        inputs = self._setup.inputs
        return Batch(
            ids=ids,
            points=self._ledger.tallies[-1].plan.points_of(ids) if points is None else points,
            names=inputs.names,
            integer=tuple(marginal.integer for marginal in inputs.marginals),
            key=self._setup.key,
        )

    def _checked_ids(self, runs: ArrayLike) -> Ints:
        ids = np.atleast_1d(np.asarray(runs))
        whole = ids.dtype.kind in "iu" or (ids.dtype.kind == "f" and (ids % 1 == 0).all())
        if ids.ndim != 1 or not whole:
            raise InputError("Name the runs by the batch from ask(), or by entries of its ids.")
        if len(ids) and (ids.min() < 0 or ids.max() >= self._ledger.planned):
            raise InputError(
                f"Run {ids.min() if ids.min() < 0 else ids.max():.0f} was never asked for. The "
                f"runs so far are numbered 0 to {self._ledger.planned - 1}."
            )
        return ids.astype(np.int64, copy=False)

    def _failure(self, run: int, message: str) -> Failure:
        batch = self._batch(np.array([run]), self._ledger.point_of(run)[None])
        return Failure(run, batch.row(0), int(batch.seeds[0]), str(message))


def _checked_values(values: ArrayLike, count: int) -> Any:
    try:
        table = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"Results must be numbers, with NaN for a failure: {error}") from None
    if table.ndim > 2 or len(table) != count:
        raise InputError(
            f"Got results of shape {table.shape} for {count} runs. Give shape ({count},), or "
            f"({count}, outputs)."
        )
    return table
