"""A study's loop: plan a round, take its results, plan the next, and fit."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import InputError, SimulatorError
from hlsframework._threads import one_thread
from hlsframework.contracts import Batch
from hlsframework.engine.planning import next_round
from hlsframework.engine.recorder import Recorder
from hlsframework.engine.run_warnings import run_warnings
from hlsframework.engine.setup import make_setup
from hlsframework.fitting.assemble import assemble
from hlsframework.models.report import Failure, output_names
from hlsframework.runs.rounds import BLOCK
from hlsframework.surrogate.model import Surrogate


class Loop:
    """The `setup` of a study, the `state` of its runs, and the `recorder` that keeps them.

    `Study` and ``hls tell`` turn it with results that they are given, and `drive` with a runner.
    It takes charge of the recorder, and closes it. `options` are those of `make_setup`.
    """

    def __init__(self, recorder: Recorder, inputs: Any, *, rng: Any = None, **options: Any) -> None:
        self.recorder = recorder
        self._over = self._closed = False
        try:
            with one_thread():
                self.setup = make_setup(inputs, key=recorder.key(rng), **options)
            self.state = recorder.resume(self.setup)
            self.advance()
        except BaseException:
            self.close()
            raise

    def advance(self) -> bool:
        """Plan the next round if no run is waiting. False once the study is over."""
        if not (self._over or self.state.waiting):
            self._check_open()
            with one_thread():
                plan = next_round(self.setup, self.state)
            if plan is None:
                self._over = True
            else:
                self.recorder.add_round(plan)
                self.state.begin(plan)
        return not self._over

    def waiting(self, max_runs: int) -> Batch:
        """The first runs of the present round that have no result."""
        tally, parts, room = self.state.tallies[-1], [], max_runs
        for start in range(tally.plan.start, tally.plan.stop, BLOCK):
            parts.append(tally.waiting(start, min(start + BLOCK, tally.plan.stop))[:room])
            if not (room := room - len(parts[-1])):
                break
        return self.batch(np.concatenate(parts))

    def batch(self, ids: Ints) -> Batch:
        """The runs `ids`, which are increasing and of one round."""
        inputs = self.setup.inputs
        return Batch(
            ids=ids,
            points=self.state.points_of(ids),
            names=inputs.names,
            integer=tuple(marginal.integer for marginal in inputs.marginals),
            key=self.setup.key,
        )

    def record(self, ids: Ints, values: Floats, messages: Mapping[int, str]) -> None:
        """Take `values`, (k,) or (k, outputs), with `messages` by row. A repeat is ignored."""
        self._check_open()
        if not len(ids):
            return
        reasons = {int(ids[row]): str(messages[row]) for row in sorted(messages, reverse=True)}
        values = values.reshape(len(ids), -1)
        if (ids[1:] <= ids[:-1]).any():
            ids, first = np.unique(ids, return_index=True)
            values = values[first]
        new = self.state.record(ids, values, reasons)
        if not new.all():
            ids, values = ids[new], values[new]
        try:
            if len(ids):
                self.recorder.add_results(ids, values, _of_failures(ids, values, reasons))
        except BaseException:
            self._closed = True  # the store now lacks these runs, and must get no later ones
            raise

    def surrogate(self, *, warnings: Sequence[str] = (), seeded: bool = True) -> Surrogate:
        """The fit so far. `warnings` and `seeded`, as for `run_warnings`, are what a runner saw."""
        state = self.state
        data = state.observations()
        if not data.counts.any():
            cause = next(iter(state.messages.values()), "nothing, or only the pilot, was told")
            raise SimulatorError(f"There is no successful run to fit: {cause}.")
        spent = state.told >= self.setup.budget
        found = run_warnings(self.setup, state, seeded=seeded)
        with one_thread():
            model = assemble(
                self.setup.recipe,
                data,
                runs=state.told,
                warnings=(*self.recorder.warnings, *warnings, *found),
                output_names=output_names(self.recorder.output_names, state.n_outputs),
                failed=state.failed,
                failures=tuple(self._failure(*item) for item in sorted(state.messages.items())),
                stop_reason="budget" if spent else "tolerance" if self._over else "incomplete",
                history=tuple((t.plan.start, t.plan.rmse) for t in state.tallies if t.plan.rmse),
            )
        return Surrogate(model)

    def close(self) -> None:
        """Let go of the store. The loop then takes no results, but can still be fitted."""
        self._closed = True
        self.recorder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._closed and not self._over:
            raise InputError("The study is closed. To go on, make a new Study with its store.")

    def _failure(self, run: int, message: str) -> Failure:
        batch = self.batch(np.array([run]))
        return Failure(run, batch.row(0), int(batch.seeds[0]), message)


def _of_failures(ids: Ints, values: Floats, reasons: dict[int, str]) -> dict[int, str]:
    if not reasons:
        return {}
    failed = ids[~np.isfinite(values).all(axis=1)].tolist()
    return {run: reasons[run] for run in failed if run in reasons}
