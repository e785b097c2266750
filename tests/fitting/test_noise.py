"""The noise estimates, and the bias that weighting by them must not bring."""

import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework._threads import one_thread
from hlsframework.contracts import as_inputs
from hlsframework.fitting.noise import first_noise
from hlsframework.fitting.output_runs import by_output
from hlsframework.fitting.recipe import make_recipe
from hlsframework.problems import rare
from hlsframework.runs.moments import Moments, Observations


def noise_of(points, runs):
    """From `runs` of shape (m, 2, k): k in each fold."""
    sizes = np.full(runs.shape[:2], runs.shape[2])
    data = Observations(points, np.ones(len(points)), Moments.of_groups(runs.reshape(-1, 1), sizes))
    recipe = make_recipe(as_inputs([(-1, 1)] * points.shape[1]), budget=runs.size)
    return first_noise(by_output(recipe, data)[0], rough=False)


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

    options = {"budget": 4000, "n_points": 1000, "pilot": 4 if method == "auto" else 2}
    fits = [
        hls.fit(simulate, [(0, 1)], method=method, basis=hls.Polynomial(1), rng=seed, **options)
        for seed in range(4)
    ]
    # The standard error of a plain mean of the fitted runs, each of mean variance 0.102.
    error = np.sqrt(0.102 / sum(model.design.counts.sum() for model in fits))
    assert np.mean([model.mean() for model in fits]) == pytest.approx(0.12, abs=3.5 * error)


def test_the_floor_for_unseen_events_is_not_reported_as_noise():
    check = hls.fit(
        rare.simulate, rare.inputs, budget=8000, basis=hls.Polynomial(4), rng=0
    ).validate()
    assert check.noise_rmse == pytest.approx(check.rmse, rel=0.3)


def test_an_event_that_was_never_seen_draws_a_warning():
    def simulate(x, rng):
        return np.column_stack([rng.random(len(x)), rng.random(len(x)) < 1e-9])

    with pytest.warns(hls.HLSWarning, match="All 300 runs gave 0 for output 2.* 1 in 100 runs"):
        hls.fit(simulate, [(0, 1)], budget=300, basis=hls.Polynomial(1), decoder="plain", rng=0)


def test_skewed_noise_does_not_bias_the_fit():
    rng = np.random.default_rng(0)
    x, gaps = np.repeat(np.linspace(0, 1, 300), 8), []
    for _ in range(5):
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
    assert min(values.min(), model(x).min()) >= 0
    assert np.mean((values - 10 * np.maximum(x, 0) ** 2) ** 2) < 0.03


def sojourn(x, rng):
    """The mean time in an M/M/1 queue of customers 21 to 120, by Lindley's recursion."""
    wait, total = np.zeros((2, len(x)))
    for customer in range(120):
        stay = wait + rng.exponential(1 / x[:, 1])
        total += stay * (customer >= 20)
        wait = np.maximum(stay - rng.exponential(1 / x[:, 0]), 0)
    return total / 100


@pytest.mark.parametrize("seed", [0, 2])
def test_the_noise_of_a_queue_near_full_load_is_not_taken_for_misfit(seed):
    model = hls.fit(sojourn, [(0.5, 3), (1.5, 5)], budget=1000, rng=seed)
    assert 4.8 / 1.5 < model.noise_std([2.8, 1.7]) < 4.8 * 1.5
    low, high = model.interval([1, 4], level=0.99)
    assert 0.28 < low < 1 / 3 < high < 0.39


def test_replicates_are_spread_over_the_inputs_in_every_round():
    with hls.Study([(0, 1)] * 2, budget=1000, families=["polynomial"], rng=0) as study:
        while batch := study.ask():
            points, counts = np.unique(batch.points, axis=0, return_counts=True)
            quadrants = (points[counts > 1] > 0.5) @ [1, 2]
            assert np.bincount(quadrants, minlength=4).min() >= 2
            study.tell(
                batch, np.abs(batch.points[:, 0] - 0.3) + batch.rng.normal(0, 0.01, len(batch))
            )


def test_noise_that_follows_the_mean_is_learnt_as_a_function_of_the_mean():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (800, 4))
    mean = 1 + (x @ [1, 1, -1, 1]) ** 2
    y = mean * rng.gamma(400, 1 / 400, len(x))

    def error(noise):
        model = hls.fit_data(x, y, basis=hls.Polynomial(2), decoder="plain", noise=noise)
        return np.std(np.log(model.noise_std(x) / mean))

    assert error("auto") < 0.7 * error("inputs") < 0.7 * error("constant")


@pytest.mark.parametrize("options", [{}, {"method": "hls-1", "basis": hls.Polynomial(4)}])
def test_rare_large_runs_count_in_the_mean_and_are_pointed_out(options):
    def simulate(x, rng):
        mean = np.sin(3 * x[:, 0]) + x[:, 0] * x[:, 1]
        return rng.normal(mean, 0.1) + 1000 * (rng.random(len(x)) < 1e-3)

    with pytest.warns(hls.HLSWarning, match="A few runs carry the mean"):
        model = hls.fit(simulate, [(0, 1), (1, 2)], budget=10_000, rng=3, **options)
    low, high = model.mean_interval()
    assert low < 2.413 < high
    assert options or high - low < 4  # a pilot that meets one such run spends the budget there


def test_weights_from_residuals_do_not_pull_a_probability_down():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(40):
        x = rng.random(300)
        y = rng.random(300) < 0.02 + 0.2 * x
        options = {"inputs": [(0, 1)], "basis": hls.Polynomial(1)}
        fits = (hls.fit_data(x, y, decoder=name, **options) for name in ("reweighted", "plain"))
        gaps.append(np.subtract(*(model.mean() for model in fits)))
    assert abs(np.mean(gaps)) < 0.002  # weights from a point's own residual give -0.008


def test_residuals_in_a_far_tail_are_not_taken_for_noise():
    def simulate(x, rng):
        return rng.normal(x[:, 0], 0.01)

    options = {"method": "hls-0", "basis": hls.Polynomial(100), "budget": 400, "rng": 0}
    assert hls.fit(simulate, [stats.norm()], **options).variance() == pytest.approx(1, abs=0.05)
