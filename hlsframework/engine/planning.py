"""What a study does next."""

import attrs
import numpy as np

from hlsframework.engine.adaptive import adaptive_round
from hlsframework.engine.point_set import PointSet
from hlsframework.engine.published import published_round
from hlsframework.engine.setup import Setup
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState


def next_round(setup: Setup, state: StudyState) -> Round | None:
    """The round that follows the complete ones in `state`, or None if the study is over."""
    remaining = setup.budget - state.planned
    if remaining <= 0:
        return None
    retries = getattr(setup.oracle, "retries", 0)
    if retry := _retry_round(state, retries, remaining):
        return retry
    # Hold a twentieth back until last, or there would be nothing to pay for the final retries.
    reserve = setup.budget // 20 if retries and remaining > setup.budget // 20 else 0
    schedule = adaptive_round if setup.method.adaptive else published_round
    plan = schedule(setup, state, remaining - reserve)
    return _sparing_failures(plan, state) if plan and state.failed else plan


def _sparing_failures(plan: Round, state: StudyState) -> Round:
    """Give a point where every run has failed one more run than it has had, in one more round.

    To an allocator such a point is the least known of all, and would swallow the budget.
    """
    counts = plan.sizes.sum(axis=1)
    added = (0, len(counts) - len(state.tallies[-1].plan.points))
    made, succeeded = (np.pad(each, added) for each in state.attempts())
    rounds = np.zeros(len(counts), dtype=np.int64)
    for earlier in (tally.plan for tally in state.tallies):
        rounds[: len(earlier.points)] += earlier.sizes.any(axis=1)
    chances = np.where(rounds < 2, np.minimum(counts, made + 1), 0)
    capped = np.where((made > 0) & (succeeded == 0), chances, counts)
    freed = int(counts.sum() - capped.sum())
    if not freed or not succeeded.any():
        return plan
    shares = np.where(succeeded > 0, counts + succeeded, 0)
    extra = np.diff(np.rint(np.cumsum(shares) / shares.sum() * freed).astype(np.int64), prepend=0)
    spent = np.pad(state.observations().moments.count, (added, (0, 0)))
    design = PointSet(plan.points, plan.weights, plan.draws, spent)
    return design.round(plan.start, capped + extra, pilot=plan.pilot, rmse=plan.rmse)


def _retry_round(state: StudyState, retries: int, remaining: int) -> Round | None:
    """The last round's failed runs again, using at most half of what is left after a pilot."""
    last = state.last
    if last is None or last.attempt >= retries or not state.failed:
        return None
    failed = last.sizes - state.moments(state.tallies[-1:]).count
    allowed = max(0, (remaining - len(last.points)) // 2) if last.pilot else remaining
    sizes = np.diff(np.minimum(np.cumsum(failed), allowed), prepend=0).reshape(-1, 2)
    if not sizes.any():
        return None
    return attrs.evolve(last, start=last.stop, sizes=sizes, attempt=last.attempt + 1, rmse=())
