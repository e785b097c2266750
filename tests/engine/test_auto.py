"""The default method against exact means. Limits on errors are sigma^2 x terms / runs."""

import attrs
import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework import problems
from hlsframework.contracts import apportion, weighted_least_squares

SQUARE = [(-1, 1), (-1, 1)]
LINEAR = {"families": ["polynomial"]}  # for what the polynomials must do with no network to help


def problem(mean, noise_std, inputs, budget):
    def simulate(x, rng):
        level = noise_std(x) if callable(noise_std) else noise_std
        return mean(x) + level * rng.standard_normal(len(x))

    return problems.Problem(simulate=simulate, mean=mean, inputs=inputs, budget=budget)


def fit(case, rng=0, **options):
    return hls.fit(case.simulate, case.inputs, rng=rng, **{"budget": case.budget} | options)


def smooth(x):
    return np.sin(2 * x[:, 0]) * np.exp(x[:, 1] / 2)


def test_it_beats_the_published_method_at_its_best_degree_in_four_rounds():
    model = fit(problems.synthetic)
    published = fit(problems.synthetic, method="hls-1", basis=hls.Polynomial(5, "tensor"))
    assert problems.synthetic.error(model) < problems.synthetic.error(published) / 2
    assert model.report.runs == model.design.counts.sum() == problems.synthetic.budget
    assert len(model.report.history) == 4


def test_error_bars_are_honest_over_points_and_seeds():
    """At a kink, where polynomials are too sure of themselves unless they are corrected."""
    case = problem(lambda x: np.abs(x[:, 0] - 0.4 * x[:, 1]), 0.03, SQUARE, 200)
    points = case.test_points()
    covered, ratios = [], []
    for seed in range(5):
        model = fit(case, rng=seed, **LINEAR)
        low, high = model.interval(points)
        covered.append(np.mean((low <= case.mean(points)) & (case.mean(points) <= high)))
        ratios.append(model.report.rmse / np.sqrt(case.error(model)))
    assert 0.9 <= np.mean(covered) <= 0.99
    assert 0.67 <= np.median(ratios) <= 1.5


@pytest.mark.filterwarnings("ignore:.*identical replicates")
@pytest.mark.parametrize(("budget", "limit"), [(20, 1e-4), (100, 1e-18)])
def test_few_noiseless_runs_give_a_close_fit(budget, limit):
    case = problem(smooth, 0, SQUARE, budget)
    assert case.error(fit(case)) < limit


def test_runs_go_where_the_noise_is_and_the_quiet_half_is_fitted_closely():
    case = problem(smooth, lambda x: x[:, 0] > 0, SQUARE, 3000)
    model = fit(case)
    points = case.test_points()
    quiet = points[points[:, 0] < -0.1]
    assert case.error(model) < 10 / 3000
    assert np.mean((model(quiet) - smooth(quiet)) ** 2) < case.error(model) / 10
    assert model.design.counts[model.design.points[:, 0] > 0].sum() > 0.6 * 3000
    np.testing.assert_allclose(model.noise_std([[-0.6, 0], [0.6, 0]]), [0, 1], atol=0.2)


def test_the_few_inputs_that_matter_are_found_with_fewer_runs_than_terms():
    case = problem(lambda x: x[:, 0] + 2 * x[:, 7] ** 2, 0.2, [(-1, 1)] * 12, 80)
    assert case.error(fit(case, **LINEAR)) < 40 * 0.2**2 / 80  # a full quadratic has 91 terms


def test_a_fast_wave_is_not_taken_for_noise():
    case = problem(lambda x: np.cos(40 * x[:, 0]), 0.3, [(0, 1)], 1000)
    assert case.error(fit(case)) < 60 * 0.3**2 / 1000


def test_smooth_tails_do_not_hide_a_kink_in_a_normal_input():
    case = problem(lambda x: np.maximum(x[:, 0], 0), 0.2, [stats.norm()], 20_000)
    published = fit(case, method="hls-1", basis=hls.Polynomial(40))
    assert case.error(fit(case, **LINEAR)) < case.error(published)


