"""How a round is cut into calls of the simulator, and in what order they are made.

A batch's generator follows from its first run, so the cuts must depend on the round alone, and
never on the number of workers.
"""

import math
from collections.abc import Iterator
from itertools import filterfalse

from hlsframework._arrays import Ints
from hlsframework.runs.outputs import MAX_OUTPUTS
from hlsframework.runs.rounds import BLOCK, Round
from hlsframework.runs.tally import Tally

_WINDOW = 64  # the most blocks that may be partly filled
_CALL_VALUES = 2**22  # 32 MiB


def waiting_batches(tally: Tally, batch_size: int | None, width: int = 1) -> Iterator[Ints]:
    """The runs of each call that is still to be made.

    Runs are numbered by point, and the order is scattered, so that any stretch of calls is a
    fair sample of the design: a run of failures then means more than one bad corner. Calls
    are kept small enough for runs of `width` values.
    """
    plan = tally.plan
    size = batch_size or min(_size(plan), 1 << (_CALL_VALUES // width).bit_length() - 1)
    # A result that is transposed has the right shape if it is square, but not at two sizes.
    shift = int(batch_size is None and plan.start == 0 and size <= MAX_OUTPUTS)
    count = max(1, math.ceil((plan.stop - plan.start - shift) / size))
    for number in _order(tally, count, size):
        start = plan.start + number * size + (shift if number else 0)
        stop = min(plan.start + (number + 1) * size + shift, plan.stop)
        if len(ids := tally.waiting(start, stop)):
            yield ids


def _order(tally: Tally, count: int, size: int) -> Iterator[int]:
    """Each call's number once. Blocks may turn out smaller when the first result comes."""
    early: set[int] = set()
    for number in _in_windows(count, size, BLOCK):
        if tally.width:
            yield from filterfalse(early.__contains__, _in_windows(count, size, tally.block))
            return
        early.add(number)
        yield number


def _in_windows(count: int, size: int, block: int) -> Iterator[int]:
    window = count if size % BLOCK == 0 and block == BLOCK else max(1, _WINDOW * block // size)
    for first in range(0, count, window):
        yield from (first + offset for offset in _scattered(min(window, count - first)))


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
