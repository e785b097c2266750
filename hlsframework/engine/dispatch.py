"""How a round is cut into calls of the simulator, and in what order they are made.

A batch's generator follows from its first run, so the cuts must depend on the round alone, and
never on the number of workers.
"""

import math
from collections.abc import Iterator

from hlsframework._arrays import Ints
from hlsframework.runs.rounds import BLOCK, Round, Tally
from hlsframework.runs.state import MAX_OUTPUTS

_WINDOW = 64 * BLOCK  # the most runs whose results may wait in blocks that are partly filled


def waiting_batches(tally: Tally, batch_size: int | None) -> Iterator[Ints]:
    """The runs of each call that is still to be made.

    Runs are numbered by point, and the order is scattered, so that any stretch of calls is a
    fair sample of the design: a run of failures then means more than one bad corner.
    """
    plan = tally.plan
    size = batch_size or _size(plan)
    # A result that is transposed has the right shape if it is square, but not at two sizes.
    shift = int(batch_size is None and plan.start == 0 and size <= MAX_OUTPUTS)
    count = max(1, math.ceil((plan.stop - plan.start - shift) / size))
    window = count if size % BLOCK == 0 else max(1, _WINDOW // size)
    for first in range(0, count, window):
        for offset in _scattered(min(window, count - first)):
            number = first + offset
            start = plan.start + number * size + (shift if number else 0)
            stop = min(plan.start + (number + 1) * size + shift, plan.stop)
            if len(ids := tally.waiting(start, stop)):
                yield ids


def _size(plan: Round) -> int:
    """A power of two for about 64 calls, or more in a large first round, to fail cheaply."""
    runs = plan.stop - plan.start
    share = runs // 64 if plan.start else max(min(runs // 64, 64), runs // 256)
    return min(BLOCK, 1 << share.bit_length())


def _scattered(count: int) -> Iterator[int]:
    """Each of ``range(count)`` once, by steps of the golden section."""
    step = round(0.381966 * count)
    while math.gcd(step, count) != 1:
        step += 1
    return (number * step % count for number in range(count))
