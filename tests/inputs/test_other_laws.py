"""Other libraries' laws, heavy tails, values rounded at a bound, and laws in a damaged file."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework.components.bases.univariate import Univariate, univariate_polynomials
from hlsframework.inputs import restore_inputs
from hlsframework.inputs.heavy_tails import infinite_variance_warnings
from hlsframework.inputs.law import as_inputs

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")


def assert_same_law(given, expected):
    (ours, theirs), unit = as_inputs([given, expected]).marginals, np.linspace(0.001, 0.999, 98)
    np.testing.assert_allclose(ours.quantile(unit), theirs.quantile(unit), rtol=1e-6)
    assert (ours.discrete, ours.integer) == (theirs.discrete, theirs.integer)
    assert ours.support == pytest.approx(theirs.support, abs=1e-7)
    options = {"method": "hls-0", "basis": hls.Polynomial(8), "budget": 100, "rng": 0}
    model = hls.fit(lambda x, rng: x[:, 0], [given], **options)
    assert (model.mean(), model.variance()) == pytest.approx(expected.stats(), rel=1e-3)


def test_anything_with_a_quantile_function_is_a_law():
    assert_same_law(SimpleNamespace(ppf=lambda p: -np.log1p(-p)), stats.expon())


@pytest.mark.parametrize(
    ("library", "family", "parameters", "expected"),
    [
        ("chaospy", "Normal", (1, 2), stats.norm(1, 2)),
        ("chaospy", "Uniform", (1, 2), stats.uniform(1, 1)),
        ("chaospy", "LogNormal", (0, 0.5), stats.lognorm(0.5)),
        ("chaospy", "Binomial", (5, 0.3), stats.binom(5, 0.3)),
        ("openturns", "Normal", (1, 2), stats.norm(1, 2)),
        ("openturns", "Triangular", (0, 1, 4), stats.triang(0.25, 0, 4)),
        ("openturns", "LogNormal", (0, 0.5), stats.lognorm(0.5)),
        ("openturns", "Binomial", (5, 0.3), stats.binom(5, 0.3)),
    ],
)
def test_another_librarys_law_is_the_same_as_scipys(library, family, parameters, expected):
    assert_same_law(getattr(pytest.importorskip(library), family)(*parameters), expected)


def test_another_librarys_joint_law_gives_all_inputs_if_they_are_independent():
    chaospy, ot = map(pytest.importorskip, ("chaospy", "openturns"))
    named = ot.JointDistribution([ot.Normal(), ot.Uniform(1, 2)])
    named.setDescription(["load", "gap"])
    for law, names in [
        (named, ("load", "gap")),
        (chaospy.J(chaospy.Normal(), chaospy.Uniform(1, 2)), ("x1", "x2")),
    ]:
        inputs = as_inputs(law)
        assert (inputs.names, inputs.marginals[1].support) == (names, (1, 2))
        with pytest.raises(hls.InputError, match="'a' is a law of 2 variables"):
            as_inputs({"a": law})
    covariance = [[1, 0.5], [0.5, 1]]
    for law in (
        chaospy.MvNormal([0, 0], covariance),
        ot.Normal([0, 0], ot.CovarianceMatrix(covariance)),
    ):
        with pytest.raises(hls.InputError, match="SampledInputs"):
            as_inputs(law)
    assert hls.SampledInputs(law.getSample(100)).dimension == 2


@pytest.mark.parametrize(
    ("law", "function", "infinite"),
    [
        (stats.cauchy(), lambda x: x, True),
        (stats.t(2), lambda x: x, True),
        (stats.t(5), lambda x: x**3, True),
        (stats.pareto(1.5), lambda x: x, True),
        (stats.t(3), lambda x: x, False),
        (stats.cauchy(), np.arctan, False),
        (stats.cauchy(), lambda x: 0 * x, False),
    ],
)
def test_an_infinite_variance_is_told_from_a_finite_one(law, function, infinite):
    def simulate(x, rng):
        return function(x[:, 1]) + x[:, 0] + rng.normal(0, 0.1, len(x))

    options = {"method": "hls-0", "basis": hls.Polynomial(4), "budget": 400, "n_points": 200}
    model = hls.fit(simulate, {"a": (0, 1), "shock": law}, rng=0, **options)
    means = model.design.means.reshape(-1, 1)
    found = infinite_variance_warnings(model.inputs, model.design.points, means, ["y"])
    assert ["'shock'" in text for text in found] == [True] * infinite


@pytest.mark.parametrize(
    ("law", "inside", "outside"),
    [
        ((0.1, 0.3), np.float32(0.3), 0.30001),
        ((-np.pi, np.pi), -3.141593, -3.1417),
        (stats.beta(2, 2, 0.1, 0.2), np.float32(0.3), 0.30001),
        ([0.1, 0.2, 0.3], np.float32(0.3), 0.29999),
        ((1e9, 1e9 + 1), 1e9 + 1, 1e9 + 1.01),
        (range(10**6, 10**6 + 9), 10**6, 10**6 + 0.5),
    ],
)
def test_a_value_outside_by_rounding_alone_is_inside(law, inside, outside):
    assert as_inputs([law]).contains(np.array([[inside], [outside]], float)).tolist() == [
        True,
        False,
    ]


def state_of(kind):
    """A law's state, and the part of it that holds its numbers."""
    marginals = {
        "uniform": (0, 1),
        "normal": stats.norm(),
        "listed": [1, 2, 4],
        "labels": ["a", "b"],
    }
    if kind in marginals:
        state = as_inputs([marginals[kind]]).state()
        return state, state["marginals"][0]
    if kind == "sampled":
        return (state := hls.SampledInputs({"c": ["a", "b"]}).state()), state
    laws = {
        "joint": stats.multivariate_normal([0, 0]),
        "student": stats.multivariate_t([0, 0], df=5),
        "dirichlet": stats.dirichlet([1, 2]),
    }
    return (state := hls.JointInputs(laws[kind]).state()), state["parameters"]


