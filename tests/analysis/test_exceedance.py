import numpy as np
import pytest
import scipy

import hlsframework as hls

X = np.random.default_rng(0).random(1000).repeat(4)
GRID = np.linspace(0.02, 0.98, 49)
LINEAR = {"inputs": {"a": (0, 1)}, "basis": hls.Polynomial(2), "decoder": "plain"}


def assert_near(model, truth, **event):
    """To 0.03 in root mean square, with intervals that hold and say something."""
    assert np.sqrt(np.mean((model.probability(GRID, **event) - truth) ** 2)) < 0.03
    low, high = model.probability_interval(GRID, level=0.99, **event)
    assert np.mean((low - 1e-3 <= truth) & (truth <= high + 1e-3)) >= 0.85
    assert np.mean(high - low) < 0.2


@pytest.fixture(scope="module")
def skewed():
    return hls.fit_data(X, np.random.default_rng(1).exponential(1 + 2 * X), **LINEAR)


def test_skewed_noise_is_not_taken_for_normal(skewed):
    assert_near(skewed, np.exp(-2 / (1 + 2 * GRID)), above=2)
    assert_near(skewed, 1 - np.exp(-0.1 / (1 + 2 * GRID)), below=0.1)


def test_an_event_that_no_run_showed_is_unlikely_but_not_ruled_out(skewed):
    low, high = skewed.probability_interval({"a": 0.5}, above=1e6)
    assert low < skewed.probability({"a": 0.5}, above=1e6) < 1 / len(X) < high < 0.02


def test_noise_of_one_law_is_learnt_from_all_the_runs():
    """From all 667 runs, the mean's error costs 0.025 and the residuals' law 0.018.

    Only some 60 lie near each threshold, and they alone would err by about 0.06.
    """
    x, scores = X[::6], np.linspace(-1, 1, 9)
    y = np.random.default_rng(4).normal(x, 0.03)
    model = hls.fit_data(x, y, **LINEAR)
    found = [model.probability(t + 0.03 * scores, above=t) for t in (0.2, 0.35, 0.5, 0.65, 0.8)]
    assert np.sqrt(np.mean((found - scipy.stats.norm.cdf(scores)) ** 2)) < 0.04


def test_a_count_is_above_a_whole_number_from_halfway_to_the_next():
    y = np.rint(np.random.default_rng(5).normal(12 * X[::4], 2))
    model, means = hls.fit_data(X[::4], y, **LINEAR), np.linspace(5.5, 7.5, 5)
    truth = scipy.stats.norm.sf(6.5, means, 2)
    found = model.probability(means / 12, above=6)
    assert found == pytest.approx(truth, abs=0.05)
    assert model.probability(means / 12, above=6.9) == pytest.approx(found)  # the same event


def test_noise_whose_shape_changes_is_followed():
    rng = np.random.default_rng(2)
    y = rng.normal((rng.random(len(X)) < 0.2 + 0.6 * X) * (1 + X), 0.02)
    truth = (0.2 + 0.6 * GRID) * scipy.stats.norm.sf(1.5, 1 + GRID, 0.02)
    assert_near(hls.fit_data(X, y, **LINEAR), truth, above=1.5)


def test_a_threshold_that_runs_can_equal_is_strict():
    model = hls.fit_data(X, np.random.default_rng(3).poisson(0.2 + 3 * X), **LINEAR)
    assert_near(model, 1 - np.exp(-0.2 - 3 * GRID), above=0)
    assert_near(model, np.exp(-0.2 - 3 * GRID), below=1)
    assert_near(model, 0 * GRID, below=0)


def test_outputs_with_no_noise_give_a_step():
    model = hls.fit_data(X[:400], {"line": X[:400], "flat": np.zeros(400)}, **LINEAR)
    assert model.probability([0.3, 0.7], above=0.5, output="line") == pytest.approx(
        [0, 1], abs=0.01
    )
    assert model.probability(0.3, above=0, output="flat") < 0.02


def test_a_model_of_means_or_of_few_runs_says_what_it_lacks():
    means = hls.fit_data(GRID, GRID, counts=10, noise_std=1, **LINEAR)
    with pytest.raises(hls.InputError, match="needs single runs"):
        means.probability(0.5, above=1)
    with pytest.raises(hls.InputError, match="at least 30 single runs"):
        hls.fit_data(GRID[::2], GRID[::2], noise_std=1, **LINEAR).probability(0.5, above=1)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({}, "either above or below"),
        ({"above": 1, "below": 2}, "either above or below"),
        ({"above": np.nan}, "one finite number"),
        ({"above": 1, "output": "z"}, "no output named 'z'"),
    ],
)
def test_a_bad_request_names_its_cause(skewed, event, message):
    with pytest.raises(hls.InputError, match=message):
        skewed.probability(0.5, **event)
