"""A study's loop: plan a round, take its results, plan the next, and fit."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, Self

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework._errors import InputError, SimulatorError
from hlsframework._threads import one_thread
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.given_gradients import differentiable
from hlsframework.engine.planning import next_rounds
from hlsframework.engine.recorder import Recorder
from hlsframework.engine.setup import make_setup
from hlsframework.fitting.assemble import assemble
from hlsframework.models.report import Failure
from hlsframework.models.single_runs import SingleRuns
from hlsframework.runs.gradients import with_derivatives
from hlsframework.runs.outputs import check_room, declared_outputs
from hlsframework.runs.results import Results
from hlsframework.runs.retold import GIVEN_UP, Retold, compared, without_repeats
from hlsframework.runs.rounds import BLOCK
from hlsframework.runs.state import MAX_FAILURES_KEPT
from hlsframework.runs.tally import Tally
from hlsframework.runs.warnings import run_warnings
from hlsframework.surrogate.model import Surrogate


class Loop:
    """The `setup` of a study, the `state` of its runs, and the `recorder` that keeps them.

    `Study` and ``hls tell`` turn it with results that they are given, and `drive` with a runner.
    It takes charge of the recorder, and closes it. `options` are those of `make_setup`.
    """

    def __init__(
        self,
        recorder: Recorder,
        inputs: Any,
        *,
        rng: Any = None,
        outputs: Any = None,
        **options: Any,
    ) -> None:
        self.recorder = recorder
        self._all_planned = self._closed = False
        try:
            recorder.declare(declared_outputs(outputs))
            with one_thread():
                self.setup = make_setup(inputs, key=recorder.key(rng), **options)
            self.state = recorder.resume(self.setup)
            if not self.state.tallies:  # a resumed study opens even if its next plan would fail
                self.advance()
        except BaseException:
            self.close()
            raise

    def advance(self, *, early: bool = False) -> bool:
        """Plan the next round if no run is waiting, or `early`, if none that it needs is.

        The plan is the same either way. Returns False once the study is over.
        """
        state = self.state
        if not self._all_planned and (state.settled if early else not state.waiting):
            self._check_open()
            with one_thread():
                plans = next_rounds(self.setup, state)
            self._all_planned = not plans
            if plans:
                if (width := state.curve_width(plans[0])) > 1:
                    check_room(len(plans[0].points), width)
                self.recorder.add_rounds(plans)
            for plan in plans:
                state.begin(plan)
        return not self.over

    @property
    def over(self) -> bool:
        return self._all_planned and not self.state.waiting

    def waiting(self, max_runs: int) -> Batch:
        """The first runs that have no result."""
        parts, room = [np.empty(0, dtype=np.int64)], max_runs
        for ids in self._waiting(self.state.tallies):
            parts.append(ids[:room])
            if not (room := room - len(parts[-1])):
                break
        return self.batch(np.concatenate(parts))

    def batch(self, ids: Ints) -> Batch:
        """The runs `ids`, which are increasing."""
        inputs = self.setup.inputs
        return Batch(
            ids=ids,
            points=self.state.points_of(ids),
            names=inputs.names,
            integer=tuple(marginal.integer for marginal in inputs.marginals),
            labels=inputs.labels,
            key=self.setup.key,
            sobol=self.state.sobol_places(ids),
        )

    def record(self, results: Results) -> Results:
        """Take results for increasing ids. Returns those that were new, as they count."""
        self._check_open()
        state, survey = self.state, self.state.survey
        state.check(results)
        renamed = False
        first_names = not survey.named and results.names not in ((), survey.usual_names)
        if first_names and results.valued.any():  # they also name any plain runs before them
            self.recorder.name_outputs(results.names)
            survey.usual_names, renamed = results.names, survey.runs > 0
        given, counted = state.record(results)
        self._keep(given)
        if self.recorder.whole and (len(survey.widths) > 1 or renamed or state.stale):
            with self.recorder.store() as store:
                if len(survey.widths) > 1:
                    store.use_version_2()
                if renamed or state.stale:
                    state.become(store.replay(state.survey.declared))
            return state.conformed(given)
        return counted

    def take(self, ids: Ints, outcome: Outcome, *, program: bool) -> Results:
        """Take one call's outcome. It is kept even if it shows that `outputs` is wrong.

        A `program` that gives another count of numbers has had a fault, where a function has a
        bug. The count that most runs give is the right one. Runs with another fail, but their
        values are kept, as they may yet become the most. A list that it prints under one name is
        so many outputs, unless `outputs` declares it a curve.
        """
        results = Results.of(ids, outcome)
        has_list = len(set(results.names)) < len(results.names)
        if program and has_list and not self.state.survey.declared:
            results = attrs.evolve(results, names=())
        results = self._with_gradients(results, outcome.gradients)
        complaint = self.state.complaint(results, outcome.unread)
        if not (program or complaint):
            self.state.check_width(results)
        counted = self.record(results)
        if complaint:
            raise InputError(complaint)
        self.state.check_room()
        return counted

    def _with_gradients(self, results: Results, gradients: Mapping[str, Floats]) -> Results:
        named = self.state.survey.with_names(results) if gradients else results
        if not gradients or (self.state.survey.declared and not named.names):
            return results
        return with_derivatives(named, gradients, differentiable(self.setup.inputs))

    def adopt_width(self, width: int) -> None:
        """Count the stored runs that have `width` outputs, and fail the others."""
        with self.recorder.store() as store:
            store.set(n_outputs=width)
            self.state.become(store.replay(self.state.survey.declared))

    def tell(
        self,
        told: Results,
        unread: Mapping[str, str] | None = None,
        gradients: Mapping[str, Floats] | None = None,
        *,
        replace: bool,
    ) -> Retold:
        """Take a user's results, in any order. Of a run's results the first counts.

        With `replace`, these take the place of earlier ones. A run that was given up has had none.
        """
        self._check_open()
        state = self.state
        if state.survey.usual_names and state.layout and not told.names:
            layout = state.layout.proper  # an array is in the model's order
            fits = told.values.shape[1] == layout.width
            told = attrs.evolve(told, names=layout.columns) if fits else told
        told = self._with_gradients(told, gradients or {})
        if complaint := state.complaint(told, unread or {}):
            raise InputError(complaint)
        state.check_width(told)
        results, twice = without_repeats(told)
        new = self.record(results)
        state.check_room()
        if len(new) == len(results):
            return twice
        return twice + self._tell_again(results[~np.isin(results.ids, new.ids)], replace=replace)

    def _tell_again(self, again: Results, *, replace: bool) -> Retold:
        state = self.state
        if not self.recorder.whole:
            if replace:
                raise InputError(
                    "This study's results came too fast to be kept one by one, so none can be "
                    "replaced. Give it a store."
                )
            return Retold(known=len(again))
        with self.recorder.store() as store:
            plans = [tally.plan for tally, _ in state.by_round(again.ids)]
            stored = map(state.conformed, chain.from_iterable(map(store.results, plans)))
            changed, retold = compared(state.conformed(again), stored, replace=replace)
            if len(changed):
                changes = self.recorder.as_stored(again[np.isin(again.ids, changed.ids)])
                with store.transaction():
                    for tally, rows in state.by_round(changes.ids):
                        store.replace_results(tally.plan, changes[rows])
                state.become(store.replay(state.survey.declared))
        return retold

    def give_up(self) -> int:
        """Fail the runs that wait, in each round of which some have come back. Returns how many."""
        tallies, before = self.state.tallies, self.state.told
        begun = [
            tally
            for place, tally in enumerate(tallies)
            if any(later.told for later in tallies[place - tally.plan.trailing :])
        ]
        for ids in self._waiting(begun):
            reasons = dict.fromkeys(ids.tolist(), GIVEN_UP)
            self.record(Results(ids, np.full((len(ids), 1), np.nan), reasons))
        return self.state.told - before

    def surrogate(self, *, warnings: Sequence[str] = (), seeded: bool = True) -> Surrogate:
        """The fit so far. `warnings` and `seeded`, as for `run_warnings`, are what a runner saw."""
        state = self.state
        data = state.observations()
        if not data.counts.any():
            cause = next(iter(state.messages.values()), "nothing, or only the pilot, was told")
            raise SimulatorError(f"There is no successful run to fit: {cause}.")
        data = attrs.evolve(data, points=data.points.copy(), weights=data.weights.copy())
        absurd = {run: f"the result {y:g} is absurdly large" for run, y in state.absurd().items()}
        failures = sorted((state.messages | absurd).items())[:MAX_FAILURES_KEPT]
        spent = state.told >= self.setup.budget
        setup, noisy = self.setup, self.setup.recipe.noise_std != 0
        found = run_warnings(state, setup.inputs.names, setup.oracle, noisy=noisy, seeded=seeded)
        with one_thread():
            model = assemble(
                self.setup.recipe,
                data,
                runs=state.told,
                warnings=(*self.recorder.warnings, *warnings, *found),
                output_names=state.layout.proper.names if state.layout else (),
                failed=state.failed + len(absurd),
                failures=tuple(self._failure(*item) for item in failures),
                stop_reason="budget" if spent else "tolerance" if self.over else "incomplete",
                history=tuple((t.plan.start, t.plan.rmse) for t in state.tallies if t.plan.rmse),
            )
        return Surrogate(attrs.evolve(model, single_runs=self._single_runs(data.counts > 0)))

    def close(self) -> None:
        """Let go of the store. The loop then takes no results, but can still be fitted."""
        self._closed = True
        self.recorder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _waiting(self, tallies: list[Tally]) -> Iterator[Ints]:
        for tally in (each for each in tallies if not each.complete):
            for start in range(tally.plan.start, tally.plan.stop, BLOCK):
                if len(ids := tally.waiting(start, min(start + BLOCK, tally.plan.stop))):
                    yield ids

    def _keep(self, results: Results) -> None:
        rounds = [rows for _, rows in self.state.by_round(results.ids)]
        try:
            if rounds:
                parts = [results] if len(rounds) == 1 else [results[rows] for rows in rounds]
                self.recorder.add_results(parts)
        except BaseException:
            self._closed = True  # the store now lacks these runs, and must get no later ones
            raise

    def _check_open(self) -> None:
        if self._closed and not self.over:
            raise InputError("The study is closed. To go on, make a new Study with its store.")

    def _single_runs(self, measured: Bools) -> SingleRuns:
        """Those at the `measured` points, which are the design's. Others had only pilot runs."""
        _, places, values, chance = self.state.single_runs()
        rows, kept = np.cumsum(measured)[places] - 1, measured[places]
        return SingleRuns(rows=rows[kept], values=values[kept], chance=chance)

    def _failure(self, run: int, message: str) -> Failure:
        batch = self.batch(np.array([run]))
        return Failure(run, batch.row(0), int(batch.seeds[0]), message)
