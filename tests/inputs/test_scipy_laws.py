"""Any scipy law gives right statistics, or is refused by name."""

import pickle

import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework.inputs.law import as_inputs

# These simulators have no noise, which a fit remarks on.
pytestmark = pytest.mark.filterwarnings("ignore:.*identical:hlsframework.HLSWarning")


def fit(function, inputs, degree, **options):
    options = {"method": "hls-0", "budget": 8 * (degree + 1) ** len(inputs)} | options
    return hls.fit(
        lambda x, rng: function(*x.T), inputs, basis=hls.Polynomial(degree), rng=0, **options
    )


class Logistic(stats.rv_continuous):
    def _cdf(self, x):
        return 1 / (1 + np.exp(-x))


MIXTURE = stats.Mixture([stats.Normal(mu=-1, sigma=1), stats.Normal(mu=2, sigma=0.5)])
LIGHT = {
    "beta": (stats.beta(0.5, 0.5), 0.5, 1 / 8),
    "gamma": (stats.gamma(0.2, loc=1, scale=5), 2, 5),
    "exponential": (stats.expon(), 1, 1),
    "unfrozen": (stats.norm, 0, 1),
    "triangular": (stats.triang(0.5), 0.5, 1 / 24),
    "gumbel": (stats.gumbel_r(), np.euler_gamma, np.pi**2 / 6),
    "laplace": (stats.laplace(), 0, 2),
    "no quantile formula": (stats.exponnorm(1.5), 1.5, 3.25),
    "only a cdf": (Logistic(), 0, np.pi**2 / 3),
    "histogram": (stats.rv_histogram(([1, 3], [0, 1, 2])), 1.25, 13 / 48),
    "new uniform": (stats.Uniform(a=1, b=3), 2, 1 / 3),
    "new shifted": (2 * stats.Normal() + 3, 3, 4),
    "new truncated": (stats.truncate(stats.Normal(), lb=0), np.sqrt(2 / np.pi), 1 - 2 / np.pi),
    "new mixture": (MIXTURE, 0.5, 2.875),
    "poisson": (stats.poisson(1e4), 1e4, 1e4),
    "geometric": (stats.geom(0.25), 4, 12),
    "wide geometric": (stats.geom(1e-3), 1e3, 999e3),
    "listed values": (stats.rv_discrete(values=([0.5, 2], [0.5, 0.5])), 1.25, 0.5625),
}
if hasattr(stats, "Binomial"):
    LIGHT["new binomial"] = (stats.Binomial(n=10, p=0.3), 3, 2.1)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("law", "mean", "variance"), LIGHT.values(), ids=LIGHT)
def test_the_identity_has_the_laws_own_mean_and_variance(law, mean, variance):
    model = fit(lambda x: x, [law], 4)
    assert model.mean() == pytest.approx(mean, abs=1e-5 * np.sqrt(variance))
    assert model.variance() == pytest.approx(variance, rel=1e-5)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="scipy has no new-style discrete laws")
def test_a_new_style_discrete_law_is_discrete():
    assert as_inputs([stats.Binomial(n=10, p=0.3)]).marginals[0].integer


@pytest.mark.parametrize("degree", [6, 20])
def test_a_narrow_normal_far_from_zero(degree):
    model = fit(lambda x: x, [stats.norm(10, 0.1)], degree)
    assert (model.mean(), model.variance()) == pytest.approx((10, 0.01), rel=1e-9)


def test_inputs_eighteen_orders_of_magnitude_apart():
    model = fit(lambda a, b: 1e9 * a + 2e-9 * b, [(1e-9, 3e-9), (1e9, 3e9)], 3)
    assert (model.mean(), model.variance()) == pytest.approx((6, 5 / 3), rel=1e-9)
    assert model.sobol().first == pytest.approx([0.2, 0.8])


def test_degree_128_resolves_a_fast_cosine():
    model = fit(lambda x: np.cos(40 * x), [(0, 1)], 128)
    assert model.mean() == pytest.approx(np.sin(40) / 40, abs=1e-12)


@pytest.mark.parametrize("degree", range(1, 16))
def test_a_truncated_normal_has_its_spread_at_every_degree(degree):
    model = fit(lambda x: x, [stats.truncnorm(-2, 2, 188_000, 3760)], degree)
    assert np.sqrt(model.variance()) == pytest.approx(3307.39, abs=0.005)


