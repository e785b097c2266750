"""The blend against exact means. Limits on errors are sigma^2 x parameters / runs."""

import threading

import attrs
import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework.components.families.polynomial import PolynomialFamily
from hlsframework.fitting.blend.stacking import Stack

SQUARE = [(-1, 1), (-1, 1)]
POINTS = stats.qmc.Sobol(2, rng=0).random(4096) * 2 - 1
SMALL = {"name": "network", "width": 4}


def step(x):
    return np.tanh(12 * (x[:, 0] - 0.5 * x[:, 1] - 0.1))


def simulate(x, rng):
    return rng.normal(step(x), 0.1)


def error(model, mean=step, points=POINTS):
    return np.mean((model(points) - mean(points)) ** 2)


@pytest.fixture(scope="module")
def blend():
    return hls.fit(simulate, SQUARE, budget=800, rng=0)


@pytest.fixture(scope="module")
def linear():
    return hls.fit(simulate, SQUARE, budget=800, families=["polynomial"], rng=0)


def test_a_sharp_front_is_fitted_far_better_than_by_polynomials(blend, linear):
    assert error(blend) < min(error(linear) / 10, 20 * 0.1**2 / 800)
    assert blend.report.blend[0]["network"] > 0.8
    assert "a blend of" in str(blend.report)
    assert linear.report.blend == ({},)


def test_runs_go_to_the_front_and_their_weights_undo_that(blend, linear):
    design = blend.design
    near = np.abs(step(design.points)) < 0.9
    share = np.mean(np.abs(step(POINTS)) < 0.9)
    plain = linear.design.counts[np.abs(step(linear.design.points)) < 0.9].sum()
    assert design.counts[near].sum() > plain + 3 * np.sqrt(plain)  # beyond chance
    assert np.average(near, weights=design.weights) == pytest.approx(share, abs=0.02)


def test_error_bars_are_wide_at_the_front_and_right_in_size(blend):
    std, near = blend.std(POINTS), np.abs(step(POINTS)) < 0.9
    assert std[near].mean() > 1.5 * std[~near].mean()
    assert np.mean(np.abs(blend(POINTS) - step(POINTS)) < 1.96 * std) > 0.85
    assert 0.5 < blend.report.rmse / np.sqrt(error(blend)) < 2
    assert blend.validate().coverage == pytest.approx(0.95, abs=0.03)


def test_statistics_and_coefficients_are_those_of_the_blend(blend):
    values, (low, high) = blend(POINTS), blend.mean_interval(0.99)
    assert low < step(POINTS).mean() < high < low + 0.04
    assert blend.mean() == pytest.approx(values.mean(), abs=2e-3)
    assert blend.variance() == pytest.approx(values.var(), rel=0.005)
    assert blend.coefficients.shape == (blend.report.n_terms,)
    assert blend.coefficients[0] == pytest.approx(values.mean(), abs=2e-3)
    assert 0.97 < np.sum(blend.coefficients[1:] ** 2) / values.var() < 1.005
    grid = np.linspace(-1, 1, 401)[1::2]
    table = step(np.dstack(np.meshgrid(grid, grid, indexing="ij")).reshape(-1, 2)).reshape(200, 200)
    first = np.array([table.mean(axis=1).var(), table.mean(axis=0).var()]) / table.var()
    low, high = blend.sobol(level=0.99).first_interval
    assert ((low < first) & (first < high) & (high < low + 0.05)).all()


def test_the_gradient_is_that_of_the_values(blend):
    differences = [
        (blend(0.9 * POINTS + h) - blend(0.9 * POINTS - h)) / 2e-6 for h in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(blend.gradient(0.9 * POINTS), np.transpose(differences), atol=1e-5)


def test_a_link_fits_growth_with_few_parameters():
    def growth(x):
        return np.exp(2 * x[:, 0] + 2 * x[:, 1] + x[:, 0] * x[:, 1])

    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (400, 2))
    y = growth(x) * rng.gamma(25, 1 / 25, len(x))
    model = hls.fit_data(x, y, inputs=SQUARE, families=["polynomial", "link"])
    assert model.report.blend[0]["link"] > 0.5
    assert np.mean((model(POINTS) / growth(POINTS) - 1) ** 2) < 15 * 0.2**2 / 400


def test_the_kernel_fits_a_bump_under_dependent_inputs():
    def bump(x):
        return np.exp(-4 * np.sum((x - 0.2) ** 2, axis=1))

    law = stats.multivariate_normal([0, 0], [[0.3, 0.2], [0.2, 0.3]])
    inputs = hls.JointInputs(law)
    model = hls.fit(
        lambda x, rng: rng.normal(bump(x), 0.05), inputs, budget=300, families=["kernel"], rng=0
    )
    assert model.report.blend == ({"kernel": 1.0},)
    assert error(model, bump, law.rvs(2000, random_state=0)) < 60 * 0.05**2 / 300


