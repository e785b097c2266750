import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hlsframework as hls
from hlsframework.problems import ishigami

pytestmark = pytest.mark.filterwarnings("ignore:.*identical replicates")
SQUARE = {"a": (-1, 1), "b": (-1, 1)}
METHODS = ["hls-0", "auto"]
QUADRATICS = {
    "name": "functions",
    "functions": lambda x: np.column_stack([x[:, 0] ** 0, x, x**2, x[:, 0] * x[:, 1]]),
    "grid_size": 4096,
}


def fit(simulate, inputs=SQUARE, degree=4, **options):
    defaults = {"budget": 2000, "method": "hls-0", "basis": hls.Polynomial(degree), "rng": 0}
    return hls.fit(simulate, inputs, **defaults | options)


def plane(x, rng=None):
    return x[:, 0] + 2 * x[:, 1]


def noisy_plane(x, rng):
    return plane(x) + 10 * rng.standard_normal(len(x))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (0, 1e-13), (1e9, 1)])
def test_statistics_do_not_depend_on_scale_or_offset(method, offset, scale):
    model = fit(lambda x, rng: offset + scale * plane(x), method=method, budget=300)
    assert isinstance(model.mean(), float)
    assert model.mean() == pytest.approx(offset, abs=1e-5 * scale)
    assert model.variance() / scale**2 == pytest.approx(5 / 3, rel=1e-5)
    assert_allclose([model.sobol().first, model.sobol().total], [[0.2, 0.8]] * 2, atol=1e-5)


@pytest.mark.parametrize(
    "options", [{}, {"method": "auto"}, {"method": "auto", "basis": None}, {"basis": QUADRATICS}]
)
@pytest.mark.parametrize("value", [7.0, 0.0])
def test_a_constant_has_no_variance_and_undefined_indices(options, value):
    model = fit(lambda x, rng: np.full(len(x), value), budget=300, **options)
    assert (model.mean(), model.variance()) == (pytest.approx(value), 0)
    with pytest.warns(hls.HLSWarning, match="undefined"):
        indices = model.sobol()
    assert np.isnan([indices.first, indices.total]).all()
    assert "undefined" in str(indices)


def test_inputs_of_wildly_different_sizes_get_their_shares():
    model = fit(lambda x, rng: 1e9 * x[:, 0] + 2e-9 * x[:, 1], [(1e-9, 3e-9), (1e9, 3e9)])
    assert_allclose([model.mean(), model.variance(), *model.sobol().first], [6, 5 / 3, 0.2, 0.8])


def test_discrete_inputs_have_exact_moments_and_a_constant_has_no_share():
    inputs = {"b": stats.bernoulli(0.5), "k": stats.randint(1, 4), "c": 1.5}
    model = fit(lambda x, rng: x[:, 0] + x[:, 1] ** 2, inputs)
    assert_allclose([model.mean(), model.variance()], [31 / 6, 401 / 36])
    assert model.sobol().total[2] == model.sobol().first[2] == 0


def test_the_variance_is_corrected_for_noise_in_the_coefficients():
    def many_planes(x, rng):
        return np.column_stack([noisy_plane(x, rng) for _ in range(200)])

    model = fit(many_planes, noise="constant")
    variances, (low, high) = model.variance(), model.variance_interval()
    # One estimate has a deviation of 0.65, so four standard errors are 0.2.
    assert np.mean(variances) == pytest.approx(5 / 3, abs=0.2)
    assert np.mean(np.sum(model.coefficients[1:] ** 2, axis=0)) > 2.2
    assert 0.88 <= np.mean((low < 5 / 3) & (high > 5 / 3)) < 1


