"""The adaptive schedule: a few growing rounds, each planned from a fit of all runs before it."""

import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import BudgetError
from hlsframework.contracts import ProductSpace, Space
from hlsframework.engine.point_set import PointSet, sampler_context
from hlsframework.engine.setup import Setup
from hlsframework.fitting.assemble import common_space
from hlsframework.fitting.estimate import Estimate, estimate
from hlsframework.fitting.noise import known_noise_std
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState

MIN_BUDGET = 10
MAX_POINTS = 5000
_SHARES = (0.04, 0.15, 0.45)  # of the budget, spent by the end of each round but the last


def adaptive_round(setup: Setup, state: StudyState, budget: int) -> Round | None:
    """The next round, of at most `budget` runs, or None if the tolerance is met."""
    design = PointSet.of(setup, state)
    if not design.spent.any():
        return _first_round(setup, state, design, budget)
    data = state.observations()
    estimates = estimate(setup.recipe, data.measured())
    worst = max(estimates, key=lambda each: each.rmse)
    if setup.tolerance is not None and worst.rmse <= setup.tolerance:
        return None
    runs = _round_size(setup, state.planned, budget, worst)
    fits = tuple(each.fit for each in estimates)
    space = common_space(setup.space, list(fits))[0]
    wanted = _points_wanted(setup, state.planned + runs) - design.draws
    wanted = min(wanted, round(runs * _share_for_new_points(estimates)))
    before = len(design)
    if wanted > 0 and setup.n_points is None:
        resolved = _resolved_space(setup, estimates)
        design = design.grown(setup, sampler_context(setup, state, resolved, wanted, runs))
    noise_std = known_noise_std(setup.recipe, design.points)
    if noise_std is None:
        noise_std = np.column_stack([_noise_std(e, design.points, data.counts) for e in estimates])
    counts = design.allocate(
        setup,
        runs,
        minimum=(np.arange(len(design)) >= before).astype(np.int64),
        noise_std=np.broadcast_to(noise_std, (len(design), len(fits))),
        space=space,
        fits=fits,
    )
    return design.round(state.planned, counts, rmse=tuple(each.rmse for each in estimates))


def _first_round(setup: Setup, state: StudyState, design: PointSet, budget: int) -> Round:
    """Equal runs at points of the starting space, with some replicates to show the noise."""
    unshrunk = 0 if getattr(setup.recipe.decoder, "shrinks", False) else setup.space.size
    needed = max(MIN_BUDGET, (setup.n_points or unshrunk) * (setup.pilot or 1))
    if setup.budget < needed:
        raise BudgetError(
            f"budget={setup.budget} is too small: this study needs at least {needed} runs. Raise "
            "the budget" + (", or use fewer points or terms." if needed > MIN_BUDGET else ".")
        )
    modest = 100 + 10 * setup.inputs.dimension
    share = _SHARES[0] * setup.budget
    runs = max(share if setup.tolerance is None else 2 * modest, min(modest, setup.budget / 2))
    runs = int(np.clip(runs, 1, budget))
    wanted = min(_points_wanted(setup, runs), runs // setup.pilot if setup.pilot else 0.8 * runs)
    wanted = min(setup.n_points or max(int(wanted), 2 * unshrunk, 1), budget)
    design = design.grown(setup, sampler_context(setup, state, setup.space, wanted, budget))
    runs = len(design) * setup.pilot if setup.pilot else max(runs, round(1.2 * len(design)))
    counts = np.diff(np.linspace(0, min(runs, budget), len(design) + 1).round()).astype(np.int64)
    return design.round(state.planned, counts)


def _round_size(setup: Setup, spent: int, budget: int, worst: Estimate) -> int:
    if setup.tolerance is None:
        ends = [share * setup.budget for share in _SHARES if share * setup.budget > 2 * spent]
        return int(min(ends[0] - spent, budget)) if ends else budget
    excess = np.log(worst.rmse**2) - np.log(max(setup.tolerance**2, 1e-300))
    growth = np.exp(min(excess / worst.fit.rate, np.log(4)))
    runs = int(spent * max(1.1 * growth - 1, 0.3)) + 1
    return budget if runs > 0.8 * budget else runs


def _points_wanted(setup: Setup, spent: int) -> int:
    """Points cost only computing time, so there are as many as the fit can cheaply take."""
    horizon = setup.budget if setup.tolerance is None else min(setup.budget, 4 * spent)
    if isinstance(setup.space, ProductSpace):
        total = max(np.clip(12 * np.sqrt(horizon), 1200, MAX_POINTS), 3 * setup.space.size)
    else:
        total = max(6 * setup.space.size, 300)
    return int(total * (spent / horizon) ** 0.4)


def _share_for_new_points(estimates: list[Estimate]) -> float:
    """The most that new points may take of a round: all of it if replicates would teach nothing."""
    noisy = any(each.noise.variance.mean() > each.rmse**2 for each in estimates)
    return 0.6 if noisy else 1.0


def _resolved_space(setup: Setup, estimates: list[Estimate]) -> Space:
    """The terms that the runs determine better than the prior does: those to sample for."""
    space = setup.space
    if not (isinstance(space, ProductSpace) and space.adaptive):
        return space
    kept = [np.zeros((1, setup.inputs.dimension), dtype=np.int64)]
    for fit in (each.fit for each in estimates):
        assert isinstance(fit.space, ProductSpace)
        prior = np.inf if fit.prior_variance is None else fit.prior_variance
        kept.append(fit.space.indices[np.diag(np.asarray(fit.covariance)) < 0.9 * prior])
    return space.with_indices(np.unique(np.vstack(kept), axis=0))


def _noise_std(result: Estimate, points: Floats, counts: Ints) -> Floats:
    """At every point of the design, of which the first ``len(counts)`` were there for the fit."""
    variance = result.noise.model.variance(points)
    variance[np.flatnonzero(counts)] = result.noise.variance
    return np.sqrt(variance)
