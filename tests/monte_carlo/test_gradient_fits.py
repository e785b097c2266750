import attrs
import numpy as np
import pytest
import scipy.stats
from scipy.special import ndtr

import hlsframework as hls
from hlsframework.components.bases.functions import Functions
from hlsframework.contracts import FamilyContext, as_inputs, resolve
from hlsframework.fitting.gradients.derivatives import Steps
from hlsframework.fitting.gradients.joint_noise import JointNoise

INPUTS = {"a": (0, 1), "b": (0, 2)}
# A fixed span is fitted far faster than polynomials, whose terms are searched for.
POWERS = np.array([(i, j) for i in range(4) for j in range(4 - i)])
CUBICS = Functions(functions=lambda x: np.prod(x[:, None] ** POWERS, axis=2), grid_size=1024)
QUICK = {"basis": CUBICS, "noise": "constant"}
X = as_inputs(INPUTS).sample(256, np.random.default_rng(0))


def mean(x):
    return np.exp(x[:, 0] + x[:, 1] / 2)


def slopes(x):
    return mean(x)[:, None] * [1, 0.5]


def simulate(x, rng):
    """The value's noise is shared with the first derivative, and the second has its own."""
    shared, own = rng.standard_normal((2, len(x)))
    return mean(x) + shared, slopes(x) + np.column_stack([shared + own / 3, own]) / 2


def runs(count=400, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, [1, 2], (count, 2))
    return x, *simulate(x, rng)


def of_data(x, y, gradients, **options):
    options = {"inputs": INPUTS} | QUICK | options
    return hls.fit_data(x, y, gradients=gradients, **options)


def error(model):
    return np.mean((model(X) - mean(X)) ** 2)


def test_joint_fit_has_less_error_and_says_so_honestly():
    pairs = [
        (of_data(x, y, g), of_data(x, y, None)) for x, y, g in (runs(seed=s) for s in range(6))
    ]
    joint, alone = np.mean([[error(model) for model in pair] for pair in pairs], axis=0)
    assert joint < alone / 4  # of 10 terms, gradients cannot fix the level
    assert 1 / 3 < joint / np.mean([pair[0].report.rmse ** 2 for pair in pairs]) < 3
    assert pairs[0][0].gradient(X) == pytest.approx(slopes(X), rel=0.3, abs=0.2)


def test_rows_have_independent_errors_of_the_stated_size():
    law, rng = as_inputs(INPUTS), np.random.default_rng(0)
    covariance = np.array([[4.0, 1.6, -0.3], [1.6, 1, 0], [-0.3, 0, 0.25]])
    std, x = np.sqrt(np.diag(covariance)), law.sample(4096, rng)
    errors = rng.multivariate_normal(np.zeros(3), covariance, len(x))
    noise = JointNoise(law, np.arange(2), [], covariance / std / std[:, None], exact=True)
    seen = np.column_stack([mean(x), slopes(x)]) + errors
    steps, ones = Steps.at(law, x, np.arange(2)), np.ones(len(x))
    rows = noise._rows(np.arange(len(x)), steps, ones, seen, np.outer(ones, std**2))
    scores = (rows.means - rows.of(mean)) / np.sqrt(rows.variances)
    assert np.cov([errors[:, 0] / 2, *scores.T]) == pytest.approx(np.eye(3), abs=0.08)


@pytest.mark.parametrize("family", ["polynomial", "link", "network", "kernel"])
def test_every_family_learns_from_gradients(family):
    """The values are drowned in noise, so only the gradients can show the shape."""
    law, rng = as_inputs(INPUTS), np.random.default_rng(0)
    x, ones = law.sample(64, rng), np.ones(64)
    seen = np.column_stack([mean(x) + rng.normal(0, 0.5, 64), slopes(x)])
    noise = JointNoise(law, np.arange(2), [], np.eye(3), exact=True)
    steps = Steps.at(law, x, np.arange(2))
    rows = noise._rows(np.arange(64), steps, ones, seen, np.outer(ones, [0.25, 1e-4, 1e-4]))
    context = FamilyContext(
        inputs=law,
        space=hls.Polynomial(4).build(hls.contracts.BasisContext(inputs=law, budget=64, rng=rng)),
        points=x,
        weights=ones,
        counts=ones.astype(int),
        means=seen[:, 0],
        variances=ones / 4,
        gradients=rows,
    )
    contexts = context, attrs.evolve(context, gradients=None)
    joint, alone = (resolve("family", family).fit(each).value(X) - mean(X) for each in contexts)
    assert joint.var() < alone.var() / 4


