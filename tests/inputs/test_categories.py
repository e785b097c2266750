"""Categories, ranges and lists of values as inputs."""

import runpy

import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework.contracts import DecoderContext, resolve
from hlsframework.inputs.law import as_inputs

pytestmark = pytest.mark.filterwarnings("ignore:.*identical:hlsframework.HLSWarning")

EXACT = {"method": "hls-0", "basis": hls.Polynomial(2), "budget": 200, "rng": 0}
SHIFTS = np.array([0.0, 2.0, -1.0, 0.5, 3.0])


@pytest.mark.parametrize(
    ("entry", "labels", "atoms", "whole"),
    [
        (["lifo", "fifo"], ("lifo", "fifo"), [0, 1], True),
        ([False, True], (False, True), [0, 1], True),
        (np.array([True, False]), (True, False), [0, 1], True),
        (["auto", 2, 0.5], ("auto", 2, 0.5), [0, 1, 2], True),
        (hls.Choice(np.array([7, 3])), (7, 3), [0, 1], True),
        (range(1, 3), None, [1, 2], True),
        (range(9, 0, -4), None, [1, 5, 9], True),
        ([8, 1, 2, 4], None, [1, 2, 4, 8], True),
        ([1.0, 2.0, 4.0], None, [1, 2, 4], False),
    ],
)
def test_what_a_list_means(entry, labels, atoms, whole):
    inputs = as_inputs({"x": entry})
    (marginal,) = inputs.marginals
    assert repr(inputs.labels) == repr((labels,))  # which tells True from 1, and 7 from int64(7)
    assert (marginal.atoms.tolist(), marginal.integer) == (atoms, whole)
    assert marginal.categorical == (labels is not None)


def test_two_numbers_alone_stay_a_range():
    (marginal,) = as_inputs({"x": [3, 7]}).marginals
    assert (marginal.support, marginal.discrete, marginal.categorical) == ((3, 7), False, False)


@pytest.mark.parametrize("probabilities", [[1], [0.5, 0.6], [0, 1], [np.nan, 1], "ab"])
def test_probabilities_are_checked(probabilities):
    with pytest.raises(hls.InputError, match="probabilities must be"):
        hls.Choice([3, 7], probabilities)


def test_labels_are_known_as_tables_spell_them():
    (marginal,) = as_inputs({"x": ["a", True, 3, 0.1, "07"]}).marginals
    cells = [" a", "TRUE", np.True_, "3.0", 3.0, np.float32(0.1), "07", 7, None, "", np.nan]
    expected = [0, 1, 1, 2, 2, 3, 4, 4, np.nan, np.nan, np.nan]
    np.testing.assert_array_equal(marginal.positions(cells, "x"), expected)
    with pytest.raises(hls.InputError, match=r"'x' has no category 'A'.*'a', True, 3, 0.1, '07'"):
        marginal.positions(["a", "A"], "x")


def test_a_category_is_one_input_with_its_own_probabilities_and_keeps_its_labels(tmp_path):
    inputs = {"a": (0, 1), "zone": hls.Choice([7, "3", True, 0.5], [0.1, 0.2, 0.3, 0.4])}
    model = hls.fit(lambda x, rng: 6 * x[:, 0] + SHIFTS[x[:, 1].astype(int)], inputs, **EXACT)
    model.save(tmp_path / "model.hls")
    loaded = hls.load(tmp_path / "model.hls")
    assert repr(loaded.inputs.labels) == "(None, (7, '3', True, 0.5))"
    assert (loaded.mean(), loaded.variance()) == pytest.approx((3.3, 3 + 1.11))
    assert loaded.sobol().first == pytest.approx([3 / 4.11, 1.11 / 4.11])


def test_exported_code_tells_the_categories_apart(tmp_path):
    model = hls.fit(lambda x, rng: SHIFTS[x[:, 0].astype(int)], {"c": list("ebdac")}, **EXACT)
    (tmp_path / "model.py").write_text(model.export("python"))
    predict = runpy.run_path(tmp_path / "model.py")["predict"]
    assert np.ravel([predict([k]) for k in "ebdac"]) == pytest.approx(SHIFTS, abs=1e-9)


def test_a_hundred_uneven_categories_have_orthonormal_contrasts(build_space):
    chances = np.exp(np.random.default_rng(0).uniform(-10, 0, 100))
    chances /= chances.sum()
    space = build_space(hls.Polynomial(1), {"c": hls.Choice(range(100), chances)})
    values = space.evaluate(np.arange(100.0)[:, None])
    np.testing.assert_allclose(values.T * chances @ values, np.eye(100), atol=1e-10)


