import numpy as np
import pytest
import scipy
from hlsframework_bases import Fourier, Spline

import hlsframework as hls
from hlsframework.testing import checks

LINE = {"x": (-1, 1)}
GRID = np.linspace(-1, 1, 4001)[:, None]


def fitted(function, inputs, *, noise=1e-12, **options):
    def simulate(x, rng):
        return function(*x.T) + noise * rng.standard_normal(len(x))

    return hls.fit(simulate, inputs, **{"budget": 5000, "rng": 0} | options)


def error(function, seeds, **options):
    """The mean squared error on the line."""
    models = (fitted(function, LINE, rng=seed, **options) for seed in range(seeds))
    return np.mean([(model(GRID) - function(GRID[:, 0])) ** 2 for model in models])


@pytest.mark.parametrize(
    "check",
    [
        *checks("basis", "spline", max_examples=6),
        *checks("basis", "fourier", max_examples=6),
        *checks("basis", Spline(degree=2), max_examples=3),
        *checks(
            "basis", Spline(degree=3, intervals=5, kinks={"x": 0.3}), inputs=LINE, max_examples=1
        ),
        *checks("basis", Fourier(harmonics=2, periodic="x1"), max_examples=5),
    ],
    ids=str,
)
def test_conformance(check):
    check()


def test_splines_beat_polynomials_on_a_kink_that_neither_is_told_of():
    def payoff(x):
        return np.maximum(np.exp(x) - 1.2, 0)

    assert error(payoff, 3, noise=0.01, basis="spline") < error(
        payoff, 3, noise=0.01, basis="polynomial"
    )


def test_fourier_beats_polynomials_on_a_periodic_function():
    def wave(x):
        return np.exp(np.sin(3 * np.pi * x))

    assert (
        error(wave, 1, noise=0.05, basis="fourier")
        < error(wave, 1, noise=0.05, basis="polynomial") / 2
    )


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_known_kink_is_fitted_exactly(degree):
    basis = Spline(degree=degree, intervals=3, kinks={"x": [0.3]})
    model = fitted(lambda x: np.abs(x - 0.3), LINE, basis=basis, method="hls-0")
    np.testing.assert_allclose(model(GRID), np.abs(GRID[:, 0] - 0.3), atol=1e-10)
    assert model.mean() == pytest.approx((1.3**2 + 0.7**2) / 4)
    np.testing.assert_allclose(np.ravel(model.gradient([[0.29], [0.31]])), [-1, 1])


def test_a_shape_is_imposed_on_splines_or_else_refused():
    options = {"noise": 1.0, "budget": 300, "method": "hls-0"}
    linear, quadratic = (Spline(degree=degree, intervals=8) for degree in (1, 2))
    rising = fitted(np.abs, LINE, basis=linear, projector=hls.Shape(increasing="x"), **options)
    assert np.diff(rising(GRID)).min() > -1e-8
    convex = fitted(np.abs, LINE, basis=quadratic, projector=hls.Shape(convex="x"), **options)
    assert np.diff(convex(GRID), 2).min() > -1e-10
    with pytest.raises(hls.InputError, match="no second derivative"):
        fitted(np.abs, LINE, basis=linear, projector=hls.Shape(convex="x"), **options)


def test_an_angle_and_an_ordinary_input_give_the_exact_sobol_indices():
    inputs = {"angle": (0, 360), "z": (0, 6**0.5)}  # so that both terms have variance 1/2
    basis = Fourier(harmonics=2, periodic="angle")
    model = fitted(lambda a, z: np.sin(np.radians(a)) + z, inputs, basis=basis, method="hls-0")
    np.testing.assert_allclose(model.sobol().first, [0.5, 0.5], atol=1e-8)


def test_the_period_of_whole_numbers_is_their_count():
    hours = {"hour": scipy.stats.randint(0, 24)}
    model = fitted(
        lambda h: np.cos(h * np.pi / 12), hours, basis=Fourier(harmonics=1), method="hls-0"
    )
    np.testing.assert_allclose(model([[0], [12]]), [1, -1])


@pytest.mark.parametrize("basis", ["spline", "fourier"])
def test_a_model_of_two_inputs_is_accurate_and_survives_its_file(basis, tmp_path):
    def hill(a, b):
        return np.cos(np.pi * a) * (2 + np.sin(np.pi * b))

    model = fitted(hill, [(-1, 1), (-1, 1)], noise=0.1, budget=2000, basis=basis)
    model.save(tmp_path / "model.hls")
    points = np.random.default_rng(0).uniform(-1, 1, (500, 2))
    np.testing.assert_array_equal(hls.load(tmp_path / "model.hls")(points), model(points))
    assert np.std(model(points) - hill(*points.T)) < 0.05  # half the noise of one run


@pytest.mark.parametrize(
    ("basis", "inputs", "message"),
    [
        ({"name": "spline", "degree": 0}, LINE, "degree must be"),
        ({"name": "spline", "kinks": [0.3]}, LINE, "Write kinks as"),
        ({"name": "spline", "kinks": {"x": 2}}, LINE, "must lie between"),
        ({"name": "spline", "kinks": {"y": 0}}, LINE, "not an input"),
        ({"name": "spline", "intervals": 20}, [(0, 1)] * 4, "the limit is"),
        ("fourier", [scipy.stats.norm()], "no period"),
    ],
)
def test_a_mistake_is_refused_before_any_run(basis, inputs, message):
    with pytest.raises(hls.InputError, match=message):
        hls.Study(inputs, budget=1000, basis=basis)
