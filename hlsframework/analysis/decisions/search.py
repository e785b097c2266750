"""A global search for the least value of a fit, under bounds on its outputs."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.analysis.decisions.region import Cube
from hlsframework.models.record import FittedModel

TAIL = 1e-3
"""The chance of an unbounded tail that is not searched, as the fit has hardly any runs there."""

_SCATTERED, _NEARBY = 4096, 2048
_RESTARTS, _POPULATION, _GENERATIONS = 4, 64, 1000
_SETTLED = 1e-7  # the scatter of a population's scores, as a share of the output's spread
_OVERHANG = 0.05  # of the cube, which maps onto its faces so that they can be reached exactly
_INFEASIBLE, _OUTSIDE = 1e3, 1e4  # above the inverse hyperbolic sine of any float
_CLOSEST = 0.01  # of the way from the best point to a scattered one


@attrs.frozen(kw_only=True, eq=False)
class Goal:
    """To minimise `sign` times one `output`, with each output between its `low` and `high`."""

    model: FittedModel
    output: int
    sign: float
    low: Floats
    high: Floats

    def excess(self, values: Floats) -> Floats:
        """How far each of `values`, (..., outputs), lies beyond its bounds."""
        return np.maximum(np.maximum(self.low - values, values - self.high), 0)

    def scores(self, points: Floats) -> Floats:
        """Lower is better. Any point that meets the bounds beats any that does not."""
        means = self.model.design.means.reshape(-1, len(self.low))
        spreads = np.where(np.ptp(means, axis=0) > 0, np.ptp(means, axis=0), 1)
        values = self.model.value(points)
        own = (values[:, self.output] - means[0, self.output]) / spreads[self.output]
        excess = np.sum(self.excess(values) / spreads, axis=1)
        return np.where(excess > 0, _INFEASIBLE + np.arcsinh(excess), np.arcsinh(self.sign * own))


def search(goal: Goal, cube: Cube, rng: np.random.Generator) -> tuple[Floats, bool]:
    """Points of the domain, the best found first, and whether that lies where a tail was cut.

    Differential evolution needs no gradient, so whole numbers, categories and a domain's edge are
    all alike to it. Each restart begins from the best of its own share of a Sobol sample. The
    other points are that sample, and rivals at every distance from the best.
    """
    low, high = TAIL * cube.unbounded[0], 1 - TAIL * cube.unbounded[1]

    def scores(unit: Floats) -> Floats:
        points = cube.points(np.clip(unit, low, high))
        result, inside = np.full(len(points), _OUTSIDE), cube.inputs.contains(points)
        if inside.any():
            result[inside] = goal.scores(points[inside])
        return result

    def evolved(starts: Floats) -> Floats:
        return scipy.optimize.differential_evolution(
            lambda columns: scores(columns.T),
            scipy.optimize.Bounds(low - _OVERHANG, high + _OVERHANG),
            init=starts[np.argsort(scores(starts))[:_POPULATION]],
            maxiter=_GENERATIONS,
            tol=0,
            atol=_SETTLED,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        ).x

    scattered = cube.sample(_SCATTERED, rng)
    ends = np.clip([evolved(share) for share in np.split(scattered, _RESTARTS)], low, high)
    ends = ends[np.argsort(scores(ends), kind="stable")]
    # Only some coordinates move, since a best point on a face has its rivals on that face.
    steps = (scattered[:_NEARBY] - ends[0]) * (rng.random((_NEARBY, len(low))) < 0.5)
    nearby = ends[0] + _CLOSEST ** rng.random((_NEARBY, 1)) * steps
    points = cube.points(np.clip(np.vstack([ends, nearby, scattered]), low, high))
    cut = cube.unbounded & (ends[0] == [low, high])
    inward = np.where(cut.any(axis=0), 0.5, ends[0])
    at_cut = cut.any() and np.diff(scores(np.array([ends[0], inward])))[0] > _SETTLED
    return points[cube.inputs.contains(points)], bool(at_cut)
