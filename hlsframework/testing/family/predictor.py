"""What the predictor that a family fits promises."""

import numpy as np

from hlsframework._arrays import Floats, read_only
from hlsframework.contracts import Inputs, Predictor, checked
from hlsframework.testing.examples import centre_and_spread, probes
from hlsframework.testing.family.problems import fitted
from hlsframework.testing.runner import Case, Subject, require, require_close
from hlsframework.testing.saving import saved_and_restored

_ROUNDING = 1e-6  # relative: a variance is often a small difference of large numbers
_STEP = 1e-5  # of an input's spread, in a central difference
_DRAWS = 4000
_STANDARD_ERRORS = 6


def gives_finite_values_and_variances(subject: Subject, case: Case) -> None:
    """At one point or many there is a finite value and gradient, and no negative variance."""
    problem, predictor = fitted(subject, case)
    for points in (problem.test_points, problem.test_points[:1]):
        checked.predict(subject.component, predictor, points)
        gradient = predictor.gradient(points)
        shape = np.shape(gradient)
        require(shape == points.shape, f"the gradient has shape {shape}, not {points.shape}")
        finite = np.isfinite(gradient[:, _continuous(problem.design.inputs)])
        require(finite.all(), "the gradient is not finite along a continuous input")


def predicts_row_by_row(subject: Subject, case: Case) -> None:
    """The value, variance and gradient at a point do not depend on the other points."""
    problem, predictor = fitted(subject, case)
    inputs = problem.design.inputs
    points = probes(inputs)
    first, rest = (answers(predictor, inputs, part) for part in (points[:1], points[:0:-1]))
    apart = {name: np.concatenate([first[name], rest[name][::-1]]) for name in first}
    require_same(apart, answers(predictor, inputs, points), "taken apart")


def gradient_matches_differences(subject: Subject, case: Case) -> None:
    """The gradient is the derivative of the value along each continuous input."""
    problem, predictor = fitted(subject, case)
    inputs = problem.design.inputs
    points, spreads = read_only(probes(inputs)), centre_and_spread(inputs)[1]
    gradient, size = predictor.gradient(points), np.abs(predictor.value(points)).max()
    for axis in _continuous(inputs):
        step = _STEP * spreads[axis] * np.eye(inputs.dimension)[axis]
        above, below = points + step, points - step
        slopes = (predictor.value(above) - predictor.value(below)) / (above - below)[:, axis]
        tolerance = 1e-3 * (np.abs(slopes).max() + size / spreads[axis])
        # A point or two may straddle a kink, where differences mean nothing.
        smooth = np.argsort(np.abs(gradient[:, axis] - slopes))[:-2]
        what = f"the gradient along input {axis}"
        require_close(gradient[smooth, axis], slopes[smooth], tolerance, what)


def draws_are_fixed_functions(subject: Subject, case: Case) -> None:
    """Draws depend only on the generator as it was given, and work row by row ever after."""
    problem, predictor = fitted(subject, case)
    points = read_only(probes(problem.design.inputs))
    draws, twin = (predictor.draws(3, np.random.default_rng(0)) for _ in range(2))
    first = np.array(draws(points))
    require(first.shape == (len(points), 3), f"3 draws at 16 points have shape {first.shape}")
    tolerance = _ROUNDING * np.abs(first).max()
    require_close(draws(points[:0:-1]), first[:0:-1], tolerance, "the draws, asked for again,")
    require_close(twin(points), first, tolerance, "the draws from an equal generator")


def draws_match_the_variance(subject: Subject, case: Case) -> None:
    """At each point the draws have mean 0, and their mean square is the variance."""
    problem, predictor = fitted(subject, case)
    points = read_only(probes(problem.design.inputs))
    errors = predictor.draws(_DRAWS, np.random.default_rng(problem.design.seed))(points)
    moments = [(errors, np.zeros(len(points)), "mean")]
    moments += [(errors**2, predictor.variance(points), "mean square")]
    for powers, expected, name in moments:
        chance = _STANDARD_ERRORS * powers.std(axis=1) / np.sqrt(_DRAWS)
        tolerance = chance + _ROUNDING * expected.max()
        require_close(powers.mean(axis=1), expected, tolerance, f"the draws' {name}")


def is_restored_from_its_state(subject: Subject, case: Case) -> None:
    """Read back from a model file, and from one that it then wrote, it gives the same answers."""
    problem, predictor = fitted(subject, case)
    inputs, restored = problem.design.inputs, predictor
    for _ in range(2):
        restored = saved_and_restored("family", restored, inputs, subject.field)
        require(isinstance(restored, Predictor), f"restore() gave {restored!r}, no Predictor")
    after, before = (answers(each, inputs, probes(inputs)) for each in (restored, predictor))
    require_same(after, before, "once restored")


def answers(predictor: Predictor, inputs: Inputs, points: Floats) -> dict[str, Floats]:
    """Its values, variances and gradients, the last per spread of each continuous input."""
    points, spreads = read_only(points), centre_and_spread(inputs)[1]
    return {
        "value": np.array(predictor.value(points)),
        "variance": np.array(predictor.variance(points)),
        "gradient": (predictor.gradient(points) * spreads)[:, _continuous(inputs)],
    }


def require_same(actual: dict[str, Floats], expected: dict[str, Floats], when: str) -> None:
    for name, wanted in expected.items():
        tolerance = _ROUNDING * np.abs(wanted).max(initial=0)
        require_close(actual[name], wanted, tolerance, f"the {name}, {when},")


def _continuous(inputs: Inputs) -> list[int]:
    return [axis for axis, marginal in enumerate(inputs.marginals) if not marginal.discrete]