@pytest.mark.parametrize("law", [stats.lognorm(1), stats.exp(stats.Normal())])
def test_the_reciprocal_of_a_lognormal_converges(law):
    model = fit(lambda x: 1 / x, [law], 14)
    assert (model.mean(), model.variance()) == pytest.approx((1.64872, 4.67077), rel=1e-4)


@pytest.mark.parametrize("law", [stats.t(3), stats.cauchy(), stats.pareto(1.5)])
def test_heavy_tails_are_transformed(law):
    model = fit(law.cdf, [law], 20)
    assert (model.mean(), model.variance()) == pytest.approx((1 / 2, 1 / 12), rel=1e-3)


def test_a_loguniform_input_is_fitted_and_constrained_in_its_logarithm():
    law, shape = stats.loguniform(1e-4, 1e2), hls.Shape(increasing="x1")
    model = fit(np.log10, [law], 1)
    assert (model.mean(), model.variance()) == pytest.approx((-1, 3))  # uniform on (-4, 2)
    dipping = fit(lambda x: (np.log10(x) + 3.5) ** 2, [law], 4, projector=shape)
    assert np.diff(dipping(np.logspace(-4, 2, 500)[:, None])).min() > -1e-6


def test_a_shifted_lognormal_is_never_run_at_its_location():
    model = fit(lambda x: np.log(x - 1000), [stats.lognorm(3, loc=1000)], 12)
    assert model.report.failed == 0
    assert model.variance() == pytest.approx(9)


def test_a_constant_reaches_the_simulator_and_has_no_terms():
    model = fit(lambda a, c: a * c, [(0, 1), 1.5], 3)
    assert model.report.n_terms == 4
    assert model.mean() == pytest.approx(0.75)
    assert model.sobol().total == pytest.approx([1, 0])


def test_discrete_inputs_have_only_the_terms_they_can_tell_apart():
    def simulate(b, k, seed):
        assert type(b) is type(k) is int
        return b + k**2

    inputs = {"b": stats.bernoulli(0.5), "k": stats.randint(1, 4)}
    options = {"method": "hls-0", "basis": hls.Polynomial(4), "budget": 60, "rng": 0}
    model = hls.fit(hls.RunOracle(simulate), inputs, **options)
    assert (model.report.n_terms, model.report.failed) == (6, 0)
    assert (model.mean(), model.variance()) == pytest.approx((31 / 6, 401 / 36))


def test_twenty_inputs():
    model = fit(lambda *x: sum(x) + 3 * x[0] * x[19], [(-1, 1)] * 20, 2, budget=2000)
    assert model.variance() == pytest.approx(20 / 3 + 1)


def test_a_new_style_normal_keeps_its_centre_in_workers_files_and_pickles(tmp_path):
    model = fit(lambda x: x, [stats.Normal(mu=10, sigma=2)], 2, n_jobs=2)
    model.save(tmp_path / "model.hls")
    for copy in (hls.load(tmp_path / "model.hls"), pickle.loads(pickle.dumps(model))):
        assert (copy.mean(), copy.variance()) == pytest.approx((10, 4))
        assert copy.inputs.marginals[0].quantile(np.array([0.5])) == pytest.approx([10])


@pytest.mark.parametrize(
    ("entry", "mend"),
    [
        ((2, 1), r"Write \(1.0, 2.0\)"),
        ((1, 1), "For a constant"),
        ((0, np.inf), "finite bounds"),
        ((0, np.nan), "finite bounds"),
        ((0, 1, 2), "two numbers"),
        (range(3, 1), "no values"),
        (range(10**30), "continuous"),
        ([1, 2, 2], "each once"),
        (["a", None], "look its object up"),
        (["1", 1], "told apart"),
        ([f"c{k}" for k in range(101)], "Group rare"),
        (np.array(np.nan), "finite number"),
        (stats.multivariate_normal([0, 0]), "JointInputs"),
        (stats.norm(1e9, 1e-9), "floating point"),
        (np.nan, "finite number"),
        ("normal", "scipy distribution"),
        (stats.norm(np.nan, 1), "invalid parameters"),
        (stats.norm(0, -1), "invalid parameters"),
        (stats.Normal(mu=0, sigma=-1), "invalid parameters"),
        (stats.norm([0, 1]), "its own law"),
        (stats.gamma, "with its parameters"),
        (stats.pareto(0.01), "Truncate"),
        (stats.randint(0, 10**7), "continuous"),
    ],
)
def test_a_bad_input_is_named_with_its_mend(entry, mend):
    with pytest.raises(hls.InputError, match=f"Input 'speed'.*{mend}"):
        hls.Study({"fine": (0, 1), "speed": entry}, budget=1000)
