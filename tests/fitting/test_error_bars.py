"""Error bars judge the model that was returned, and the report says when the runs object."""

import itertools
import warnings

import attrs
import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework import problems
from hlsframework.contracts import Fit, weighted_least_squares

SQUARE = [(-1, 1), (-1, 1)]
PLAIN = {"basis": hls.Polynomial(2), "decoder": "plain"}  # for warnings that are of the runs alone
POINTS = np.random.default_rng(0).uniform(-1, 1, (2000, 2))


def smooth(x):
    return 5 * np.sin(2 * x[:, 0]) * np.exp(x[:, 1] / 2) + 4


def simulate(x, rng):
    return rng.normal(smooth(x), 0.1)


def true_rmse(model, mean=smooth, points=POINTS):
    return np.sqrt(np.mean((model(points) - mean(points)) ** 2))


def coverage(model, mean=smooth, points=POINTS):
    low, high = model.interval(points)
    return np.mean((low <= mean(points)) & (mean(points) <= high))


@attrs.frozen
class Zeros:
    def decode(self, context):
        return Fit(np.zeros(context.space.size))


@attrs.frozen
class WithoutMisfit:
    """Least squares that states the noise's part of its error and no more."""

    def decode(self, context):
        inverse = np.linalg.pinv(context.values)
        return Fit(inverse @ context.means, covariance=inverse * context.variances @ inverse.T)


@pytest.mark.parametrize("method", ["auto", "hls-1"])
def test_a_decoder_that_returns_zeros_is_found_out(method):
    options = {"method": method, "basis": hls.Polynomial(7), "decoder": Zeros()}
    with pytest.warns(hls.HLSWarning, match="Held-out runs show an error .* Check the basis"):
        model = hls.fit(simulate, SQUARE, budget=2000, rng=0, **options)
    assert model.report.rmse == pytest.approx(true_rmse(model), rel=0.3)
    assert model.validate().rmse == pytest.approx(true_rmse(model), rel=0.15)


@pytest.mark.filterwarnings("ignore:Held-out runs")
@pytest.mark.parametrize("method", ["auto", "hls-1"])
def test_the_misfit_that_a_decoder_leaves_out_is_estimated(method):
    options = {"method": method, "basis": hls.Polynomial(2), "decoder": WithoutMisfit()}
    model = hls.fit(simulate, SQUARE, budget=1000, rng=0, **options)
    assert coverage(model) > 0.9
    assert 0.67 < model.report.rmse / true_rmse(model) < 1.5


def test_a_plugin_decoder_gets_the_terms_that_auto_chooses():
    @attrs.frozen
    class Plain:
        def decode(self, context):
            return weighted_least_squares(context, context.counts)

    def wave(x):
        return np.sin(7 * x[:, 0])  # which the starting space, of degree 3, cannot follow

    model = hls.fit(
        lambda x, rng: rng.normal(wave(x), 0.1), SQUARE, budget=600, decoder=Plain(), rng=0
    )
    assert true_rmse(model, wave) < 0.04


def test_a_constraint_that_the_runs_contradict_counts_as_error():
    with pytest.warns(hls.HLSWarning, match="Held-out runs show"):
        model = hls.fit(
            simulate,
            SQUARE,
            budget=600,
            basis=hls.Polynomial(5),
            projector=hls.Shape(lower=3),
            rng=0,
        )
    assert 0.67 < model.report.rmse / true_rmse(model) < 1.5


def test_validation_agrees_with_the_true_coverage_of_a_small_basis():
    case = problems.synthetic
    model = hls.fit(case.simulate, case.inputs, budget=5000, basis=hls.Polynomial(2), rng=0)
    assert model.validate().coverage == pytest.approx(coverage(model, case.mean), abs=0.05)


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
def test_the_report_knows_of_a_thin_layer_at_an_edge():
    def layered(x):
        return 1 + x[:, 1] / 2 + 1.5 * np.exp(-(x[:, 0] + 1) / 0.02)

    model = hls.fit(lambda x, rng: rng.normal(layered(x), 0.05), SQUARE, budget=600, rng=0)
    points = stats.qmc.Sobol(2, rng=0).random(2**13) * 2 - 1
    assert 0.5 < model.report.rmse / true_rmse(model, layered, points) < 2


