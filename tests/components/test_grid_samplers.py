import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework.contracts import BasisContext, SamplerContext, resolve
from hlsframework.contracts.spaces import condition_number
from hlsframework.inputs.law import as_inputs


def draw(sampler, basis, n_points, *, law=(-1, 1), max_points=10**6, seed=0):
    inputs, rng = as_inputs([law]), np.random.default_rng(seed)
    space = resolve("basis", basis).build(BasisContext(inputs=inputs, budget=1000, rng=rng))
    context = SamplerContext(
        inputs=inputs, space=space, n_points=n_points, max_points=max_points, rng=rng
    )
    return space, resolve("sampler", sampler).sample(context)


def test_discretized_points_follow_the_christoffel_law():
    _, sample = draw("discretized", hls.Polynomial(1), 5000)
    x = sample.points[:, 0]
    assert stats.kstest(x, lambda x: (x + x**3 + 2) / 4).pvalue > 0.01
    np.testing.assert_allclose(sample.weights, 2 / (1 + 3 * x**2), rtol=1e-4)


def test_discretized_reaches_the_tails_of_an_unbounded_input():
    space, sample = draw("discretized", hls.Polynomial(25), 3000, law=stats.norm())
    assert condition_number(space, sample.points, sample.weights) < 1.5


def test_points_where_every_function_vanishes_are_rare_and_rightly_weighted():
    basis = {"name": "functions", "functions": lambda x: np.maximum(x[:, 0], 0)}
    _, sample = draw({"name": "discretized", "draws": "sobol"}, basis, 4096)
    empty = sample.points[:, 0] < 0
    assert 0 < empty.mean() < 0.04
    assert np.mean(sample.weights * empty) == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("inner", ["discretized", "exact", "reference"])
def test_boosting_any_sampler_adds_points_until_the_target_is_met(inner):
    sampler = {"name": "boosted", "sampler": inner, "condition": 1.5}
    space, sample = draw(sampler, hls.Polynomial(9), 10)
    weighted = space.evaluate(sample.points) * np.sqrt(sample.weights[:, None])
    assert 10 < len(weighted) < 500
    assert np.linalg.cond(weighted) <= 1.5


def test_the_best_of_many_samples_beats_one():
    def condition(tries, seed):
        sampler = {"name": "boosted", "sampler": "reference", "tries": tries, "condition": np.inf}
        space, sample = draw(sampler, hls.Polynomial(5), 15, seed=seed)
        assert len(sample.points) == 15
        return condition_number(space, sample.points, sample.weights)

    assert condition(50, 0) < np.quantile([condition(1, seed) for seed in range(1, 21)], 0.2)


def test_boosting_stops_at_the_budget_and_says_so():
    with pytest.warns(hls.HLSWarning, match="Boosting stopped at 30 points"):
        draw({"name": "boosted", "condition": 1.01}, hls.Polynomial(9), 12, max_points=30)


def test_boosting_leaves_fixed_points_alone():
    fixed = {"name": "fixed", "points": [0.1, 0.2, 0.3]}
    _, sample = draw({"name": "boosted", "sampler": fixed}, hls.Polynomial(2), 20)
    assert sample.points.ravel().tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("option", [{"condition": 1}, {"tries": 0}, {"sampler": "exat"}])
def test_bad_boosting_options_are_refused(option):
    with pytest.raises(hls.InputError, match=next(iter(option))):
        resolve("sampler", {"name": "boosted"} | option)
