"""What a study does next."""

import attrs
import numpy as np

from hlsframework.engine.adaptive import adaptive_round
from hlsframework.engine.point_set import PointSet
from hlsframework.engine.published import published_round
from hlsframework.engine.setup import Setup
from hlsframework.runs.failures.chance import hopeless_near
from hlsframework.runs.outputs import MAX_POINT_VALUES
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState

_TRAILING_SHARE = 1 / 3  # of a round at most, so that the next is planned from most of it
_AWAITED_REPLICATES = 200  # which give planning the noise variance to sqrt(2 / 200), or 10%


def next_rounds(setup: Setup, state: StudyState) -> list[Round]:
    """What follows a `settled` state: a round and perhaps a trailing one, or none at the end."""
    state = state.for_planning()
    remaining = setup.budget - state.planned
    if remaining <= 0:
        return []
    retries = getattr(setup.oracle, "retries", 0)
    if retry := _retry_round(state, retries, remaining):
        return [retry]
    # Hold a twentieth back until last, or there would be nothing to pay for the final retries.
    reserve = setup.budget // 20 if retries and remaining > setup.budget // 20 else 0
    schedule = adaptive_round if setup.method.adaptive else published_round
    plan = schedule(setup, state, remaining - reserve)
    if plan and state.last and len(plan.points) * state.curve_width(plan) > MAX_POINT_VALUES:
        no_new_points = attrs.evolve(setup, n_points=len(state.last.points))
        plan = schedule(no_new_points, state, remaining - reserve)
    if plan is None:
        return []
    if setup.draws == "sobol" and not plan.pilot:
        plan = attrs.evolve(plan, sobol=True)
    if state.failed or state.absurd():
        plan = _sparing_failures(setup, plan, state)
    # Retries, a tolerance and a pilot each decide the next round from every run of this one.
    needed_whole = retries or setup.tolerance is not None or not setup.method.adaptive
    return [plan] if needed_whole or plan.stop == setup.budget else _with_trailing(plan, state)


def _with_trailing(plan: Round, state: StudyState) -> list[Round]:
    """The same runs, with up to half the replicates moved to a round that planning does not await.

    A cluster works on those while the slowest of the others come in. Which runs they are follows
    from the plan alone, so the model does not depend on the workers or on timing. A new point
    keeps one run, and in the first round two, as nothing else shows the noise yet. A small study
    needs all its replicates for that, and so has no trailing round.
    """
    old = len(state.last.points) if state.last else 0
    spare = plan.sizes.copy()
    spare[old:, : 1 if old else 2] -= 1
    spare = np.maximum(spare, 0)
    surplus = plan.stop - len(plan.points) - _AWAITED_REPLICATES
    moved = min(spare.sum() // 2, surplus, int(_TRAILING_SHARE * (plan.stop - plan.start)))
    if moved <= 0:
        return [plan]
    late = np.diff(np.cumsum(spare) * moved // spare.sum(), prepend=0).reshape(-1, 2)
    if plan.sobol:  # a net is not to be split, so the last of the old points wait with all theirs
        ends = np.cumsum(plan.sizes[:old][::-1].sum(axis=1))[::-1]
        late = plan.sizes * np.pad(ends <= moved, (0, len(late) - old))[:, None]
        if not late.any():
            return [plan]
    first = attrs.evolve(plan, sizes=plan.sizes - late)
    return [first, attrs.evolve(plan, start=first.stop, sizes=late, rmse=(), trailing=True)]


def _sparing_failures(setup: Setup, plan: Round, state: StudyState) -> Round:
    """Give a point where every run has failed one more run than it has had, in one more round.

    To an allocator such a point is the least known of all, and would swallow the budget.
    """
    counts = plan.sizes.sum(axis=1)
    added = (0, len(counts) - len(state.tallies[-1].plan.points))
    made, succeeded = (np.pad(each, added) for each in state.attempts())
    rounds = np.zeros(len(counts), dtype=np.int64)
    for earlier in (tally.plan for tally in state.tallies if not tally.plan.trailing):
        rounds[: len(earlier.points)] += earlier.sizes.any(axis=1)
    hopeless = (made > 0) & (succeeded == 0)
    if setup.method.adaptive and hopeless.any():  # among its like, a point needs no second chance
        tried = made > 0
        rounds[hopeless_near(plan.points[tried], hopeless[tried])(plan.points)] = 2
    chances = np.where(rounds < 2, np.minimum(counts, made + 1), 0)
    capped = np.where(hopeless, chances, counts)
    freed = int(counts.sum() - capped.sum())
    if not freed or not succeeded.any():
        return plan
    shares = np.where(succeeded > 0, counts + succeeded, 0)
    extra = np.diff(np.rint(np.cumsum(shares) / shares.sum() * freed).astype(np.int64), prepend=0)
    if plan.sobol:  # any more would spoil whole nets, so they go to one point
        sizes = np.where(hopeless[:, None], np.outer(capped, [1, 0]), plan.sizes)
        sizes[np.argmax(shares), 0] += freed
        return attrs.evolve(plan, sizes=sizes)
    spent = np.pad(state.counts(state.main_tallies), (added, (0, 0)))
    design = PointSet(plan.points, plan.weights, plan.draws, spent)
    return design.round(plan.start, capped + extra, pilot=plan.pilot, rmse=plan.rmse)


def _retry_round(state: StudyState, retries: int, remaining: int) -> Round | None:
    """The last round's failed runs again, using at most half of what is left after a pilot."""
    last = state.last
    if last is None or last.attempt >= retries or last.trailing or not state.failed:
        return None
    failed = last.sizes - state.counts(state.tallies[-1:])
    allowed = max(0, (remaining - len(last.points)) // 2) if last.pilot else remaining
    sizes = np.diff(np.minimum(np.cumsum(failed), allowed), prepend=0).reshape(-1, 2)
    if not sizes.any():
        return None
    return attrs.evolve(last, start=last.stop, sizes=sizes, attempt=last.attempt + 1, rmse=())
