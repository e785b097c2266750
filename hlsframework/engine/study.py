"""The loop as ask and tell."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from hlsframework._arrays import Ints, whole_number
from hlsframework._errors import HLSWarning, InputError
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.given_gradients import check_gradient_inputs, read_gradients
from hlsframework.contracts.returned import of_batch, of_one_run
from hlsframework.engine.loop import Loop
from hlsframework.engine.recorder import Recorder
from hlsframework.models.report import warn_caller
from hlsframework.runs.outputs import Output
from hlsframework.runs.results import Results
from hlsframework.surrogate.model import Surrogate
from hlsframework.tables.frames import as_numbers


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
        outputs: Mapping[str, Output | None] | None = None,
        method: str = "auto",
        basis: Any = None,
        sampler: Any = None,
        allocator: Any = None,
        decoder: Any = None,
        projector: Any = None,
        families: Any = None,
        noise: Any = None,
        n_points: int | None = None,
        pilot: int | None = None,
        noise_std: Any = None,
        tolerance: float | None = None,
        rng: Any = None,
        store: str | os.PathLike[str] | None = None,
        oracle: Any = None,
    ) -> None:
        self._loop = Loop(
            Recorder.at(store),
            inputs,
            budget=budget,
            outputs=outputs,
            method=method,
            oracle=oracle,
            basis=basis,
            sampler=sampler,
            allocator=allocator,
            decoder=decoder,
            projector=projector,
            families=families,
            noise=noise,
            n_points=n_points,
            pilot=pilot,
            noise_std=noise_std,
            tolerance=tolerance,
            rng=rng,
        )
        self._advance()

    @property
    def runs(self) -> int:
        """How many results have been told."""
        return self._loop.state.told

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the tolerance met."""
        return not self._advance()

    def ask(self, max_runs: int = 1_000_000) -> Batch:
        """The runs that wait for a result; an empty batch once the study is done.

        Until they are told, asking again gives the same runs. The next round is planned when
        every run of this one has been told.
        """
        max_runs = whole_number(max_runs, "max_runs", minimum=1)
        self._advance()
        return self._loop.waiting(max_runs)

    def tell(
        self,
        runs: Batch | ArrayLike,
        values: Any,
        *,
        gradients: Any = None,
        messages: Mapping[int, str] | None = None,
        replace: bool = False,
    ) -> None:
        """Record results, in any order and in parts.

        Of a run told twice, the first result counts, and another that differs draws a warning.

        Parameters
        ----------
        runs : Batch, or the ``ids`` of some runs
        values : array of shape (k,) or (k, outputs), dict, data frame or list of k dicts
            As a batch function returns them. For one run, also as a one-run function does. NaN
            marks a failed run, unless that output is optional.
        gradients : array or dict, optional
            The runs' derivatives by the inputs, as for `fit_data`.
        messages : mapping, optional
            Why runs failed, by row of `values`.
        replace : bool
            Whether these results take the place of earlier ones. NaN then withdraws a result,
            and its run counts as failed. Rounds that were planned already stay as they are.
        """
        ids = _checked_ids(runs.ids if isinstance(runs, Batch) else runs)
        if not len(ids) and isinstance(values, Mapping):
            return
        outcome, messages = _checked_values(values, len(ids)), messages or {}
        if not isinstance(messages, Mapping) or not all(row in range(len(ids)) for row in messages):
            raise InputError(f"messages must map rows of values, 0 to {len(ids) - 1}, to text.")
        if not len(ids):
            return
        if isinstance(runs, Batch):
            self._check_is_ours(runs)
        outcome = attrs.evolve(outcome, messages={**outcome.messages, **messages})
        derivatives, inputs = outcome.gradients, self._loop.setup.inputs
        if gradients is not None:
            derivatives = read_gradients(
                gradients, outcome.values.shape, outcome.names, inputs.names
            )
            check_gradient_inputs(list(derivatives), inputs)
        told = Results.of(ids, outcome)
        retold = self._loop.tell(told, outcome.unread, derivatives, replace=replace)
        if retold.conflicting:
            warnings.warn(retold.warning("replace=True"), HLSWarning, stacklevel=2)

    def give_up(self) -> int:
        """Stop waiting for the runs that have not come back, and return how many they are.

        They count as failed, so the next `ask` goes on. A result that comes after all can still
        be told. A round of which no run at all has come back is left waiting.
        """
        return self._loop.give_up()

    def surrogate(self) -> Surrogate:
        """The fit of the results so far. Its report's warnings are also issued as `HLSWarning`."""
        model = self._loop.surrogate()
        warn_caller(model.report)
        return model

    def close(self) -> None:
        """Let go of the store. After that the study takes no results, but can still be fitted."""
        self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _check_is_ours(self, batch: Batch) -> None:
        """Its points may have been overwritten, so its names and its key stand for them."""
        setup = self._loop.setup
        if tuple(batch.names) != setup.inputs.names or batch._key not in (0, setup.key):
            raise InputError(
                "That batch was asked of another study, so its runs had other inputs or seeds. "
                "Tell it to that study, or to one that resumes from its store."
            )

    def _advance(self) -> bool:
        if not (going := self._loop.advance()):
            self.close()
        return going


def _checked_ids(runs: ArrayLike) -> Ints:
    ids = np.atleast_1d(np.asarray(runs))
    whole = ids.dtype.kind in "iu" or (ids.dtype.kind == "f" and (ids % 1 == 0).all())
    if ids.ndim != 1 or not whole:
        raise InputError("Name the runs by the batch from ask(), or by entries of its ids.")
    return ids.astype(np.int64)


def _checked_values(values: Any, count: int) -> Outcome:
    readings = [of_batch(values, count), of_one_run(values) if count == 1 else None]
    named = [each for each in readings if isinstance(each, Outcome)]
    outcome = min(named, key=lambda each: len(each.unread), default=None)
    if outcome is None:
        outcome = Outcome(np.atleast_1d(as_numbers(values, "Results, with NaN for a failure,")))
    if outcome.values.ndim > 2 or len(outcome.values) != count:
        raise InputError(
            f"Got results of shape {outcome.values.shape} for {count} runs. Give shape ({count},), "
            f"or ({count}, outputs)."
        )
    return outcome
