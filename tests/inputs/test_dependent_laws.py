import pickle

import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework.contracts import BasisContext, GradedSpace, ProductSpace

NORMAL = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])
TABLE = NORMAL.rvs(400, random_state=0)
LAWS = {
    "normal": lambda: hls.JointInputs(NORMAL, names=["a", "b"]),
    "dirichlet": lambda: hls.JointInputs(stats.dirichlet([1, 1, 2])),
    "multinomial": lambda: hls.JointInputs(stats.multinomial(10, [0.2, 0.3, 0.5])),
    "table": lambda: hls.SampledInputs({"a": TABLE[:, 0], "b": TABLE[:, 1]}),
    "disc": lambda: hls.Domain([(-1, 1), (-1, 1)], lambda x: np.sum(x**2, axis=1) < 1),
    "half plane": lambda: hls.Domain([stats.norm(), stats.norm()], lambda x: x[:, 0] < x[:, 1]),
}
# The mean and variance of the sum of the first two inputs, and the terms of degree 3.
EXACT = {
    "normal": (0, 3.6, 10),
    "dirichlet": (0.5, 0.05, 10),
    "multinomial": (5, 2.5, 10),
    "table": (TABLE.sum(axis=1).mean(), TABLE.sum(axis=1).var(), 10),
    "disc": (0, 0.5, 10),
    "half plane": (0, 2, 10),
}


def build(inputs, degree, budget=1000):
    context = BasisContext(inputs=inputs, budget=budget, rng=np.random.default_rng(0))
    return hls.Polynomial(degree).build(context)


@pytest.mark.filterwarnings("ignore:.*identical replicates")
@pytest.mark.parametrize("name", LAWS)
def test_a_fit_has_the_moments_of_the_true_law_and_survives_a_file(name, tmp_path):
    inputs, (mean, variance, n_terms) = LAWS[name](), EXACT[name]
    basis = hls.Polynomial(3)
    model = hls.fit(
        lambda x, rng: x[:, 0] + x[:, 1], inputs, budget=300, method="hls-0", basis=basis, rng=0
    )
    assert model.report.n_terms == n_terms
    assert inputs.contains(model.design.points).all()
    tolerance = 0.02 if name == "multinomial" else 0.005  # that one is a table of 65,536 draws
    assert model.coefficients[0] == pytest.approx(mean, abs=tolerance)
    assert np.sum(model.coefficients[1:] ** 2) == pytest.approx(variance, rel=tolerance)
    model.save(tmp_path / "model.hls")
    points = inputs.sample(50, np.random.default_rng(0))
    for copy in (hls.load(tmp_path / "model.hls"), pickle.loads(pickle.dumps(model))):
        assert type(copy.inputs) is type(inputs)
        np.testing.assert_allclose(copy(points), points[:, 0] + points[:, 1], atol=1e-8)
        assert copy.variance() == pytest.approx(variance, rel=0.02)


def test_polynomials_are_orthonormal_under_a_correlated_normal_law_at_high_degree():
    space = build(hls.JointInputs(NORMAL), 10)
    assert isinstance(space, GradedSpace)
    assert not isinstance(space, ProductSpace)
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    scores = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    values = space.evaluate(scores @ np.linalg.cholesky(NORMAL.cov).T)
    gram = values.T * np.outer(weights, weights).ravel() / (2 * np.pi) @ values
    np.testing.assert_allclose(gram, np.eye(66), atol=0.01)
    assert not np.tril(space.transform, -1).any()


def test_derivatives_match_differences():
    space, step = build(LAWS["table"](), 4), np.array([0, 1e-5])
    slope = (space.evaluate(TABLE + step) - space.evaluate(TABLE - step)) / 2e-5
    np.testing.assert_allclose(space.derivative(TABLE, 1), slope, atol=1e-6)


def test_a_student_law_keeps_its_tails():
    inputs = hls.JointInputs(stats.multivariate_t([1, 0], [[4, 1], [1, 1]], df=3))
    points = inputs.sample(4096, np.random.default_rng(0), draws="independent")
    assert stats.kstest(points.sum(axis=1), stats.t(3, 1, 7**0.5).cdf).pvalue > 0.01


def test_the_default_degree_suits_a_small_table():
    assert 10 < build(LAWS["table"](), None, budget=10**6).size <= len(TABLE) / 5


def test_a_column_that_spans_orders_of_magnitude_is_fitted_in_its_logarithm(tmp_path):
    table = np.column_stack([np.exp(2 * TABLE[:, 0]), TABLE[:, 1]])
    options = {"budget": 13, "method": "hls-0", "basis": hls.Polynomial(1), "noise_std": 0}
    inputs = hls.SampledInputs(table)
    model = hls.fit(lambda x, rng: np.log(x[:, 0]) + x[:, 1], inputs, rng=0, **options)
    model.save(tmp_path / "model.hls")
    np.testing.assert_allclose(hls.load(tmp_path / "model.hls")(table), TABLE @ [2, 1], atol=1e-9)


def test_a_loaded_domain_knows_its_box_and_points_of_its_region():
    domain = LAWS["disc"]()
    loaded, points = hls.Domain.restore(domain.state()), np.array([[0, 0], [0.9, 0.9], [2, 0]])
    assert domain.contains(points).tolist() == [True, False, False]
    assert loaded.contains(points).tolist() == [True, True, False]
    assert domain.contains(loaded.sample(1000, np.random.default_rng(0))).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hls.Domain([(0, 1)], lambda x: x[:, 0] > 2), "Shrink the box"),
        (lambda: hls.Domain([(0, 1)], lambda x: x[:, 0] - 0.5), "boolean for each"),
        (lambda: hls.Domain([(0, 1)] * 2, lambda x: x[0] < x[1]), "boolean for each"),
        (lambda: hls.SampledInputs({"a": [1, 2], "b": [1, np.nan]}), "'b' is NaN"),
        (lambda: hls.SampledInputs({"a": [1, 2], "b": [1]}), "as many"),
        (lambda: hls.SampledInputs(TABLE, names=["a", "a"]), "2 distinct names"),
        (lambda: hls.JointInputs(stats.multivariate_normal), "parameters"),
        (lambda: hls.JointInputs(stats.wishart(3, np.eye(2))), "matrix"),
        (lambda: hls.Study(NORMAL, budget=100), "JointInputs"),
    ],
)
def test_a_bad_law_is_refused_with_the_mend(make, message):
    with pytest.raises(hls.InputError, match=message):
        make()
