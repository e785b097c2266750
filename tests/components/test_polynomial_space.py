import math
import tracemalloc

import numpy as np
import pytest
from numpy.polynomial import hermite_e, legendre
from scipy import special, stats

import hlsframework as hls
from hlsframework.contracts import SamplerContext, resolve
from hlsframework.inputs.law import as_inputs

MIXED = [(0, 2), stats.norm(1, 2), stats.gamma(3), stats.randint(0, 4), stats.lognorm(0.5)]


def gram_error(space, nodes, weights):
    values = space.evaluate(nodes[:, None]) * np.sqrt(weights / weights.sum())[:, None]
    return np.abs(values.T @ values - np.eye(space.size)).max()


def draw(space, inputs, n_points, draws):
    context = SamplerContext(
        inputs=as_inputs(inputs),
        space=space,
        n_points=n_points,
        max_points=n_points,
        rng=np.random.default_rng(0),
    )
    return resolve("sampler", {"name": "exact", "draws": draws}).sample(context)


def truncated_normal_rule():
    nodes, weights = legendre.leggauss(200)
    return 2 * nodes, weights * stats.norm.pdf(2 * nodes)


@pytest.mark.parametrize(
    ("law", "degree", "rule"),
    [
        ((-1, 1), 128, lambda: legendre.leggauss(129)),
        (stats.norm(), 120, lambda: hermite_e.hermegauss(121)),
        (stats.gamma(2.5), 100, lambda: special.roots_genlaguerre(101, 1.5)),
        (stats.beta(0.5, 3, -1, 2), 120, lambda: special.roots_jacobi(121, 2, -0.5)),
        (stats.truncnorm(-2, 2), 100, truncated_normal_rule),
        (stats.chi2(4, scale=0.5), 60, lambda: special.roots_genlaguerre(61, 1)),
        (stats.poisson(4), 12, lambda: (np.arange(150.0), stats.poisson.pmf(range(150), 4))),
    ],
)
def test_high_degrees_are_orthonormal_under_an_independent_rule(law, degree, rule, build_space):
    assert gram_error(build_space(hls.Polynomial(degree), [law]), *rule()) < 1e-10


@pytest.mark.parametrize(
    ("name", "degree", "dimension", "size"),
    [("total", 3, 20, math.comb(23, 3)), ("tensor", 4, 3, 125), ("hyperbolic", 5, 2, 14)],
)
def test_named_index_sets_have_their_sizes(name, degree, dimension, size, build_space):
    space = build_space(hls.Polynomial(degree, name), [(0, 1)] * dimension)
    assert len(np.unique(space.indices, axis=0)) == space.size == size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 30, "index_set": "tensor"}, "limit is 8,000"),
        ({"degree": 1000}, "too high for input 'x1'"),
        ({"degree": 2.5}, "whole number"),
        ({"index_set": "totl"}, "Did you mean 'total'"),
        ({"index_set": [[0, 0], [1, 0]]}, "2 columns"),
        ({"index_set": [[0, 0, 0], [0, 0, 0]]}, "twice"),
        ({"index_set": [[0, 0, -1]]}, "whole degrees"),
    ],
)
def test_a_basis_that_cannot_work_is_refused(options, message, build_space):
    with pytest.raises(hls.InputError, match=message):
        build_space(hls.Polynomial(**options), [(0, 1)] * 3)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("axis", [0, 1, 2, 4])
def test_derivatives_match_differences(axis, order, build_space):
    space = build_space(hls.Polynomial(3), MIXED)
    points = as_inputs(MIXED).sample(16, np.random.default_rng(0))
    low, middle, high = (space.evaluate(points + k * 1e-4 * np.eye(5)[axis]) for k in (-1, 0, 1))
    expected = (high - low) / 2e-4 if order == 1 else (high - 2 * middle + low) / 1e-8
    assert space.derivative(points, axis, order) == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("n_outputs", [1, 3, 200])
@pytest.mark.parametrize(
    ("basis", "inputs"),
    [
        (hls.Polynomial(6), [(0, 1)]),
        (hls.Polynomial(0), [(0, 1)] * 2),
        (hls.Polynomial(4), MIXED),
        (hls.Polynomial(3), [1.5, (0, 1), 2]),
        (hls.Polynomial(2), [(0, 1)] * 20),
        (hls.Polynomial(index_set=[[3, 1], [0, 5], [2, 2]]), [(0, 1)] * 2),
    ],
)
def test_combine_is_the_product_with_the_values(basis, inputs, n_outputs, build_space):
    space, rng = build_space(basis, inputs), np.random.default_rng(0)
    points = as_inputs(inputs).sample(5000, rng, draws="independent")
    coefficients = rng.standard_normal((space.size, n_outputs))
    expected = space.evaluate(points) @ coefficients
    np.testing.assert_allclose(space.combine(points, coefficients), expected, atol=1e-10)
    assert space.combine(points[:0], coefficients).shape == (0, n_outputs)


def test_combine_needs_no_more_memory_for_more_points(build_space):
    space = build_space(hls.Polynomial(5), [(0, 1)] * 5)
    points = np.random.default_rng(0).random((200_000, 5))
    tracemalloc.start()
    space.combine(points, np.ones((252, 1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000 * 252 * 8 / 30


@pytest.mark.parametrize("draws", ["independent", "halton", "sobol"])
def test_points_follow_the_christoffel_law(draws, build_space):
    # For 1, x and x y the law is an equal mixture of 1, 3 x^2 and 9 x^2 y^2 times the uniform.
    inputs = [(-1, 1)] * 2
    space = build_space(hls.Polynomial(index_set=[[0, 0], [1, 0], [1, 1]]), inputs)
    sample = draw(space, inputs, 20_000, draws)
    edges = np.linspace(-1, 1, 9)
    flat, square = np.diff(edges) / 2, np.diff(edges**3) / 2
    chance = (np.outer(flat, flat) + np.outer(square, flat) + np.outer(square, square)) / 3
    x, y = sample.points.T
    seen = np.histogram2d(x, y, [edges, edges])[0]
    assert stats.chisquare(seen.ravel(), 20_000 * chance.ravel()).pvalue > 1e-3
    np.testing.assert_allclose(sample.weights, 3 / (1 + 3 * x**2 + 9 * x**2 * y**2))


def test_points_of_an_unbounded_input_follow_the_christoffel_law(build_space):
    points = draw(
        build_space(hls.Polynomial(1), [stats.norm()]), [stats.norm()], 20_000, "independent"
    )
    # The density is (1 + x^2) / 2 times the normal's.
    law = lambda x: stats.norm.cdf(x) - x * stats.norm.pdf(x) / 2  # noqa: E731
    assert stats.kstest(points.points[:, 0], law).pvalue > 1e-3


@pytest.mark.parametrize(
    ("basis", "inputs"),
    [
        (hls.Polynomial(3), MIXED),
        (hls.Polynomial(7, "hyperbolic"), MIXED),
        (hls.Polynomial(100), [stats.norm()]),
        (hls.Polynomial(2), [(0, 1)] * 20),
    ],
)
def test_the_weighted_gram_matrix_tends_to_the_identity(basis, inputs, build_space):
    space = build_space(basis, inputs)
    sample = draw(space, inputs, 2**13, "sobol")
    values = space.evaluate(sample.points) * np.sqrt(sample.weights / 2**13)[:, None]
    # Independent draws would be off by about 2 sqrt(n / m).
    spread = np.abs(np.linalg.eigvalsh(values.T @ values) - 1).max()
    assert spread < 2.5 * np.sqrt(space.size / 2**13)
