"""What is true of a problem: its mean at the test points, where it is steep, and its statistics."""

import functools

import attrs
import numpy as np
from peer_methods import Cube
from scipy.spatial import KDTree
from scipy.special import ndtri
from scipy.stats import qmc
from simulators import Simulator

from scoring import cache
from scoring.catalogue import problem_named

# In the cube's coordinates. A wide step finds a jump, where the derivative is small on both sides.
STEP = 0.02
SCRAMBLES, POINTS = 8, 2**13


@attrs.frozen(eq=False)
class Truth:
    """The `mean` at `points`, its `variance` (0 if it is exact), and which points are `steep`."""

    points: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    steep: np.ndarray


@functools.lru_cache(1)
def truth_of(name):
    problem = problem_named(name)
    points, cube = problem.test_points(), Cube(problem.inputs)
    mean, unit = problem.mean(points), cube.from_inputs(points)
    if isinstance(problem, Simulator):
        variance, slopes = problem.reference.variance, _local_slopes(unit, mean)
    else:
        variance, slopes = np.zeros(len(points)), _central_slopes(problem.mean, cube, unit)
    steepest = np.argsort(np.linalg.norm(slopes, axis=1))[-(len(points) // 10) :]
    return Truth(points, mean, variance, steepest)


def _central_slopes(mean, cube, unit):
    def slope(step):
        ends = [np.where(cube.bounded, np.clip(t, 0, 1), t) for t in (unit + step, unit - step)]
        above, below = (mean(cube.to_inputs(end)) for end in ends)
        return (above - below) / np.sum(ends[0] - ends[1], axis=1)

    return np.column_stack([slope(step) for step in STEP * np.eye(cube.dimension)])


def _local_slopes(unit, values):
    """The slopes of a plane through each point's neighbours, three for each of its parameters."""
    neighbours = KDTree(unit).query(unit, 3 * (unit.shape[1] + 1))[1]
    planes = [np.linalg.lstsq(unit[k] - unit[k].mean(axis=0), values[k])[0] for k in neighbours]
    return np.array(planes)


def _sobol_points(cube, copies, seed):
    """`copies` independent samples of the inputs, from one Sobol sequence."""
    unit = qmc.Sobol(copies * cube.dimension, rng=seed, bits=52).random(POINTS)
    scores = [np.where(cube.bounded, u, 0.5 + ndtri(u) / 12**0.5) for u in np.hsplit(unit, copies)]
    return [cube.to_inputs(each) for each in scores]


def average(function, inputs):
    """The mean of `function` under the input law, by quasi-Monte Carlo."""
    return function(_sobol_points(Cube(inputs), 1, 0)[0]).mean()


def _statistics(mean, a, b):
    """The mean, the variance, and then the first-order and the total indices.

    With c_i equal to a but for column i, which is b's, V_i = E (f(b) - m) (f(c_i) - f(a)) and
    T_i = E (f(c_i) - f(a))^2 / 2. Both are exactly 0 for an inert input.
    """
    at_a, at_b, columns = mean(a), mean(b), np.eye(a.shape[1], dtype=bool)
    changes = np.array([mean(np.where(column, b, a)) - at_a for column in columns])
    centre, variance = np.mean([at_a, at_b]), np.var([at_a, at_b])
    first, total = np.mean((at_b - centre) * changes, axis=1), np.mean(changes**2, axis=1) / 2
    return np.r_[centre, variance, first / variance, total / variance]


def statistics_of(name):
    """The values of `_statistics`, and their variances over independent scrambles."""

    def compute():
        problem = problem_named(name)
        pairs = (_sobol_points(Cube(problem.inputs), 2, seed) for seed in range(SCRAMBLES))
        rows = np.array([_statistics(problem.mean, a, b) for a, b in pairs])
        return [rows.mean(axis=0), rows.var(axis=0, ddof=1) / SCRAMBLES]

    return np.array(cache.ensure(f"statistics/{name}", compute))
