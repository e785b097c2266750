import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal

import hlsframework as hls
from hlsframework.analysis.decisions.tempering import effective_draws, temper

PRIOR = {"a": scipy.stats.norm(), "b": scipy.stats.norm()}


def assert_normal(draws, mean, variance):
    """To four standard errors of 700 independent draws."""
    assert draws.mean() == pytest.approx(mean, abs=0.15 * np.sqrt(variance))
    assert draws.std() == pytest.approx(np.sqrt(variance), rel=0.11)


@pytest.fixture(scope="module")
def line(polynomial_fit):
    return polynomial_fit(lambda x: x.sum(axis=1), PRIOR, noise=0.5, runs=8000, degree=1)


def test_noise_and_measurement_error_give_the_conjugate_posterior(line):
    found = line.calibrate({"y": [2.5, 1.0, 2.0, 2.5]}, measurement_std=1, fixed={"b": 0.5}, rng=0)
    precision = 4 / (0.5**2 + 1)
    assert_normal(found.draws["a"], 1.5 * precision / (1 + precision), 1 / (1 + precision))
    assert (list(found.interval()), found.explained, found.warnings) == (["a"], True, ())
    assert_array_equal(found.draws["b"], 0.5)
    assert_allclose(
        found.interval(0.9)["a"], np.quantile(found.draws["a"], [0.05, 0.95]), atol=0.01
    )


def test_the_fits_own_error_does_not_average_out(polynomial_fit):
    model = polynomial_fit(lambda x: x[:, 0], {"a": (-9, 9)}, noise=1, runs=25, degree=1)
    found = model.calibrate({"y": np.tile([-1, 1], 5000)}, rng=0)
    assert found.draws["a"].std() == pytest.approx(model.std(0.0), rel=0.15)


def test_noise_that_outputs_share_is_counted_once():
    rng = np.random.default_rng(0)
    x = rng.uniform(-6, 6, 3000)
    y = (x + rng.standard_normal(3000))[:, None] + 0.1 * rng.standard_normal((3000, 4))
    model = hls.fit_data(x, y, basis=hls.Polynomial(1), decoder="plain")
    assert_normal(model.calibrate(dict.fromkeys(model.output_names, 0), rng=0).draws["x1"], 0, 1)


def test_narrow_modes_share_the_draws_as_the_prior_says(polynomial_fit):
    model = polynomial_fit(lambda x: x[:, 0] ** 2, {"a": scipy.stats.norm(0.5), "b": (0, 1)})
    found = model.calibrate({"y": 1}, measurement_std=0.005, rng=0)
    assert_allclose(np.abs(found.draws["a"]), 1, atol=0.02)
    assert np.mean(found.draws["a"] > 0) == pytest.approx(scipy.special.expit(1), abs=0.06)
    assert scipy.stats.kstest(found.draws["b"], "uniform").statistic < 0.07


def test_a_category_is_drawn_by_its_label(polynomial_fit):
    inputs = {"kind": ["p", "q", "r"], "k": range(4)}
    model = polynomial_fit(lambda x: 10 * (x[:, 0] == 1) + x[:, 1], inputs)
    found = model.calibrate({"y": 2}, measurement_std=0.1, n=500, rng=0)
    assert (set(found.interval()["kind"]), found.interval()["k"]) == ({"p", "r"}, (2, 2))
    assert_allclose(model(found.draws), np.full(500, 2))
    corner = model.plot(found).axes[1]
    assert [label.get_text() for label in corner.get_xticklabels()] == inputs["kind"]


@pytest.mark.parametrize(
    ("law", "variance"),
    [
        (scipy.stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]]), 0.36),
        (scipy.stats.multivariate_t([0, 0], [[1, 0.8], [0.8, 1]], df=12), 0.36 * 16 / 11),
    ],
)
def test_a_fixed_input_informs_those_that_depend_on_it(polynomial_fit, law, variance):
    model = polynomial_fit(lambda x: x[:, 0], hls.JointInputs(law), degree=1)
    found = model.calibrate({"y": 0}, measurement_std=1e3, fixed={"x2": 2}, rng=0)
    assert_normal(found.draws["x1"], 1.6, variance)