@pytest.mark.parametrize(
    ("basis", "size"),
    [
        (hls.Polynomial(1), 1 + 1 + 4 + 2),
        (hls.Polynomial(2), 8 + 1 + 4 + 2 + 4 * 2),
        (hls.Polynomial(2, "tensor"), 3 * 5 * 3),
        (hls.Polynomial(2, "hyperbolic"), 1 + 2 + 4 + 2),
        (hls.Polynomial(index_set=[[0, 0, 0], [3, 1, 0], [0, 1, 1]]), 1 + 4 + 4 * 2),
    ],
)
def test_every_contrast_has_degree_one(basis, size, build_space):
    space = build_space(basis, [(0, 1), list("abcde"), list("xyz")])
    assert len(np.unique(space.indices, axis=0)) == space.size == size


@pytest.mark.parametrize("basis", [hls.Polynomial(3), hls.Polynomial(index_set=[[1] * 40])])
def test_too_many_contrasts_are_refused_before_they_are_listed(basis, build_space):
    with pytest.raises(hls.InputError, match="limit is 8,000"):
        build_space(basis, [hls.Choice(range(100))] * 40)


def decoded(decoder, basis, labels, order, build_space):
    """The fit of fixed runs, and its values, with category k listed in place ``order[k]``."""
    rng = np.random.default_rng(0)
    a, category = rng.random(300), np.arange(300) % 5
    means = SHIFTS[category] + np.sin(3 * a) * (1 + (category == 3)) + rng.normal(0, 0.1, 300)
    inputs, points = {"a": (0, 1), "c": labels}, np.column_stack([a, np.array(order)[category]])
    context = DecoderContext(
        inputs=as_inputs(inputs),
        space=build_space(basis, inputs),
        points=points,
        weights=np.ones(300),
        counts=np.ones(300, dtype=int),
        means=means,
        noise_std=np.full(300, 0.1),
        variances=np.full(300, 0.01),
        fold_means=np.array([means, means]),
        fold_variances=np.full((2, 300), 0.02),
    )
    fit = resolve("decoder", decoder).decode(context)
    return fit, (fit.space or context.space).evaluate(points) @ fit.coefficients


def test_the_fit_depends_on_neither_the_order_nor_the_spelling_of_the_labels(build_space):
    def values(labels, order):
        return decoded("auto", hls.Polynomial(), list(labels), order, build_space)[1]

    first = values("abcde", range(5))
    np.testing.assert_allclose(values("dbeac", [3, 1, 4, 0, 2]), first, atol=1e-9)
    # Other spellings rotate the contrasts. That may move the fit by a small part of its error,
    # which is about 0.025.
    assert np.std(values("cdaeb", range(5)) - first) < 0.0025


def test_five_categories_that_differ_by_a_shift_cost_little_more_than_one():
    # About seven terms become eleven, so the ratio should be near sqrt(11 / 7) = 1.25.
    def error(count, seed):
        def mean(x):
            return np.sin(3 * x[:, 0]) + x[:, 0] * x[:, 1] + SHIFTS[x[:, 2].astype(int)]

        inputs = {"a": (0, 1), "b": (1, 2), "c": list("abcde")[:count]}
        noisy = lambda x, rng: rng.normal(mean(x), 0.2)  # noqa: E731
        model = hls.fit(noisy, inputs, budget=2000, rng=seed, families=["polynomial"])
        points = model.inputs.sample(1024, np.random.default_rng(0))
        return np.mean((model(points) - mean(points)) ** 2)

    one, five = (np.sqrt(np.mean([error(count, seed) for seed in range(8)])) for count in (1, 5))
    assert five < 1.5 * one


def test_a_table_of_samples_and_a_domain_take_categories(tmp_path):
    pandas = pytest.importorskip("pandas")
    a = stats.uniform.rvs(size=60, random_state=0)
    frame = pandas.DataFrame({"a": a, "size": np.where(a > 0.5, "large", "small"), "on": a < 0.2})
    frame["zone"] = pandas.Categorical([3, 7] * 30)
    sampled = hls.SampledInputs(frame)
    assert sampled.labels == (None, ("large", "small"), (False, True), (3, 7))
    domain = hls.Domain({"a": (0, 1), "size": ["large", "small"]}, lambda x: x[:, 0] > x[:, 1] / 2)
    for law, mean in [(sampled, np.mean(a <= 0.5)), (domain, 1 / 3)]:
        hls.fit(lambda x, rng: x[:, 1], law, **EXACT).save(tmp_path / "model.hls")
        model = hls.load(tmp_path / "model.hls")
        assert model.inputs.labels == law.labels
        assert model.mean() == pytest.approx(mean, abs=1e-3)
        between = law.sample(1, np.random.default_rng(0))
        between[0, 1] = 0.5
        assert not law.contains(between)[0]


def test_a_slip_among_sampled_numbers_is_not_taken_for_a_category():
    with pytest.raises(hls.InputError, match="'a' has 'n/a' among numbers"):
        hls.SampledInputs({"a": [*range(20), "n/a"]})
