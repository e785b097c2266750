"""The published methods from end to end."""

import tracemalloc

import joblib
import numpy as np
import pytest

import hlsframework as hls
from hlsframework.problems import rare

pytestmark = pytest.mark.usefixtures("scratch_folder")
METHODS = ["hls-0", "hls-1", "hls-2", "erm"]
SQUARE = {"a": (-1, 1), "b": (-1, 1)}
POINTS = np.random.default_rng(0).uniform(-1, 1, (200, 2))
DEFAULTS = {"budget": 3001, "method": "hls-1", "basis": hls.Polynomial(2), "rng": 0}


def mean(x):
    return x[:, 0] ** 2 + x[:, 1]


def noisy(x, rng):
    return mean(x) + (1.2 + x[:, 0]) * rng.standard_normal(len(x))


def fit(simulate=noisy, **options):
    return hls.fit(simulate, SQUARE, **DEFAULTS | options)


def counted(simulate):
    """The simulator, and the sizes of the batches that it has been given."""
    sizes = []
    return lambda x, rng: sizes.append(len(x)) or simulate(x, rng), sizes


@pytest.mark.parametrize("noise_std", [None, 1.0, lambda x: 1.2 + x[:, 0]])
@pytest.mark.parametrize("method", METHODS)
def test_the_budget_is_spent_exactly_and_the_mean_is_found(method, noise_std):
    simulate, sizes = counted(noisy)
    model = fit(simulate, method=method, noise_std=noise_std)
    assert sum(sizes) == model.report.runs == 3001
    # About sqrt(6 terms * 1.8 / 3001 runs), which is 0.06, is to be expected.
    assert np.sqrt(np.mean((model(POINTS) - mean(POINTS)) ** 2)) < 0.15


def test_the_pilot_is_charged_and_not_fitted_and_a_known_sigma_needs_none():
    assert fit(n_points=20, pilot=30).design.counts.sum() == 3001 - 600
    assert fit(n_points=20, noise_std=1.0).design.counts.sum() == 3001


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::hlsframework.HLSWarning")
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("size", "error"), [(0, 1e-12), (1, 0.1)])
@pytest.mark.parametrize("method", METHODS)
def test_no_noise_on_all_or_half_of_the_domain_breaks_nothing(method, size, error, known):
    def sigma(x):
        return size * np.maximum(x[:, 0], 0)

    def simulate(x, rng):
        return mean(x) + sigma(x) * rng.standard_normal(len(x))

    model = fit(simulate, method=method, noise_std=sigma if known else None)
    assert np.abs(model(POINTS) - mean(POINTS)).max() < error
    assert model.report.rmse < error


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
@pytest.mark.parametrize("method", METHODS)
def test_points_that_saw_no_rare_event_do_not_pin_the_fit_to_zero(method):
    model = fit(rare.simulate, method=method, basis=hls.Polynomial(4), budget=25_000)
    assert model.mean() == pytest.approx(rare.mean(rare.test_points()).mean(), rel=0.25)


