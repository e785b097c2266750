"""What a study does next."""

import attrs
import numpy as np

from hlsframework.engine.adaptive import adaptive_round
from hlsframework.engine.designs import Pool
from hlsframework.engine.ledger import Ledger
from hlsframework.engine.published import published_round
from hlsframework.engine.rounds import Round
from hlsframework.engine.setup import Setup


def next_round(setup: Setup, ledger: Ledger) -> Round | None:
    """The round that follows the complete ones in `ledger`, or None if the study is over."""
    remaining = setup.budget - ledger.planned
    if remaining <= 0:
        return None
    retries = getattr(setup.oracle, "retries", 0)
    if retry := _retry_round(ledger, retries, remaining):
        return retry
    # Hold a twentieth back until last, or there would be nothing to pay for the final retries.
    reserve = setup.budget // 20 if retries and remaining > setup.budget // 20 else 0
    schedule = adaptive_round if setup.method.adaptive else published_round
    plan = schedule(setup, ledger, remaining - reserve)
    return _sparing_failures(plan, ledger) if plan and ledger.failed else plan


def _sparing_failures(plan: Round, ledger: Ledger) -> Round:
    """Give a point where every run has failed one more run than it has had, in one more round.

    To an allocator such a point is the least known of all, and would swallow the budget.
    """
    counts = plan.sizes.sum(axis=1)
    added = (0, len(counts) - len(ledger.tallies[-1].plan.points))
    made, succeeded = (np.pad(each, added) for each in ledger.attempts())
    rounds = np.zeros(len(counts), dtype=np.int64)
    for earlier in (tally.plan for tally in ledger.tallies):
        rounds[: len(earlier.points)] += earlier.sizes.any(axis=1)
    chances = np.where(rounds < 2, np.minimum(counts, made + 1), 0)
    capped = np.where((made > 0) & (succeeded == 0), chances, counts)
    freed = int(counts.sum() - capped.sum())
    if not freed or not succeeded.any():
        return plan
    shares = np.where(succeeded > 0, counts + succeeded, 0)
    extra = np.diff(np.rint(np.cumsum(shares) / shares.sum() * freed).astype(np.int64), prepend=0)
    spent = np.pad(ledger.observations().moments.count, (added, (0, 0)))
    pool = Pool(plan.points, plan.weights, plan.draws, spent)
    return pool.round(plan.start, capped + extra, pilot=plan.pilot, rmse=plan.rmse)


def _retry_round(ledger: Ledger, retries: int, remaining: int) -> Round | None:
    """The last round's failed runs again, using at most half of what is left after a pilot."""
    last = ledger.last
    if last is None or last.attempt >= retries or not ledger.failed:
        return None
    failed = last.sizes - ledger.moments(ledger.tallies[-1:]).count
    allowed = max(0, (remaining - len(last.points)) // 2) if last.pilot else remaining
    sizes = np.diff(np.minimum(np.cumsum(failed), allowed), prepend=0).reshape(-1, 2)
    if not sizes.any():
        return None
    return attrs.evolve(last, start=last.stop, sizes=sizes, attempt=last.attempt + 1, rmse=())
