import numpy as np
import pytest
import scipy

import hlsframework as hls
from hlsframework.components.allocators.a_optimal_solver import a_optimal_shares
from hlsframework.contracts import AllocatorContext, resolve
from hlsframework.inputs.law import as_inputs

M, BUDGET = 40, 10**9  # so many runs that rounding does not show
NAMES = ["equal", "neyman", "a-optimal"]


def h_of(shares, rows):
    return np.trace(np.linalg.inv(rows.T * shares @ rows))


def g_of(shares, context):
    phi = np.sum(context.values**2, axis=1)
    return np.sum((context.weights * context.noise_std) ** 2 * phi / shares)


def slsqp_minimum(rows, floor):
    start = np.full(len(rows), 1 / len(rows))
    result = scipy.optimize.minimize(
        lambda shares: np.log(h_of(shares, rows)),
        start,
        method="SLSQP",
        bounds=[(floor, 1)] * len(rows),
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    assert result.success
    return np.exp(result.fun)


@pytest.fixture
def context_with(build_space):
    space = build_space(hls.Polynomial(3), [(-1, 1)] * 2)
    points = space.christoffel_points(np.random.default_rng(0).random((M, 2)))
    defaults = {
        "inputs": as_inputs([(-1, 1)] * 2),
        "space": space,
        "points": points,
        "weights": space.size / np.sum(space.evaluate(points) ** 2, axis=1),
        "noise_std": np.exp(2 * points[:, 0]),
        "budget": BUDGET,
        "minimum": np.ones(M, dtype=int),
        "spent": np.zeros(M, dtype=int),
    }
    return lambda **changes: AllocatorContext(**defaults | changes)


def allocate(name, context, **options):
    return resolve("allocator", {"name": name, **options}).allocate(context)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("floor", [1e-4, 0.03])
def test_the_solver_agrees_with_slsqp(seed, floor):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((20, 4)) * rng.lognormal(size=(20, 1))
    solution = a_optimal_shares(rows, np.full(20, floor), tolerance=1e-8)
    assert h_of(solution.shares, rows) == pytest.approx(slsqp_minimum(rows, floor), rel=1e-6)
    assert solution.shares.sum() == pytest.approx(1)
    assert solution.shares.min() >= floor


@pytest.mark.parametrize("tolerance", [0.3, 1e-2, 1e-6])
@pytest.mark.parametrize("n_points", [41, 5001])
def test_the_certificate_bounds_the_distance_to_a_known_optimum(n_points, tolerance):
    # For 1, x and x^2 on [-1, 1], shares 1/4, 1/2, 1/4 at -1, 0, 1 give the least trace, 8.
    rows = np.vander(np.linspace(-1, 1, n_points), 3)
    solution = a_optimal_shares(rows, np.full(n_points, 1e-15), tolerance=tolerance)
    assert 0 <= h_of(solution.shares, rows) / 8 - 1 <= solution.gap + 1e-9
    assert solution.gap <= tolerance


def test_the_solver_certifies_hundreds_of_points_over_a_wide_range_of_noise():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((900, 60)) * np.exp(2 * rng.standard_normal((900, 1)))
    floor = np.full(900, 1e-5)
    shares = a_optimal_shares(rows, floor, tolerance=1e-4).shares
    gains = np.sum(np.linalg.solve(rows.T * shares @ rows, rows.T) ** 2, axis=0)
    assert floor @ gains + (1 - floor.sum()) * gains.max() <= (1 + 1e-4) * h_of(shares, rows)


def test_directions_that_no_point_measures_are_left_out():
    shares = a_optimal_shares(np.diag([1, 0.5, 0])[:2], np.full(2, 1e-9), tolerance=1e-9).shares
    assert shares == pytest.approx([1 / 3, 2 / 3], rel=1e-4)


def test_neyman_reaches_the_least_g(context_with):
    context = context_with()
    least = np.sum(context.weights * context.noise_std * np.linalg.norm(context.values, axis=1))
    assert g_of(allocate("neyman", context) / BUDGET, context) == pytest.approx(least**2)


@pytest.mark.parametrize("kappa", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("name", ["neyman", "a-optimal"])
def test_variances_wrong_by_kappa_cost_at_most_the_papers_factor(name, kappa, context_with):
    true = context_with()

    def cost(context):
        shares = allocate(name, context) / BUDGET
        rows = true.values / true.noise_std[:, None]
        return g_of(shares, true) if name == "neyman" else h_of(shares, rows)

    signs = np.random.default_rng(0).choice([-1, 1], (5, M))
    wrong = [context_with(noise_std=true.noise_std * np.sqrt(1 + kappa * s)) for s in signs]
    assert 1 < max(map(cost, wrong)) / cost(true) <= (1 + kappa) / (1 - kappa)


@pytest.mark.parametrize(("delta", "least"), [(None, 0.01 / M), (0.01, 0.01), (1 / M, 1 / M)])
def test_delta_is_the_least_share(delta, least, context_with):
    counts = allocate("a-optimal", context_with(), delta=delta, tolerance=1e-7)
    assert counts.min() / BUDGET == pytest.approx(least, rel=1e-2)


def test_the_neyman_delta_just_contains_the_neyman_allocation(context_with):
    context = context_with()
    neyman = allocate("neyman", context)
    counts = allocate("a-optimal", context, delta="neyman", tolerance=1e-7)
    rows = context.values / context.noise_std[:, None]
    assert counts.min() == pytest.approx(neyman.min(), rel=1e-2)
    assert h_of(counts, rows) < h_of(neyman, rows)


@pytest.mark.parametrize("name", NAMES)
def test_runs_already_spent_are_credited(name, context_with):
    whole = allocate(name, context_with())
    spent = whole // 2 * (np.arange(M) % 2)
    rest = context_with(spent=spent, budget=BUDGET - int(spent.sum()))
    assert np.abs(spent + allocate(name, rest) - whole).sum() < 0.05 * BUDGET < spent.sum() / 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("budget", [M, M + 1, 1000, BUDGET])
@pytest.mark.parametrize("n_quiet", [0, 1, M // 2, M - 1, M])
@pytest.mark.parametrize("name", NAMES)
def test_zero_variances_spend_the_budget_and_skip_no_point(name, n_quiet, budget, context_with):
    counts = allocate(name, context_with(noise_std=1.0 * (np.arange(M) >= n_quiet), budget=budget))
    assert counts.sum() == budget
    assert counts.min() >= 1


def test_a_tolerance_that_cannot_be_proved_draws_a_warning(context_with):
    with pytest.warns(hls.HLSWarning, match="proved only within"):
        counts = allocate("a-optimal", context_with(), tolerance=1e-30)
    assert counts.sum() == BUDGET


@pytest.mark.parametrize(
    "options",
    [{"delta": value} for value in (-0.1, np.nan, "small", True, [0.1], 2 / M)]
    + [{"tolerance": value} for value in (0, -1, np.nan, "tight", None)],
    ids=str,
)
def test_a_bad_option_is_named(options, context_with):
    with pytest.raises(hls.InputError, match=next(iter(options))):
        allocate("a-optimal", context_with(), **options)
