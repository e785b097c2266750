"""How many runs a peer needs to match our error, as a multiple of ours."""

import itertools
import math

MULTIPLES = (1, 2, 4, 8)  # of our budget, at which the peers are measured


def runs_to_match(errors, target):
    """The multiple at which `errors`, a mapping from multiple to error, first fall to `target`.

    Between two measurements, log error is linear in log runs. Nothing is extrapolated: the answer
    is the least multiple if that already matches, and infinity if none does.
    """
    curve = sorted(errors.items())
    if curve[0][1] <= target:
        return curve[0][0]
    for (fewer, above), (more, below) in itertools.pairwise(curve):
        if below <= target:
            if below <= 0:  # a reference's noise can hide all of an error
                return more
            return fewer * (more / fewer) ** (math.log(above / target) / math.log(above / below))
    return math.inf


def in_words(multiple):
    if multiple <= MULTIPLES[0]:
        return "no more than ours"
    return f"more than {MULTIPLES[-1]}x" if math.isinf(multiple) else f"{multiple:.1f}x"