def test_default_study_blends_values_and_gradients(tmp_path):
    model = hls.fit(hls.BatchOracle(simulate, gradients=True), INPUTS, budget=100, rng=0)
    assert error(model) < (3 * model.report.rmse) ** 2 < 0.2
    assert (model.output_names, model(X).shape) == (("y",), (256,))
    model.save(tmp_path / "model.hls")
    loaded = hls.load(tmp_path / "model.hls")
    assert "fitted with the values, by a, b" in str(loaded.report)
    assert np.array_equal(loaded(X), model(X))


@pytest.mark.parametrize(
    "spoil", [lambda g: -g, lambda g: g / 100, lambda g: 0 * g, lambda g: 1.6 * g]
)
def test_wrong_gradient_is_left_out_and_the_sound_one_kept(spoil):
    x, y, g = runs(1500)
    with pytest.warns(hls.HLSWarning, match="gradients by 'a' disagree with the values"):
        model = of_data(x, y, {"a": spoil(g[:, 0]), "b": g[:, 1]})
    assert model.report.gradients == (("b",),)
    assert error(model) < (3 * model.report.rmse) ** 2


def test_digital_payoff_is_fitted_as_if_it_had_no_gradients():
    x, rng = runs(1000)[0], np.random.default_rng(1)
    y = 1.0 * (rng.random(1000) < ndtr(3 * x[:, 0] - 1.5 + x[:, 1] / 20))
    with pytest.warns(hls.HLSWarning, match="by 'a' disagree.*So were those by 'b'.*digital"):
        model = of_data(x, y, np.zeros((1000, 2)))
    assert np.array_equal(model(X), of_data(x, y, None)(X))


def test_gradients_of_a_kinked_payoff_and_a_lognormal_input_pass_the_check():
    law = {"spot": scipy.stats.lognorm(0.3)}
    for seed in range(2):
        rng = np.random.default_rng(seed)
        spot, growth = rng.lognormal(0, 0.3, (2, 600))
        payoff, delta = np.maximum(spot * growth - 1, 0), growth * (spot * growth > 1)
        model = of_data(
            spot[:, None], payoff, delta, inputs=law, basis=hls.Polynomial(3), noise=None
        )
        assert model.report.gradients == (("spot",),)


def test_exact_gradients_need_few_points():
    x = runs(15)[0]
    model = of_data(
        x, mean(x), slopes(x), noise_std=0, basis=None, decoder={"name": "auto", "max_terms": 60}
    )
    assert error(model) < 1e-5


def test_runs_with_unknown_gradients_still_count():
    x, y, g = runs()
    g[::3, 0], g[1::7, 1] = np.nan, np.inf
    model = of_data(x, y, g)
    assert (model.report.failed, model.report.gradients) == (0, (("a", "b"),))
    g[5:, 1] = np.nan
    with pytest.warns(hls.HLSWarning, match="by 'b' were left out, as too few points"):
        assert of_data(x, y, g).report.gradients == (("a",),)


def test_other_decoders_say_that_they_leave_gradients_out():
    with pytest.warns(hls.HLSWarning, match="fits values only"):
        assert of_data(*runs(), decoder="plain").report.gradients == ()


def test_allocation_goes_where_gradients_are_precise():
    def lopsided(x, rng):
        noise = rng.standard_normal((2, len(x)))
        return x[:, 0] ** 2 + noise[0], 2 * x[:, 0] + noise[1] * np.where(x[:, 0] < 0.5, 0.3, 30)

    def share_on_the_left(oracle):
        options = {"budget": 4000, "n_points": 60, "noise": None, "rng": 0}
        options["basis"] = Functions(functions=lambda x: x ** np.arange(3), grid_size=1024)
        design = hls.fit(oracle, {"a": (0, 1)}, **QUICK | options).design
        return design.counts[design.points[:, 0] < 0.5].sum() / 4000

    credited = share_on_the_left(hls.BatchOracle(lopsided, gradients=True))
    assert abs(credited - 0.5) > 0.1 > abs(share_on_the_left(lambda x, r: lopsided(x, r)[0]) - 0.5)


def test_sobol_draws_and_gradients_work_together():
    def field(x, z):
        noise = np.exp(z[:, 0] / 2 - 0.125)
        return mean(x) * noise, slopes(x) * noise[:, None]

    model = hls.fit(hls.FieldOracle(field, 1, gradients=True), INPUTS, budget=2000, rng=0, **QUICK)
    assert model.report.gradients == (("a", "b"),)
    assert model.report.sobol_gain[0] > 3
    assert error(model) < (3 * model.report.rmse) ** 2 < 0.005