def test_a_shrunk_fit_is_not_corrected_downwards():
    rng, variances = np.random.default_rng(0), []
    for _ in range(4):
        x = np.repeat(rng.uniform(-1, 1, (50, 2)), 160, axis=0)
        model = hls.fit_data(x, noisy_plane(x, rng), inputs=SQUARE, basis=hls.Polynomial(4))
        variances.append(model.variance())
        assert variances[-1] > np.sum(model.coefficients[1:] ** 2)
    # One estimate has a deviation of about 0.45, and this is three standard errors.
    assert np.mean(variances) == pytest.approx(5 / 3, abs=3 * 0.45 / 2)


def test_ishigami_has_its_closed_form_indices():
    model = hls.fit(ishigami.simulate, ishigami.inputs, budget=25_000, method="auto", rng=0)
    indices = model.sobol(level=0.999)
    exact = np.array([[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]])
    assert_allclose([indices.first, indices.total], exact, atol=0.02)
    low, high = np.stack([indices.first_interval, indices.total_interval], axis=1)
    assert ((low <= exact) & (exact <= high) & (high - low < 0.08)).all()


def test_groups_take_in_their_own_interactions_for_each_output():
    def simulate(x, rng):
        return np.column_stack([3 * x[:, 0] * x[:, 1] + 3 * x[:, 1] * x[:, 2], x[:, 2]])

    model = fit(simulate, dict.fromkeys("abc", (-1, 1)), degree=2)
    indices = model.sobol(groups={"pair": ["a", "b"], "rest": "c"})
    assert indices.names == ("pair", "rest")
    assert_allclose(indices.first, [[0.5, 0], [0, 1]], atol=1e-12)
    assert_allclose(indices.total, [[1, 0], [0.5, 1]], atol=1e-12)
    assert_allclose(model.variance(), [2, 1 / 3])
    assert model.sobol(groups=[["a", "c"]]).names == ("a + c",)


@pytest.mark.parametrize(
    ("groups", "message"), [([["A"]], "Did you mean 'a'"), ([[]], "no inputs"), ("a", "must list")]
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(hls.InputError, match=message):
        fit(plane).sobol(groups=groups)


def test_quasi_monte_carlo_agrees_with_the_exact_sums_on_the_same_runs():
    def simulate(x, rng):
        return plane(x) + 3 * x[:, 0] * x[:, 1] + 8 * rng.standard_normal(len(x))

    exact = fit(simulate, degree=2, method="erm")
    integrated = fit(simulate, basis=QUADRATICS, method="erm")
    assert_allclose(exact.design.means, integrated.design.means)
    # The correction is about 0.16, and its 128 draws leave an error of about 0.01.
    assert integrated.variance() == pytest.approx(exact.variance(), abs=0.03)
    assert_allclose(integrated.mean_interval(), exact.mean_interval(), atol=0.07)
    assert_allclose(integrated.variance_interval(), exact.variance_interval(), atol=0.2)
    for name, tolerance in [("first", 0.01), ("total", 0.01), ("total_interval", 0.04)]:
        assert_allclose(
            getattr(integrated.sobol(), name), getattr(exact.sobol(), name), atol=tolerance
        )


def test_dependent_inputs_have_moments_but_no_indices():
    law = hls.JointInputs(stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]]))
    model = fit(lambda x, rng: x.sum(axis=1), law, degree=2)
    assert model.variance() == pytest.approx(3.6, rel=1e-3)
    assert model.mean() == pytest.approx(0, abs=1e-3)
    with pytest.raises(hls.InputError, match="independent inputs"):
        model.sobol()


def test_intervals_allow_for_what_the_basis_misses():
    model = fit(lambda x, rng: x[:, 0] + x[:, 1] ** 2, degree=1, n_points=400)
    assert model.sobol().first[1] < 0.01
    assert model.sobol().first_interval[1][1] > 0.9 * (4 / 45) / (1 / 3 + 4 / 45)


def test_indices_of_mere_noise_draw_a_warning():
    with pytest.warns(hls.HLSWarning, match="noise"):
        fit(lambda x, rng: rng.standard_normal(len(x))).sobol()
