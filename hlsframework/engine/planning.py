"""What a study does next."""

import attrs
import numpy as np

from hlsframework.engine.adaptive import adaptive_round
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
    return schedule(setup, ledger, remaining - reserve)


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
