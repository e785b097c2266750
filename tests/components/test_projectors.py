from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hlsframework as hls
from hlsframework.components.projectors import exchange, quadratic
from hlsframework.components.projectors.cone import cone_weights
from hlsframework.contracts import BasisContext, ProjectorContext, resolve
from hlsframework.inputs.law import as_inputs
from hlsframework.problems import spread, spread_payoff

LINE = as_inputs({"x": (-1, 1)})
X = np.linspace(-1, 1, 2001)[:, None]
POWERS = {"name": "functions", "functions": lambda x: (1 + x) ** np.arange(6), "grid_size": 1024}
SHAPE = hls.Shape(lower=0, increasing="x1", convex="x1")


def build(basis, inputs=LINE, oracle=None):
    context = BasisContext(inputs=inputs, budget=1000, rng=np.random.default_rng(0), oracle=oracle)
    return resolve("basis", basis).build(context)


def project(projector, space, coefficients, inputs=LINE):
    context = ProjectorContext(
        inputs=inputs,
        space=space,
        coefficients=np.asarray(coefficients, dtype=float),
        rng=np.random.default_rng(0),
    )
    return resolve("projector", projector).project(context)


def linear(*constraints):
    return {"name": "linear", "constraints": list(constraints)}


def call_payoff(x, rng):
    volatility = x[:, 1] if x.shape[1] > 1 else 0.2
    growth = np.exp(volatility * rng.standard_normal(len(x)) - volatility**2 / 2)
    return np.maximum(x[:, 0] * growth - 100, 0)


@cache
def case(name):
    """A projector, a space, and the slack of its constraints given values on X."""
    if name == "cone":
        powers = np.linalg.pinv((1 + X) ** np.arange(6))
        return "cone", build(POWERS), lambda y: powers @ y
    if name == "linear":
        limits = linear({"at": -1, "equals": 0.5}, {"at": [0, 1], "lower": 0, "upper": 1})
        return limits, build(POWERS), lambda y: [-abs(y[0] - 0.5), *y[1000::1000], 1 - y[-1]]
    shape = hls.Shape(lower=-1, upper=1, increasing="x", concave="x")
    return (
        shape,
        build(hls.Polynomial(5)),
        lambda y: [1 - abs(y).max(), np.diff(y).min() * 2e3, -np.diff(y, 2).max() * 4e6],
    )


@pytest.mark.parametrize("name", ["cone", "linear", "shape"])
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10_000), gap=st.sampled_from([0.1, 1.0]))
def test_a_projection_is_feasible_idempotent_and_a_contraction(name, seed, gap):
    projector, space, slack = case(name)
    first, step = np.random.default_rng(seed).standard_normal((2, space.size))
    one, other = (project(projector, space, c).coefficients for c in (first, first + gap * step))
    assert np.min(slack(space.evaluate(X) @ one)) > -1e-4
    np.testing.assert_allclose(project(projector, space, one).coefficients, one, atol=1e-4)
    assert np.linalg.norm(one - other) <= gap * np.linalg.norm(step) + 1e-4
    assert (first - one) @ (other - one) < 1e-3  # no feasible point is nearer


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_the_nearest_non_negative_line_is_found_in_any_units(unit):
    # The line a + b sqrt(3) x is non-negative if a >= sqrt(3) |b|.
    projection = project(hls.Shape(lower=0), build(hls.Polynomial(1)), [0, unit])
    np.testing.assert_allclose(projection.coefficients / unit, [3**0.5 / 4, 1 / 4], rtol=1e-6)


def test_the_cones_coefficients_come_out_sparse():
    inputs = as_inputs(spread.inputs)
    space = build(hls.RandomSubspace(60, grid_size=4096), inputs, hls.FieldOracle(spread_payoff))
    noisy = space.prior(0)[0] + 0.3 * np.random.default_rng(0).standard_normal(space.size)
    weights = cone_weights(space.generators, noisy)
    assert weights.min() == 0
    assert 0 < np.count_nonzero(weights) <= 30
    projection = project("cone", space, noisy, inputs)
    np.testing.assert_allclose(projection.coefficients, space.generators @ weights)
    assert projection.lower == 0


