"""Every benchmark problem by name, in groups."""

import functools

import attrs
from generated import generated
from shaped import SHAPED
from simulators import SIMULATORS

from hlsframework import problems

RELEASE_1 = {name: getattr(problems, name) for name in ("synthetic", "spread", "ishigami", "rare")}
RELEASE_1 |= problems.varied()
MATERN, NETWORK = "sklearn-matern", "sklearn-network"


@attrs.frozen
class Group:
    """Problems that are reported together, with their number of seeds and the peers they meet."""

    name: str
    problems: tuple[str, ...]
    seeds: int
    peers: tuple[str, ...]


def groups(numbers):
    """The groups by name. `numbers` are those of the generated problems."""
    peers = (MATERN, NETWORK, "openturns")
    every = (
        Group("shaped", tuple(SHAPED), 3, peers),
        Group("simulators", tuple(SIMULATORS), 3, (MATERN,)),
        Group("generated", tuple(f"generated-{number}" for number in numbers), 1, peers),
        Group("release-1", tuple(RELEASE_1), 4, ()),
    )
    return {group.name: group for group in every}


@functools.cache
def problem_named(name):
    if name.startswith("generated-"):
        return generated(int(name.removeprefix("generated-")))
    return (SHAPED | SIMULATORS | RELEASE_1)[name]