@pytest.mark.parametrize(
    ("kind", "damage"),
    [
        ("uniform", {"low": 2.0}),
        ("uniform", {"high": np.nan}),
        ("uniform", {"kind": "other"}),
        ("normal", {"parameters": [0, -1]}),
        ("normal", {"values": np.zeros(3)}),
        ("normal", {"support": [1, -1]}),
        ("listed", {"atoms": [1, 4, 2]}),
        ("listed", {"probabilities": [1, 1, 1]}),
        ("labels", {"labels": ["a", "a"]}),
        ("labels", {"labels": ["a", "b", "c"]}),
        ("sampled", {"samples": [[0], [2]]}),
        ("joint", {"covariance": [[1, 2], [2, 1]]}),
        ("student", {"freedom": -1}),
        ("dirichlet", {"alpha": [1, np.nan]}),
    ],
)
def test_a_saved_law_passes_over_unknown_keys_and_refuses_nonsense(kind, damage):
    state, numbers = state_of(kind)
    state["later"] = numbers["later"] = 1
    assert restore_inputs(state).names == tuple(state["names"])
    numbers.update(damage)
    with pytest.raises(ValueError, match=r"\w") as caught:
        restore_inputs(state)
    assert not isinstance(caught.value, hls.HLSError)  # so that `load` says which file is damaged


@pytest.mark.parametrize("damage", [{"scale": 0}, {"norms": [1]}, {"transform": "score"}])
def test_saved_polynomials_pass_over_unknown_keys_and_refuse_nonsense(damage):
    (marginal,) = as_inputs([(0, 1)]).marginals
    state = univariate_polynomials(marginal).state() | {"later": 1}
    assert Univariate.restore(state, marginal).max_degree == 256
    with pytest.raises(ValueError, match=next(iter(damage))):
        Univariate.restore(state | damage, marginal)