def test_each_output_has_its_own_cone():
    oracle = hls.FieldOracle(lambda x, z: np.exp(x * z[:, :1]) * [1, -1])
    basis = hls.RandomSubspace(6, grid_size=512)
    model = hls.fit(oracle, LINE, budget=500, method="hls-1", basis=basis, projector="cone", rng=0)
    assert (np.diff(model(X[::50]), 2, axis=0) * [1, -1] > 0).all()


def assert_shape_on_fresh_points(price, inputs):
    points = inputs.sample(100_000, np.random.default_rng(1), draws="independent")
    spots = points[:, 0].copy()
    points[:, 0] = np.minimum(spots, spots.max() - 1)
    low, middle, high = (price(points + np.eye(inputs.dimension)[0] * step) for step in (0, 0.5, 1))
    # Slope and curvature are taken across 30 of the spot, so they are in the price's units.
    slack = [low, (high - low) * 30, (high - 2 * middle + low) * 60**2]
    assert np.min(slack) >= -1e-4 * np.ptp(low)
    assert low.min() >= 0


@pytest.mark.parametrize(
    ("law", "degree"),
    [((50, 150), 14), (stats.norm(100, 10), 6), (stats.lognorm(0.2, scale=100), 6)],
)
def test_a_noisy_call_price_keeps_its_shape_on_fresh_points(law, degree):
    basis = hls.Polynomial(degree)
    free = hls.fit(call_payoff, [law], budget=5000, method="hls-1", basis=basis, rng=0)
    space = build(basis, free.inputs)
    found = project(SHAPE, space, free.coefficients, free.inputs)
    assert found.violation <= 1e-5
    assert_shape_on_fresh_points(
        lambda x: np.maximum(space.evaluate(x) @ found.coefficients, found.lower), free.inputs
    )


def test_the_default_method_gives_a_call_price_its_shape_in_two_inputs():
    model = hls.fit(call_payoff, [(50, 150), (0.1, 0.4)], budget=500, projector=SHAPE, rng=0)
    assert model.report.violation <= 1e-5
    assert_shape_on_fresh_points(model, model.inputs)


def test_monotone_in_a_discrete_input_is_isotonic_regression():
    inputs = as_inputs({"k": stats.randint(0, 4)})
    space = build(hls.Polynomial(3), inputs)
    values = space.evaluate(np.arange(4.0)[:, None])
    start = np.linalg.solve(values, [0, 3, 1, 4])
    projection = project(hls.Shape(increasing="k"), space, start, inputs)
    np.testing.assert_allclose(values @ projection.coefficients, [0, 2, 2, 4], atol=1e-9)


def test_shape_needs_no_exact_derivatives():
    space = build(POWERS)
    projection = project(hls.Shape(decreasing="x", convex="x"), space, [0, -2, 1, 1, 1, 1])
    y = space.evaluate(X[::10]) @ projection.coefficients
    assert np.ptp(y) > 1
    assert max(np.diff(y).max(), -np.diff(y, 2).min()) < 1e-6


@pytest.mark.parametrize(
    "inputs",
    [
        lambda: hls.Domain([(0, 1), (0, 1)], lambda x: x[:, 1] > x[:, 0]),
        lambda: hls.JointInputs(stats.dirichlet([1, 1, 1])),
    ],
)
def test_shape_is_imposed_on_the_support_only(inputs):
    inputs = inputs()
    space = build(hls.Polynomial(2), inputs)
    points = inputs.sample(4000, np.random.default_rng(1))
    gap = points[:, 1] - points[:, 0] if inputs.dimension == 2 else points[:, 2]
    values = space.evaluate(points)
    feasible, broken = np.linalg.lstsq(values, np.column_stack([gap, gap - 0.2]))[0].T
    kept = project(hls.Shape(lower=0), space, feasible, inputs).coefficients
    np.testing.assert_allclose(kept, feasible, atol=1e-9)
    assert (values @ project(hls.Shape(lower=0), space, broken, inputs).coefficients).min() > -1e-4


