import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hlsframework as hls
from hlsframework.contracts import Fit


def simulate(x, rng):
    return np.exp(x[:, 0]) + (0.6 + 0.5 * x[:, 0]) * rng.standard_normal(len(x))


def fit(method, simulate=simulate, **options):
    defaults = {"budget": 4000, "basis": hls.Polynomial(5), "rng": 0}
    return hls.fit(simulate, [(-1, 1)], method=method, **defaults | options)


@pytest.mark.parametrize("method", ["hls-1", "hls-2"])
def test_residuals_are_those_of_refitting_without_each_whole_point(method):
    model = fit(method, n_points=20)
    output, design = model._model.outputs[0].predictor, model.design
    values = np.polynomial.legendre.legvander(design.points[:, 0], 5) * np.sqrt(range(1, 12, 2))
    means = design.means - np.average(design.means, weights=design.weights)
    expected = []
    for point, kept in enumerate(1 - np.eye(len(means))):
        weighted = values.T * output.fit_weights * kept
        refit = np.linalg.solve(weighted @ values, weighted @ means)
        expected.append(means[point] - values[point] @ refit)
    checked = model.validate()
    assert_allclose(checked.residuals, expected, atol=1e-9)
    assert checked.rmse**2 == pytest.approx(np.average(np.square(expected), weights=design.weights))


def test_any_other_decoder_is_really_refitted_without_each_point():
    class Memoriser:
        """Every fit is the sum of the means that it was given, so it shows which those were."""

        def decode(self, context):
            return Fit(np.eye(context.space.size)[0] * context.means.sum())

    x, y = np.linspace(-1, 1, 16), 2.0 ** np.arange(16)
    with warnings.catch_warnings(action="ignore"):
        model = hls.fit_data(x, y, basis=hls.Polynomial(1), decoder=Memoriser())
    seen = np.rint(y - model.validate().residuals).astype(int)
    assert not (seen & y.astype(int)).any()
    assert (np.bitwise_count(seen) == 14).all()


@pytest.mark.parametrize("method", ["hls-0", "hls-2", "erm", "auto"])
def test_the_scores_of_a_sound_fit_are_standard_normal(method):
    checked = fit(method, n_points=None if method == "erm" else 300, budget=20_000).validate()
    count = len(checked.scores)
    assert checked.scores.std() == pytest.approx(1, abs=0.03 + 3 / np.sqrt(2 * count))
    assert checked.coverage == pytest.approx(0.95, abs=0.01 + 3 * 0.22 / np.sqrt(count))


def test_misfit_shows_as_error_beyond_the_noise_of_that_output_only():
    def both(x, rng):
        return np.column_stack([x[:, 0], np.sin(12 * x[:, 0])]) + rng.normal(0, 0.1, (len(x), 2))

    checked = fit("hls-0", both, n_points=100).validate()
    assert checked.residuals.shape == (100, 2)
    good, bad = checked.rmse / checked.noise_rmse
    assert good < 1.4
    assert bad > 10
    assert "\ny2  a point" in str(checked)


def test_replicates_do_not_hide_that_a_fit_is_underdetermined():
    x = np.repeat(np.linspace(-1, 1, 5), 100)[:, None]
    y = simulate(x, np.random.default_rng(0))
    with pytest.warns(hls.HLSWarning, match="underdetermined"):
        model = hls.fit_data(x, y, basis=hls.Polynomial(5), decoder="plain")
    with pytest.warns(hls.HLSWarning, match="5 of 5 points cannot be predicted"):
        assert model.validate().rmse == np.inf
    assert "underdetermined" in str(model.report)