@pytest.mark.parametrize("method", METHODS)
def test_each_of_several_outputs_is_fitted_in_its_own_units(method):
    def simulate(x, rng):
        y = noisy(x, rng)
        return np.column_stack([y, 1e9 * y, np.full(len(x), 7.0)])

    model, alone = fit(simulate, method=method), fit(method=method)
    assert model(POINTS).shape == model.std(POINTS).shape == (200, 3)
    first, second, third = model(POINTS).T
    assert np.abs(first - mean(POINTS)).max() < 6 * alone.report.rmse
    np.testing.assert_allclose(second / 1e9, first, atol=1e-8)
    np.testing.assert_allclose(third, 7)
    assert model.report.rmse[1] == pytest.approx(1e9 * model.report.rmse[0], rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_one_seed_gives_one_model_for_any_number_of_workers(method):
    def simulate(x, rng):
        return x[:, 0] + rng.standard_normal(len(x))

    # Processes take seconds to start, and carry the runs of every method alike.
    with joblib.parallel_config("loky" if method == "hls-2" else "threading"):
        one, two = (fit(simulate, method=method, n_jobs=n_jobs).coefficients for n_jobs in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert not np.array_equal(one, fit(simulate, method=method, rng=1).coefficients)


@pytest.mark.parametrize("method", METHODS)
def test_results_may_be_told_in_any_order_in_parts_and_twice(method):
    noise = np.random.default_rng(0).standard_normal(3001)

    def finish(parts):
        study = hls.Study(SQUARE, **DEFAULTS | {"method": method})
        while batch := study.ask():
            values = mean(batch.points) + noise[batch.ids]
            for rows in parts(len(batch)):
                study.tell(batch.ids[rows], values[rows])
        assert study.runs == 3001
        return study.surrogate().coefficients

    def scattered(count):
        parts = np.array_split(np.random.default_rng(1).permutation(count), 7)
        return [parts[0], *parts]

    np.testing.assert_array_equal(finish(lambda count: [slice(None)]), finish(scattered))


def peak_bytes(**options):
    tracemalloc.start()
    try:
        fit(**options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_budget():
    small, large = (peak_bytes(budget=budget) for budget in (5_000_000, 15_000_000))
    assert large < small + 10_000_000 / 4  # far less than a byte for each further run


def test_erm_never_holds_its_design_matrix():
    options = {"method": "erm", "basis": hls.Polynomial(14), "noise_std": 1.0}
    small, large = (peak_bytes(budget=budget, **options) for budget in (40_000, 70_000))
    assert large - small < 30_000 * 120 * 8 / 3  # a further run costs far less than a row


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 5}, "Raise budget to at least 18"),
        ({"budget": 0}, "budget must be"),
        ({"budget": 10.5}, "budget must be"),
        ({"n_points": 2000}, "Raise budget to at least 6000"),
        ({"budget": 10**9, "method": "erm"}, "GiB. Give n_points of at most 18,"),
        (
            {"budget": 10**9, "method": "hls-2", "n_points": 11 * 10**6},
            "6 terms needs about 8.7 GiB",
        ),
        ({"n_points": 3}, "underdetermined"),
        ({"pilot": 1}, "pilot must be"),
        ({"pilot": 1000}, "for the pilot"),
        ({"method": "hls1"}, "Did you mean 'hls-1'"),
        ({"basis": "polynomal"}, "Did you mean 'polynomial'"),
        ({"sampler": "exakt"}, "Did you mean 'exact'"),
        ({"allocator": "neumann"}, "no allocator named"),
        ({"decoder": "plane"}, "Did you mean 'plain'"),
        ({"sampler": {"name": "exact", "draws": "sobel"}}, "Did you mean 'sobol'"),
        ({"sampler": {"name": "fixed", "points": [[0, 2]]}}, "outside"),
        ({"sampler": {"name": "fixed", "points": [[0, 0, 0]]}}, "a, b"),
        ({"allocator": {"name": "a-optimal", "delta": 0.5}}, "delta=0.5"),
        ({"noise_std": -1}, "noise_std"),
        ({"noise_std": lambda x: x[:, 0]}, "negative"),
        ({"noise_std": lambda x: np.ones(3)}, "shape"),
        ({"noise_std": lambda x: x[:, 0], "method": "erm"}, "negative"),
        ({"rng": "seed"}, "not a seed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(value),
)
def test_a_mistake_is_refused_before_any_run(options, message):
    simulate, sizes = counted(noisy)
    with pytest.raises(hls.InputError, match=message):
        fit(simulate, **options)
    assert sizes == []


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
@pytest.mark.parametrize(
    ("method", "least"), [("hls-0", 6), ("hls-1", 18), ("hls-2", 18), ("erm", 6)]
)
def test_the_budget_that_an_error_asks_for_is_enough(method, least):
    with pytest.raises(hls.BudgetError, match=f"at least {least},"):
        fit(method=method, budget=least - 1)
    assert fit(method=method, budget=least).report.runs == least


@pytest.mark.parametrize("wrong", [lambda x: x[1:, 0], lambda x: x[:, :, None], lambda x: 1.0])
def test_a_wrong_shape_stops_the_study_at_once(wrong):
    simulate, sizes = counted(lambda x, rng: wrong(x))
    with pytest.raises(hls.InputError, match=r"shape|RunOracle"):
        fit(simulate)
    assert sum(sizes) < 100


def test_fixed_points_are_the_design():
    model = fit(sampler={"name": "fixed", "points": POINTS[:12]})
    np.testing.assert_array_equal(model.design.points, POINTS[:12])