def test_each_output_has_its_own_blend_and_stays_in_its_range():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (300, 2))
    chance = (1 + step(x)) / 2
    y = {
        "event": rng.random(300) < chance,
        "count": rng.poisson(9 * chance),
        "line": rng.normal(x[:, 0], 0.1),
    }
    model = hls.fit_data(x, y, inputs=SQUARE)
    assert model.report.blend[0] != model.report.blend[1]
    low, high = model.interval(POINTS)
    assert low[:, :2].min() == 0
    assert high[:, 0].max() == 1
    assert model(POINTS)[:, 2].min() < -0.9


def test_few_runs_go_where_every_run_fails():
    def failing(x, rng):
        return np.where(x[:, 0] > 0.8, np.nan, rng.normal(np.sin(3 * x[:, 0]) + x[:, 1], 0.1))

    with pytest.warns(hls.HLSWarning, match="gather in the region"):
        model = hls.fit(failing, SQUARE, budget=2000, families=["polynomial"], rng=0)
    assert model.report.failed < 0.1 * 2000  # the region is a tenth of the square, and on an edge


def test_workers_and_a_resume_give_the_same_blend(tmp_path):
    threads = set()

    @attrs.frozen
    class Watched(PolynomialFamily):
        def fit(self, context):
            threads.add(threading.get_ident())
            return super().fit(context)

    def simulate(x, rng):  # here, so that it travels to the workers whole
        return rng.normal(np.tanh(12 * x[:, 0]), 0.1)

    options = {"budget": 260, "families": [Watched(), SMALL], "rng": 1}
    alone = hls.fit(simulate, SQUARE, **options)
    assert threads == {threading.get_ident()}
    np.testing.assert_array_equal(
        hls.fit(simulate, SQUARE, n_jobs=2, **options)(POINTS), alone(POINTS)
    )
    assert len(threads) > 1

    calls = iter(range(10**6))

    def interrupted(x, rng):
        if next(calls) == 50:
            raise KeyboardInterrupt
        return simulate(x, rng)

    with pytest.raises(KeyboardInterrupt):
        hls.fit(interrupted, SQUARE, store=tmp_path / "runs.sqlite", **options)
    resumed = hls.fit(interrupted, SQUARE, store=tmp_path / "runs.sqlite", **options)
    np.testing.assert_array_equal(resumed(POINTS), alone(POINTS))


def stack_of(variances, noise, rng):
    """Members whose independent errors have those `variances`, (m, members), and say so."""
    count = len(variances)
    residuals = rng.normal(0, np.sqrt(variances)) + rng.normal(0, np.sqrt(noise), count)[:, None]
    return Stack(residuals, variances, np.ones(count), np.broadcast_to(noise, count))


def test_stacking_weighs_independent_errors_by_their_precision_and_drops_a_hopeless_member():
    rng = np.random.default_rng(0)
    stack = stack_of(np.tile([1.0, 4, 900], (5000, 1)), 1.0, rng)
    np.testing.assert_allclose(stack.shares(rng), [0.8, 0.2, 0], atol=0.03)
    assert stack.contenders().tolist() == [True, True, False]


def test_stated_errors_decide_where_the_noise_hides_the_difference():
    rng = np.random.default_rng(0)
    assert stack_of(np.tile([1e-6, 1e-4], (1000, 1)), 1.0, rng).shares(rng)[0] > 0.9


def test_a_member_that_is_exact_where_it_is_quiet_still_loses_if_it_is_worse_overall():
    rng, quiet = np.random.default_rng(0), np.arange(4000) < 1000
    variances = np.where(quiet[:, None], [1e-8, 1e-3], [1.0, 0.1])
    assert stack_of(variances, np.where(quiet, 1e-8, 1.0), rng).shares(rng)[1] > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"families": []}, "families is empty"),
        ({"families": ["netwrok"]}, "Did you mean 'network'"),
        ({"families": ["network"], "method": "hls-1"}, "published method"),
        ({"families": ["network"], "projector": hls.Shape(lower=0)}, "projector"),
        ({"families": [{"name": "link", "link": "probit"}]}, "no link named"),
        ({"noise": "even"}, "no noise named"),
    ],
)
def test_families_that_cannot_work_are_refused_before_any_run(options, message):
    with pytest.raises(hls.InputError, match=message):
        hls.fit(lambda x, rng: 1 / 0, SQUARE, budget=100, **options)