@pytest.mark.parametrize("basis", [None, hls.Polynomial(2)])
@pytest.mark.parametrize("levels", [3, 4, 5])
def test_a_factorial_sweep_fits_as_least_squares_does_and_says_what_it_assumes(levels, basis):
    def mean(x):
        return x[:, 0] + 4 * (x[:, 1] - 0.5) ** 2 + x[:, 2] ** 2

    x = np.repeat(list(itertools.product(np.linspace(0, 1, levels), repeat=3)), 10, axis=0)
    y = np.random.default_rng(0).normal(mean(x), 0.1)
    with pytest.warns(hls.HLSWarning, match=f"only a few levels.*'x2' at {levels}"):
        model = hls.fit_data(x, y, basis=basis)
    points = np.random.default_rng(1).random((2000, 3))
    assert true_rmse(model, mean, points) < 0.1 * np.sqrt(10 / len(x)) * 1.3  # ten terms
    assert coverage(model, mean, points) > 0.85


def test_a_sweep_on_two_levels_gives_the_plane():
    x = np.repeat(list(itertools.product([0.0, 1.0], repeat=3)), 10, axis=0)
    y = np.random.default_rng(0).normal(x @ [1, -2, 0.5], 0.1)
    with pytest.warns(hls.HLSWarning, match="a straight line"):
        model = hls.fit_data(x, y)
    assert model([0.3, 0.5, 0.2]) == pytest.approx(-0.6, abs=0.04)


def shared_seeds(rng):
    x, seed = np.repeat(np.linspace(0, 1, 30), 10), np.tile(np.arange(10), 30)
    level, slope = rng.standard_normal((2, 10))
    return x, seed, x**2 + level[seed] + slope[seed] * (x - 0.5) + rng.normal(0, 0.1, len(x))


@pytest.mark.filterwarnings("ignore:Column 'seed'")
def test_intervals_allow_for_seeds_that_points_share():
    rng, held, covered = np.random.default_rng(0), [], []
    for _ in range(20):
        x, seed, y = shared_seeds(rng)
        model = hls.fit_data({"x": x, "seed": seed}, y, basis=hls.Polynomial(2), decoder="plain")
        low, high = model.mean_interval()
        held.append(low < 1 / 3 < high < low + 3)
        covered.append(coverage(model, lambda x: x[:, 0] ** 2, x[:, None]))
    assert np.mean(held) >= 0.85  # without the column, a quarter do
    assert np.mean(covered) >= 0.85


def test_shared_seeds_are_noticed_without_their_column():
    x, _, y = shared_seeds(np.random.default_rng(0))
    with pytest.warns(hls.HLSWarning, match="same seeds at every point"):
        hls.fit_data(x, y)


def test_clean_runs_draw_no_warning():
    rng = np.random.default_rng(0)
    for replicates in (1, 2, 10):
        x = np.repeat(rng.uniform(-1, 1, (300 // replicates, 2)), replicates, axis=0)
        with warnings.catch_warnings(action="error"):
            hls.fit_data(x, simulate(x, rng), families=["polynomial"])


@pytest.mark.parametrize("law", [stats.t(2), stats.cauchy()])
def test_an_infinite_variance_is_pointed_out(law):
    with pytest.warns(hls.HLSWarning, match="infinite"):
        hls.fit(lambda x, rng: rng.normal(x[:, 0], 0.1), [law], budget=200, rng=0, **PLAIN)


def test_a_code_for_failure_in_a_study_draws_a_warning():
    calls = itertools.count()

    def coded(x, rng):
        return np.where(next(calls) % 40 == 20, -9999, rng.normal(1, 0.1, len(x)))

    with pytest.warns(hls.HLSWarning, match="If they are faults"):
        hls.fit(hls.BatchOracle(coded, batch_size=1), SQUARE, budget=200, rng=1, **PLAIN)