def test_a_slope_along_an_input_that_the_others_fix_is_refused():
    parts = np.random.default_rng(0).dirichlet([1, 1, 1], 50)
    for projector in (
        hls.Shape(increasing="x2"),
        linear({"at": parts[0], "derivative": "x2", "lower": 0}),
    ):
        with pytest.raises(hls.InputError, match="Leave one of the tied inputs out"):
            hls.Study(hls.SampledInputs(parts), budget=100, projector=projector)
    hls.Study(hls.SampledInputs(parts[:, :2]), budget=100, projector=hls.Shape(increasing="x2"))


def test_the_cone_serves_any_space_with_raw_functions():
    steps = SimpleNamespace(
        size=2,
        evaluate=lambda x: np.hstack([x < 0, x >= 0]) * 2**0.5,
        raw_functions=lambda output: (np.eye(2), True),
    )
    projection = project("cone", steps, [-1, 2])
    assert (*projection.coefficients, projection.lower) == pytest.approx((0, 2, 0))


def test_a_violation_that_is_left_is_reported(monkeypatch):
    monkeypatch.setattr(exchange, "_ROUNDS", 0)
    with pytest.warns(hls.HLSWarning, match="still breaks"):
        projection = project(hls.Shape(lower=0), build(hls.Polynomial(1)), [0, 1])
    assert projection.violation == pytest.approx(0.5, rel=0.01)


def test_a_wrong_answer_from_the_solver_is_caught(monkeypatch):
    monkeypatch.setattr(quadratic, "_by_daqp", lambda units, *_: (np.full(len(units), 3.0), 1))
    nearest = quadratic.nearest_point(np.array([-1.0, 2.0]), np.eye(2), np.zeros(2))
    np.testing.assert_allclose(nearest.point, [0, 2], atol=1e-12)


def test_linear_constraints_hold_for_every_output():
    projector = linear(
        {"at": {"x": [-1, 1]}, "weights": [1, -1], "equals": 0},
        {"at": 0.5, "derivative": "x", "lower": 5},
        {"mean": True, "equals": 2},
    )
    model = hls.fit(
        lambda x, rng: np.hstack([x, x**3]) + rng.standard_normal((len(x), 2)),
        LINE,
        budget=500,
        method="hls-0",
        basis=hls.Polynomial(4),
        projector=projector,
        rng=0,
    )
    np.testing.assert_allclose(model([[-1.0]]), model([[1.0]]))
    np.testing.assert_allclose(model.gradient([[0.5]]).ravel(), 5)
    np.testing.assert_allclose(model.coefficients[0], 2)


@pytest.mark.parametrize(
    ("projector", "basis", "message"),
    [
        ({"name": "shape", "lower": 1, "upper": 0}, POWERS, "infeasible"),
        ({"name": "shape", "lower": 1}, {"name": "functions", "functions": np.sin}, "infeasible"),
        (hls.Shape(lower=1), {"name": "functions", "functions": lambda x: 1 + x}, "infeasible"),
        ({"name": "shape", "convex": "y"}, POWERS, "not an input"),
        ({"name": "shape", "increasing": "x", "decreasing": "x"}, POWERS, "both"),
        (linear({"at": 0, "equals": 0}, {"at": 0, "lower": 1}), POWERS, "infeasible"),
        (linear({"at": [-1, 0, 1], "equals": [0, 1, 0]}), hls.Polynomial(1), "infeasible"),
        (linear({"at": 2, "equals": 0}), POWERS, "outside"),
        (linear({"at": 0, "equal": 0}), POWERS, "Did you mean 'equals'"),
        (linear({"coefficients": [1, 0], "equals": 0}), POWERS, "rows of 6"),
        ("cone", hls.Polynomial(2), "Shape"),
    ],
)
def test_a_constraint_that_cannot_be_met_is_refused_before_any_run(projector, basis, message):
    with pytest.raises(hls.InputError, match=message):
        hls.Study(LINE, budget=1000, basis=basis, projector=projector)
