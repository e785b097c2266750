"""The input law, given that some inputs are fixed, in a form that can be searched and sampled."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats
from hlsframework._errors import InputError
from hlsframework.analysis.decisions.arguments import fixed_coordinates
from hlsframework.contracts import Inputs
from hlsframework.inputs import Domain
from hlsframework.inputs.joint_families import FAMILIES, Dirichlet, Normal, Student
from hlsframework.inputs.marginals import Discrete, Marginal, is_constant
from hlsframework.inputs.sequences import unit_points

_MOST_ROWS = 2**16
_MOST_TRIES = 2**20  # points of the box, in search of a slice of a domain
_NEAR = 0.5  # standard deviations of a column, beyond which a row says nothing of a fixed value
_NEGLIGIBLE = 1e-9  # the chance of an end atom at which a law such as Poisson's was cut off


@attrs.frozen(kw_only=True, eq=False)
class Rows:
    """A law that is known only by equally likely `points`. They vary along the axes `free`."""

    free: list[int]
    points: Floats


@attrs.frozen(kw_only=True, eq=False)
class Cube:
    """The law of ``points(u)``, for u uniform on the unit cube, given that `inputs` contains it.

    The points vary along the axes `free`. `unbounded`, (2, dimension), says which of the cube's
    low and high faces stand for tails with no end.
    """

    inputs: Inputs
    free: list[int]
    points: Callable[[Floats], Floats]
    unbounded: Bools

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` values of u. They repeat only if the inputs contain very little of the cube."""
        found: list[Floats] = []
        while sum(map(len, found)) < count and len(found) * count < _MOST_TRIES:
            unit = unit_points(count, self.unbounded.shape[1], rng, draws="sobol")
            found.append(unit[self.inputs.contains(self.points(unit))])
        if not len(inside := np.vstack(found)):
            raise _nowhere()
        return inside[np.arange(count) % len(inside)]


def region(inputs: Inputs, fixed: Mapping[str, Any] | None) -> Rows | Cube:
    held = fixed_coordinates(inputs, fixed)
    held |= {axis: m.support[0] for axis, m in enumerate(inputs.marginals) if is_constant(m)}
    free = [axis for axis in range(inputs.dimension) if axis not in held]
    if not free:
        raise InputError("Every input is fixed or constant. Leave at least one free.")
    if inputs.independent:
        return _by_quantiles(inputs, held, free)
    if (state := inputs.state()).get("family") in FAMILIES:
        return _by_scores(
            inputs, FAMILIES[state["family"]].restore(state["parameters"]), held, free
        )
    rows, _ = inputs.quadrature(_MOST_ROWS, np.random.default_rng(0))
    if isinstance(inputs, Domain) and len(rows) == _MOST_ROWS:  # a loaded one has only its few
        return _by_quantiles(inputs, held, free)
    return Rows(free=free, points=_nearest(inputs, rows, held) if held else rows)


def unbounded_ends(marginal: Marginal) -> Bools:
    if isinstance(marginal, Discrete):
        return marginal.probabilities[[0, -1]] < _NEGLIGIBLE
    return np.isinf(marginal.support)


def _by_quantiles(inputs: Inputs, held: dict[int, float], free: list[int]) -> Cube:
    marginals = [inputs.marginals[axis] for axis in free]

    def points(unit: Floats) -> Floats:
        columns = [each.quantile(u) for each, u in zip(marginals, unit.T, strict=True)]
        return _completed(np.column_stack(columns), held, free)

    unbounded = np.column_stack([unbounded_ends(each) for each in marginals])
    return Cube(inputs=inputs, free=free, points=points, unbounded=unbounded)


def _by_scores(inputs: Inputs, law: Any, held: dict[int, float], free: list[int]) -> Cube:
    simplex = isinstance(law, Dirichlet)
    # Given some of its parts, the others share what is left by a Dirichlet law again.
    rest = Dirichlet(law.alpha[free]) if simplex else _conditional(law, held, free)
    scale = 1 - sum(held.values()) if simplex else 1.0

    def points(unit: Floats) -> Floats:
        scores = scipy.special.ndtri(np.clip(unit, 2.0**-53, 1 - 2.0**-53))
        return _completed(scale * rest.from_scores(scores), held, free)

    unbounded = np.full((2, rest.n_scores), not simplex)
    return Cube(inputs=inputs, free=free, points=points, unbounded=unbounded)


def _conditional(law: Normal | Student, held: dict[int, float], free: list[int]) -> Any:
    """By the Schur complement. Student's law also widens with the distance of what is held."""
    centre, shape = (
        (law.mean, law.covariance) if isinstance(law, Normal) else (law.centre, law.shape)
    )
    given = [axis for axis in held if shape[axis, axis] > 0]
    units = np.sqrt(np.diag(shape))[given]
    inverse = np.linalg.pinv(shape[np.ix_(given, given)] / np.outer(units, units))
    scores = (np.array([held[axis] for axis in given]) - centre[given]) / units
    cross = shape[np.ix_(free, given)] / units
    centre = centre[free] + cross @ inverse @ scores
    shape = shape[np.ix_(free, free)] - cross @ inverse @ cross.T
    np.fill_diagonal(shape, np.maximum(np.diag(shape), 0))
    if isinstance(law, Normal):
        return Normal(centre, shape)
    freedom = law.freedom + len(given)
    return Student(centre, shape * (law.freedom + scores @ inverse @ scores) / freedom, freedom)


def _nearest(inputs: Inputs, rows: Floats, held: dict[int, float]) -> Floats:
    """The 2 sqrt(n) rows nearest to the held values, moved onto them. Discrete ones must match."""
    axes, values = list(held), list(held.values())
    gaps = np.abs(rows[:, axes] - values) / np.maximum(rows[:, axes].std(axis=0), 1e-300)
    exact = [inputs.marginals[axis].discrete for axis in axes]
    matching = np.isclose(rows[:, axes], values, rtol=1e-5, atol=0)
    distances = np.where(exact, np.where(matching, 0, np.inf), gaps).max(axis=1)
    reach = np.sort(distances)[min(int(2 * np.sqrt(len(rows))), len(rows) - 1)]
    if not len(near := rows[distances <= min(reach, _NEAR)]):
        raise _nowhere()
    near[:, axes] = values
    return near


def _completed(columns: Floats, held: dict[int, float], free: list[int]) -> Floats:
    points = np.empty((len(columns), len(held) + len(free)))
    points[:, free], points[:, list(held)] = columns, list(held.values())
    return points


def _nowhere() -> InputError:
    return InputError(
        "No point of the inputs' domain was found with those fixed values. Fix fewer inputs, or "
        "give values that occur together."
    )
