"""The noise estimates, and the bias that weighting by them must not bring."""

import numpy as np
import pytest

import hlsframework as hls
from hlsframework._threads import one_thread
from hlsframework.fitting.moderation import estimate_noise
from hlsframework.problems import rare
from hlsframework.runs.moments import Moments


def noise_of(points, runs):
    """From `runs` of shape (m, 2, k): k in each fold."""
    sizes = np.full(runs.shape[:2], runs.shape[2])
    return estimate_noise(points, Moments.of_groups(runs.reshape(-1, 1), sizes), 0)


@pytest.mark.parametrize("slope", [0, 1.5])
def test_two_runs_a_point_give_the_noise_function(slope):
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (1000, 3))
    std = np.exp(slope * points[:, 1])
    noise = noise_of(points, std[:, None, None] * rng.standard_normal((1000, 2, 1)))
    assert np.std(np.log(noise.variance / std**2)) < 0.2  # one point's own runs give 2.2
    assert np.mean(noise.variance / std**2) == pytest.approx(1, abs=0.15)


def test_many_runs_show_noise_that_no_smooth_function_could():
    rng = np.random.default_rng(0)
    std = rng.choice([1.0, 5.0], 200)
    runs = std[:, None, None] * rng.standard_normal((200, 2, 200))
    noise = noise_of(rng.uniform(-1, 1, (200, 2)), runs)
    np.testing.assert_allclose(np.sqrt(noise.variance), std, rtol=0.2)


def test_rare_events_count_in_full_under_the_crossed_weights():
    rng = np.random.default_rng(0)
    weighted, plain = [], []
    for _ in range(30):
        runs = (rng.random((300, 2, 20)) < 0.004).astype(float)
        with one_thread():
            weights = 1 / noise_of(rng.uniform(-1, 1, (300, 2)), runs).crossed.T
        weighted.append(np.average(runs.mean(axis=2), weights=weights))
        plain.append(runs.mean())
    assert np.mean(weighted) / np.mean(plain) == pytest.approx(1, abs=0.04)


@pytest.mark.filterwarnings("ignore:The basis does not fit")
@pytest.mark.parametrize("method", ["auto", "hls-1", "hls-2"])
def test_points_with_no_event_do_not_pull_a_probability_to_zero(method):
    def simulate(x, rng):
        return (rng.random(len(x)) < 0.02 + 0.2 * x[:, 0]).astype(float)

    options = {"budget": 800, "n_points": 200, "pilot": 4 if method == "auto" else 2}
    fits = (
        hls.fit(simulate, [(0, 1)], method=method, basis=hls.Polynomial(1), rng=seed, **options)
        for seed in range(20)
    )
    means = [model.mean() for model in fits]
    assert np.mean(means) == pytest.approx(0.12, abs=3.5 * np.std(means) / np.sqrt(20))


def test_the_floor_for_unseen_events_is_not_reported_as_noise():
    check = hls.fit(rare.simulate, rare.inputs, budget=rare.budget, rng=0).validate()
    assert check.noise_rmse == pytest.approx(check.rmse, rel=0.3)


def test_an_event_that_was_never_seen_draws_a_warning():
    def simulate(x, rng):
        return np.column_stack([rng.random(len(x)), rng.random(len(x)) < 1e-9])

    with pytest.warns(hls.HLSWarning, match="All 300 runs gave 0 for output 2.* 1 in 100 runs"):
        hls.fit(simulate, [(0, 1)], budget=300, rng=0)


def test_skewed_noise_does_not_bias_the_fit():
    rng = np.random.default_rng(0)
    x, gaps = np.repeat(np.linspace(0, 1, 100), 8), []
    for _ in range(15):
        y = rng.lognormal(-0.5, 1, len(x))
        gaps.append(hls.fit_data(x, y, basis=hls.Polynomial(1)).mean() - y.mean())
    assert abs(np.mean(gaps)) < 0.02  # weighting each point by its own spread gives -0.3


@pytest.mark.parametrize("seed", range(4))
def test_a_lone_replicate_does_not_set_the_noise_level(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (600, 2))[[*range(600), 0]]
    y = x[:, 0] ** 2 + 0.3 * rng.standard_normal(601)
    model = hls.fit_data(x, y, basis=hls.Polynomial(3), decoder="plain")
    assert model.report.rmse == pytest.approx(0.3 * np.sqrt(10 / 600), rel=0.2)


def test_counts_bounded_below_are_never_negative_even_after_loading(tmp_path):
    def simulate(x, rng):
        return rng.poisson(10 * np.maximum(x[:, 0], 0) ** 2)

    model = hls.fit(simulate, [(-1, 1)], budget=2000, projector=hls.Shape(lower=0), rng=0)
    model.save(tmp_path / "counts.hls")
    x = np.linspace(-1, 1, 100_001)
    values = hls.load(tmp_path / "counts.hls")(x)
    assert values.min() >= 0
    assert np.mean((values - 10 * np.maximum(x, 0) ** 2) ** 2) < 0.03
