"""The level of an interval."""

from numbers import Real

import scipy

from hlsframework._errors import InputError


def normal_reach(level: object) -> float:
    """How many standard deviations either side of its mean hold `level` of a normal law."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(-scipy.special.ndtri((1 - float(level)) / 2))