def test_draws_stay_in_a_domain(polynomial_fit):
    triangle = hls.Domain({"a": (0, 1), "b": (0, 1)}, lambda x: x[:, 1] < x[:, 0])
    model = polynomial_fit(lambda x: x[:, 0], triangle, degree=1)
    draws = model.calibrate({"y": 0.5}, measurement_std=0.02, rng=0).draws
    assert scipy.stats.kstest(draws["b"] / draws["a"], "uniform").statistic < 0.07
    assert (draws["b"] < draws["a"]).all()


def test_a_table_with_few_rows_near_the_observation_is_not_trusted(polynomial_fit):
    table = hls.SampledInputs(np.linspace(0, 1, 201))
    model = polynomial_fit(lambda x: x[:, 0], table, degree=1)
    with pytest.warns(hls.HLSWarning, match="too few to trust"):
        found = model.calibrate({"y": 0.5}, measurement_std=0.02, rng=0)
    assert found.effective_draws == pytest.approx(200 * 0.02 * 2 * np.sqrt(np.pi), rel=1e-3)
    assert_normal(found.draws["x1"], 0.5, 0.02**2)


def test_two_modes_in_five_inputs_take_few_sweeps_of_the_likelihood():
    """A sweep of a blend takes a tenth of a second. A random walk alone needs over 50."""
    rng, sweeps = np.random.default_rng(0), []

    def log_likelihood(unit):
        sweeps.append(len(unit))
        gaps = [unit[:, 0] + unit[:, 1] - 1, unit[:, 2] - 0.4, np.abs(unit[:, 3] - 0.5) - 0.3]
        return -np.sum(np.square(gaps), axis=0) / (2 * 0.02**2)

    particles, weights = temper(log_likelihood, rng.random((2000, 5)), rng)
    assert len(sweeps) <= 30
    assert_normal(particles[..., 2].ravel(), 0.4, 0.02**2)
    assert weights @ np.mean(particles[..., 3] > 0.5, axis=1) == pytest.approx(0.5, abs=0.06)


def test_islands_that_disagree_are_worth_few_draws():
    mixed, equal = np.random.default_rng(0).random((8, 250, 2)), np.full(8, 1 / 8)
    assert effective_draws(mixed, equal) > 2000 / 4.3  # chi-squared on 7 degrees, at 1e-4
    assert effective_draws(mixed, np.eye(8)[0]) <= 250
    mixed[:4, :, 1] += 1  # half of them have found another mode
    assert effective_draws(mixed, equal) < 20


@pytest.mark.parametrize(
    ("observed", "message"),
    [(3, "the nearest miss"), (1e300, "the nearest miss"), ([0, 1], "differ")],
)
@pytest.mark.filterwarnings("ignore:The draws are worth")
def test_what_no_input_explains_is_said(polynomial_fit, observed, message):
    model = polynomial_fit(lambda x: x[:, 0], {"a": (0, 1)}, noise=0.05, degree=1)
    with pytest.warns(hls.HLSWarning, match=f"No inputs explain.*{message}"):
        assert not model.calibrate({"y": observed}, rng=0).explained


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"observed": {"z": 1}}, "no output named 'z'"),
        ({"observed": 1}, "must map names"),
        ({"observed": {}}, "not 0"),
        ({"observed": {"y": [1, np.nan]}}, "finite number"),
        ({"measurement_std": -1}, "0 or more"),
        ({"measurement_std": {"z": 1}}, "no output named 'z'"),
        ({"n": 0}, "whole number"),
        ({"n": 10**9}, "the limit"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_a_bad_request_names_its_cause(line, request_, message):
    with pytest.raises(hls.InputError, match=message):
        line.calibrate(**{"observed": {"y": 1}} | request_)
