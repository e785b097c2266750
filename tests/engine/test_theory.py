"""What the paper proves about its methods, and whether their error estimates are honest."""

from functools import cache

import numpy as np
import pytest

import hlsframework as hls
from hlsframework.contracts import DecoderContext, resolve, weighted_least_squares
from hlsframework.inputs.law import as_inputs
from hlsframework.problems import synthetic

METHODS = ["hls-0", "hls-1", "hls-2", "erm"]
LINE, CUBIC, REPEATS = [(-1, 1)], hls.Polynomial(3), 600


def noise_std(x):
    return 0.2 + (1 + x[:, 0]) ** 2


@pytest.fixture(scope="module")
def space(build_space):
    return build_space(CUBIC, LINE)


@cache
def repeated_fits(method, decoder, mean, space):
    """A method's design, and its decoder's coefficients for many draws of the noise there."""
    options = {"basis": CUBIC, "n_points": 64, "noise_std": noise_std, "rng": 0}
    design = hls.fit(
        lambda x, rng: rng.random(len(x)), LINE, budget=20_000, method=method, **options
    ).design
    sigma, rng = noise_std(design.points), np.random.default_rng(1)
    fixed = {"inputs": as_inputs(LINE), "space": space, "noise_std": sigma}
    fixed |= {name: getattr(design, name) for name in ("points", "weights", "counts")}
    draws = rng.normal(mean(design.points[:, 0]), sigma / np.sqrt(design.counts), (REPEATS, 64))
    decode = resolve("decoder", decoder).decode
    return design, np.array([decode(DecoderContext(means=y, **fixed)).coefficients for y in draws])


def test_the_plain_decoder_is_unbiased_for_the_noiseless_fit(space):
    design, fits = repeated_fits("hls-1", "plain", np.abs, space)
    root = np.sqrt(design.weights)
    rows = space.evaluate(design.points) * root[:, None]
    noiseless = np.linalg.lstsq(rows, np.abs(design.points[:, 0]) * root)[0]
    assert (np.abs(fits.mean(axis=0) - noiseless) < 4 * fits.std(axis=0) / np.sqrt(REPEATS)).all()


# A variance from 600 draws has a relative standard error of at most sqrt(2 / 600), under 6%.
@pytest.mark.parametrize("method", ["hls-0", "hls-1"])
def test_the_plain_decoders_variance_is_g(method, space):
    design, fits = repeated_fits(method, "plain", np.abs, space)
    phi = np.sum(space.evaluate(design.points) ** 2, axis=1)
    g = np.sum((design.weights * noise_std(design.points) / 64) ** 2 * phi / design.counts)
    assert fits.var(axis=0).sum() == pytest.approx(g, rel=0.15)


def test_the_reweighted_decoders_error_is_h_for_a_function_in_the_space(space):
    design, fits = repeated_fits("hls-2", "reweighted", lambda x: np.sqrt(3) * x, space)
    rows = space.evaluate(design.points) / noise_std(design.points)[:, None]
    h = np.trace(np.linalg.inv(rows.T * design.counts @ rows))
    assert np.mean(np.sum((fits - [0, 1, 0, 0]) ** 2, axis=1)) == pytest.approx(h, rel=0.15)


def synthetic_fits(method, degree, budget, seeds):
    options = {"method": method, "basis": hls.Polynomial(degree, "tensor"), "budget": budget}
    return [hls.fit(synthetic.simulate, synthetic.inputs, rng=s, **options) for s in range(seeds)]


def estimated_over_true_error(models):
    estimated = np.mean([model.report.rmse**2 for model in models])
    return np.sqrt(estimated / np.mean(list(map(synthetic.error, models))))


def coverage(models):
    points = synthetic.test_points()
    truth, bands = synthetic.mean(points), [model.interval(points) for model in models]
    return np.mean([(low <= truth) & (truth <= high) for low, high in bands])


@pytest.mark.parametrize("degree", [3, 6])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
def test_estimated_errors_and_intervals_are_honest(method, degree):
    # At degree 3 the error is mostly misfit, and at degree 6 nearly all noise.
    models = synthetic_fits(method, degree, 4000 if method == "erm" else 20_000, 6)
    assert coverage(models) > 0.88
    assert estimated_over_true_error(models) > 1 / 1.5
    if (method, degree) == ("hls-2", 3):
        # Its weights rest the fit on a few quiet points, whose misfit it magnifies. The error then
        # varies tenfold between seeds, and cannot be estimated closely. Each report must say so.
        assert all(any("does not fit" in text for text in m.report.warnings) for m in models)
    else:
        assert estimated_over_true_error(models) < 1.5


def test_hls2_warns_when_the_basis_does_not_fit():
    with pytest.warns(hls.HLSWarning, match="does not fit"):
        models = synthetic_fits("hls-2", 4, 250_000, 3)
    assert all(any("does not fit" in text for text in m.report.warnings) for m in models)


def single_run_context(space, function, noise, seed, n_points=4000):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (n_points, 1))
    means = function(points[:, 0]) + noise * rng.standard_normal(n_points)
    ones = np.ones(n_points, dtype=int)
    return DecoderContext(
        inputs=as_inputs(LINE),
        space=space,
        points=points,
        weights=1.0 * ones,
        counts=ones,
        means=means,
        noise_std=means.std() * ones,
    )


def test_misfit_is_found_without_replicates_even_two_degrees_up(build_space):
    # x^4 less its best quadratic is 8/35 of the Legendre polynomial, whose mean square is 1/9.
    context = single_run_context(build_space(hls.Polynomial(2), LINE), lambda x: x**4, 0.2, 0)
    misfit = weighted_least_squares(context, context.weights).misfit
    assert misfit == pytest.approx((8 / 35) ** 2 / 9, rel=0.3)


def test_noise_alone_is_seldom_taken_for_misfit(space):
    contexts = [single_run_context(space, np.square, 1, seed, 500) for seed in range(100)]
    assert sum(weighted_least_squares(c, c.weights).misfit > 0 for c in contexts) <= 5
