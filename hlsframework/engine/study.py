"""The loop as ask and tell."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hlsframework._arrays import Ints, whole_number
from hlsframework._errors import HLSWarning, InputError, SimulatorError
from hlsframework.contracts import Batch
from hlsframework.engine.assemble import assemble
from hlsframework.engine.ledger import Ledger
from hlsframework.engine.planning import next_round
from hlsframework.engine.setup import make_setup, study_key
from hlsframework.engine.threads import one_thread
from hlsframework.surrogate.model import Surrogate
from hlsframework.surrogate.report import Failure


class Study:
    """Chooses the runs and fits their results, while the caller runs the simulator.

    The arguments are those of `fit`. `oracle` is needed only by a basis that is built from it.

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
        method: str = "hls-1",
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
        oracle: Any = None,
    ) -> None:
        with one_thread():
            self._setup = make_setup(
                inputs,
                budget=budget,
                key=study_key(rng),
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
        self._ledger = Ledger()
        self._over = False
        self._advance()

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
        max_runs = whole_number(max_runs, "max_runs", minimum=1)
        parts, count = [np.empty(0, dtype=np.int64)], 0
        for ids in self._waiting(2**16):
            parts.append(ids[: max_runs - count])
            if (count := count + len(ids)) >= max_runs:
                break
        return self._batch(np.concatenate(parts))

    def tell(
        self, runs: Batch | ArrayLike, values: ArrayLike, messages: Mapping[int, str] | None = None
    ) -> None:
        """Record results, in any order and in parts. A run told twice counts once.

        Parameters
        ----------
        runs : Batch, or the ``ids`` of some runs
        values : array of shape (k,) or (k, outputs)
            NaN marks a failed run.
        messages : mapping, optional
            Why runs failed, by row of `values`.
        """
        ids = self._checked_ids(runs.ids if isinstance(runs, Batch) else runs)
        try:
            table = np.asarray(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"Results must be numbers, with NaN for a failure: {error}") from None
        if table.ndim not in (1, 2) or len(table) != len(ids):
            raise InputError(
                f"Got results of shape {table.shape} for {len(ids)} runs. Give shape "
                f"({len(ids)},), or ({len(ids)}, outputs)."
            )
        if len(ids):
            reasons = {int(ids[row]): text for row, text in (messages or {}).items()}
            if (ids[1:] <= ids[:-1]).any():
                ids, first = np.unique(ids, return_index=True)
                table = table[first]
            self._ledger.record(ids, table.reshape(len(ids), -1), reasons)

    def surrogate(self) -> Surrogate:
        """The fit of the results so far. Its report's warnings are also issued as `HLSWarning`."""
        ledger = self._ledger
        data = ledger.observations()
        if not data.counts.any():
            cause = next(
                iter(ledger.messages.values()), "only the pilot, or nothing, has been told"
            )
            raise SimulatorError(f"There is no successful run to fit: {cause}.")
        spent = ledger.told >= self._setup.budget
        with one_thread():
            model = assemble(
                self._setup,
                data,
                runs=ledger.told,
                failed=ledger.failed,
                failures=tuple(self._failure(*item) for item in sorted(ledger.messages.items())),
                stop_reason="budget" if spent else "tolerance" if self._over else "incomplete",
                history=tuple((t.plan.start, t.plan.rmse) for t in ledger.tallies if t.plan.rmse),
            )
        for warning in model.report.warnings:
            warnings.warn(warning, HLSWarning, stacklevel=2)
        return model

    def _advance(self) -> None:
        if not (self._over or self._ledger.waiting):
            with one_thread():
                plan = next_round(self._setup, self._ledger)
            if plan is None:
                self._over = True
            else:
                self._ledger.begin(plan)

    def _waiting(self, size: int) -> Iterator[Ints]:
        """The untold runs of the current round, cut at every `size` runs from its start."""
        if not self.done:
            tally = self._ledger.tallies[-1]
            for start in range(tally.plan.start, tally.plan.stop, size):
                if len(ids := tally.waiting(start, min(start + size, tally.plan.stop))):
                    yield ids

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
                f"Run {ids.min() if ids.min() < 0 else ids.max()} was never asked for. The runs "
                f"so far are numbered 0 to {self._ledger.planned - 1}."
            )
        return ids.astype(np.int64, copy=False)

    def _failure(self, run: int, message: str) -> Failure:
        batch = self._batch(np.array([run]), self._ledger.point_of(run)[None])
        return Failure(run, batch.row(0), int(batch.seeds[0]), message)
