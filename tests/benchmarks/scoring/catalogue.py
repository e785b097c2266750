"""Every benchmark problem by name."""

import functools

from generated import FIRST_REPORTED, generated
from shaped import SHAPED
from simulators import SIMULATORS

from hlsframework import problems

SMOOTH = {name: getattr(problems, name) for name in ("synthetic", "spread", "ishigami", "rare")}
SMOOTH |= problems.varied()
MATERN, WIDE_MATERN, NETWORK = "sklearn-matern", "sklearn-wide-matern", "sklearn-network"


def reported(count):
    """The first `count` generated problems that nothing was tuned on."""
    return [f"generated-{FIRST_REPORTED + number}" for number in range(count)]


@functools.cache
def problem_named(name):
    if name.startswith("generated-"):
        return generated(int(name.removeprefix("generated-")))
    return (SHAPED | SIMULATORS | SMOOTH)[name]
