"""Random and low-discrepancy points in the unit cube."""

import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework._errors import InputError, suggest

DRAWS = ("independent", "halton", "sobol")


def check_draws(draws: object) -> str:
    if draws not in DRAWS:
        raise InputError(f"draws={draws!r} is not a kind of draw. {suggest(draws, DRAWS)}")
    return str(draws)


def unit_points(n_points: int, dimension: int, rng: np.random.Generator, *, draws: str) -> Floats:
    """Points that are each uniform on the unit cube, shape (n_points, dimension)."""
    if check_draws(draws) == "independent":
        return rng.random((n_points, dimension))
    # Given a generator, scipy spawns from its seed, so that equal states could give unequal points.
    seed = int(rng.integers(2**63))
    if draws == "halton":
        return scipy.stats.qmc.Halton(dimension, rng=seed).random(n_points)
    sobol = scipy.stats.qmc.Sobol(dimension, bits=52, rng=seed)
    # A prefix of a whole net, which scipy gives without a warning about balance.
    return sobol.random_base2(max(n_points - 1, 0).bit_length())[:n_points]
