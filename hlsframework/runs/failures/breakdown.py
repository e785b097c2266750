"""Stopping a study whose simulator does not work."""

from collections import deque

import numpy as np

from hlsframework._arrays import Bools, Ints
from hlsframework._errors import SimulatorError
from hlsframework.runs.layout import optional_advice
from hlsframework.runs.results import NOT_FINITE, Results
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState, commonest_causes

_NEARLY_ALL = 0.95
_FEWEST_CALLS = 20
_LONGEST_STREAK = 50


class Watch:
    """Raises `SimulatorError` when nearly every run fails, from the start or from some moment.

    Retries, and further runs at a point where none has succeeded, are expected to fail, and so
    are no evidence. Nor are runs of an earlier attempt at the study: the cause may be mended.
    """

    def __init__(self, state: StudyState, advice: str) -> None:
        self._state, self._advice = state, advice
        self._calls = self._runs = self._failed = self._streak = 0
        self._points: set[int] = set()
        self._causes: deque[str] = deque(maxlen=_LONGEST_STREAK)
        self._hopeless: dict[int, Bools] = {}

    def observe(self, results: Results) -> None:
        """Take the results of one call."""
        ids, failed = results.ids, int(np.count_nonzero(~results.good))
        if failed and self._expected(ids):
            return
        self._calls += 1
        self._runs += len(ids)
        self._failed += failed
        self._streak = self._streak + 1 if failed == len(ids) else 0
        if not failed:
            return
        self._causes.append(next(iter(results.messages.values()), NOT_FINITE))
        if self._streak >= _LONGEST_STREAK:
            raise self.error(f"the last {self._streak} calls of the simulator all failed")
        if self._calls < _FEWEST_CALLS:
            self._points.update(np.unique(self._plan_of(ids).places(ids)).tolist())
        seen_enough = self._calls >= _FEWEST_CALLS or (self._calls >= 5 and len(self._points) >= 40)
        if seen_enough and self._failed > _NEARLY_ALL * self._runs:
            raise self.error(f"{self._failed:,} of {self._runs:,} runs failed")

    def error(self, what: str) -> SimulatorError:
        causes = commonest_causes(self._causes or self._state.messages.values())
        advice = self._advice if self._state.failed == self._state.told else ""
        advice = optional_advice(self._state.culprits) or advice
        return SimulatorError(
            f"The study was stopped, as {what}. The usual cause: "
            f"{causes[0][0].rstrip('.')}. {advice}".strip()
        )

    def _plan_of(self, ids: Ints) -> Round:
        return next(self._state.by_round(ids))[0].plan

    def _expected(self, ids: Ints) -> bool:
        plan = self._plan_of(ids)
        if plan.start not in self._hopeless:
            earlier = [t for t in self._state.tallies if t.complete and t.plan.start < plan.start]
            succeeded = self._state.counts(earlier).sum(axis=1) > 0
            tried = np.zeros(len(succeeded), dtype=bool)
            for tally in earlier:
                tried[: len(tally.plan.points)] |= tally.plan.sizes.any(axis=1)
            self._hopeless[plan.start] = tried & ~succeeded
        anything_worked = self._state.told > self._state.failed
        hopeless = plan.attempt > 0 or self._hopeless[plan.start][plan.places(ids)].all()
        return bool(anything_worked and hopeless)