def test_outputs_of_unlike_scale_in_odd_units_are_each_fitted():
    def unit(x):
        return np.column_stack([x[:, 0] * 1e9 - 2, x[:, 1] / 1e9 - 2])

    def simulate(x, rng):
        noisy = np.column_stack([smooth(unit(x)), unit(x)[:, 1] ** 2])
        noisy += 0.1 * rng.standard_normal((len(x), 2))
        return noisy * [1e-12, 1e6] + [0, 1e12]

    model = hls.fit(simulate, [(1e-9, 3e-9), (1e9, 3e9)], budget=1500, rng=0)
    points = np.random.default_rng(0).uniform([1e-9, 1e9], [3e-9, 3e9], (500, 2))
    exact = np.column_stack([smooth(unit(points)), unit(points)[:, 1] ** 2])
    errors = np.mean(((model(points) - [0, 1e12]) / [1e-12, 1e6] - exact) ** 2, axis=0)
    assert (errors < 40 * 0.1**2 / 1500).all()


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
def test_a_given_basis_is_kept_and_its_misfit_is_told_from_noise():
    model = fit(problem(lambda x: x[:, 0] ** 2, 0.1, [(-1, 1)], 2000), basis=hls.Polynomial(1))
    report = model.report
    assert report.n_terms == 2
    assert model.mean() == pytest.approx(1 / 3, abs=0.01)
    assert report.misfit_rmse == pytest.approx(np.sqrt(4 / 45), rel=0.05)
    assert report.noise_rmse < report.misfit_rmse / 5
    assert report.runs_to_halve == np.inf


def test_the_runs_that_it_asks_for_about_halve_the_error():
    case = problem(lambda x: x[:, 0] ** 3 + x[:, 0], 0.3, [(-1, 1)], 1000)
    first = fit(case, basis=hls.Polynomial(3)).report
    second = fit(case, basis=hls.Polynomial(3), budget=1000 + int(first.runs_to_halve)).report
    assert 0.35 < second.rmse / first.rmse < 0.65


def test_a_tolerance_stops_the_study_once_it_is_met():
    case = problem(smooth, 0.3, SQUARE, 10**6)
    model = fit(case, tolerance=0.03)
    assert model.report.stop_reason == "tolerance"
    assert model.report.runs < 20_000
    assert model.report.rmse <= 0.03
    assert np.sqrt(case.error(model)) < 1.5 * 0.03


def test_a_random_subspace_counts_the_misfit_that_noise_hides():
    field, basis = hls.FieldOracle(problems.spread_payoff), hls.RandomSubspace(20, grid_size=2048)
    points = problems.spread.test_points()[:1024]
    exact, ratios = problems.spread.mean(points), []
    for seed in range(3):
        model = hls.fit(field, problems.spread.inputs, budget=100_000, basis=basis, rng=seed)
        assert model.report.misfit_rmse > 0.05
        ratios.append(model.report.rmse / np.sqrt(np.mean((model(points) - exact) ** 2)))
    assert 0.67 <= np.median(ratios) <= 1.5


def test_constraints_accepted_before_the_runs_are_met_whatever_terms_are_kept():
    at = np.linspace(0, 2, 7)
    constraint = {"at": {"x1": 0, "x2": at}, "equals": np.sin(3 * at)}
    case = problem(lambda x: x[:, 0], 1e-3, [(0, 1), (0, 2)], 5000)
    model = fit(case, projector={"name": "linear", "constraints": constraint})
    np.testing.assert_allclose(model({"x1": 0, "x2": at}), np.sin(3 * at), atol=1e-7)


@attrs.define
class Recorder:
    """An even allocator and an unweighted decoder, which counts its calls."""

    calls: int = 0

    def allocate(self, context):
        self.calls += 1
        return apportion(np.ones(len(context.points)), context)

    def decode(self, context):
        self.calls += 1
        return weighted_least_squares(context, context.counts)


@pytest.mark.parametrize("kind", ["allocator", "decoder"])
def test_a_plugin_can_replace_one_component(kind):
    case, plugin = problem(lambda x: x[:, 0] ** 2, 0.1, [(-1, 1)], 1000), Recorder()
    assert case.error(fit(case, **{kind: plugin})) < 40 * 0.1**2 / 1000
    assert plugin.calls >= 2


def test_too_small_a_budget_is_refused_with_one_that_works():
    case = problem(smooth, 0.1, SQUARE, 5)
    with pytest.raises(hls.BudgetError, match="at least 10 runs"):
        fit(case)
    assert fit(case, budget=10).report.runs == 10
