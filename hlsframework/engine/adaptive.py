"""The adaptive schedule: a few growing rounds, each planned from a fit of all runs before it."""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import BudgetError
from hlsframework._streams import Stream, stream
from hlsframework.contracts import ProductSpace, Space
from hlsframework.contracts.grading import Grading
from hlsframework.engine.guides import Guides
from hlsframework.engine.nets import FEWEST_RUNS, Nets, first_draws
from hlsframework.engine.point_set import PointSet, sampler_context
from hlsframework.engine.setup import Setup
from hlsframework.fitting.blend.contest import LINEAR
from hlsframework.fitting.outputs.fits import OutputFit, estimate, sketch
from hlsframework.fitting.result import Estimate
from hlsframework.fitting.spaces import common_space
from hlsframework.fitting.subspace import sized
from hlsframework.runs.failures.chance import hopeless_near
from hlsframework.runs.moments import Observations
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState

MIN_BUDGET = 10
_SHARES = (0.04, 0.15, 0.45)  # of the budget, spent by the end of each round but the last
_FEWEST_POINTS, _MOST_POINTS = 1500, 5000  # what a fit takes in a second, and in ten
_POINTS_PER_ROOT = 12  # of the budget, as the terms that the runs resolve grow about so
_POINTS_GROWTH = 0.4  # points come earlier than runs: their share is this power of the runs'
_REPLICATED, _REPLICATED_IF_QUIET = 0.25, 0.05  # of the new points, to tell noise from misfit
_NEW_POINTS = 0.7  # the most of a noisy round's runs that are the first at their point
_PROBES = 0.1  # of the points where runs fail: these are still made, to find the region's edge
_RESOLVED = 0.9  # of a term's prior variance, below which it is worth sampling for
_LOW_DEGREE = 3  # higher ones draw points to the edges and tails, which only a polynomial needs
_MINOR = 0.25  # the polynomials' weight in a blend, below which they no longer shape the design
_NEAR_TOLERANCE = 1.5  # a sketch's error within this factor calls for the full fit
_MOST_GROWTH, _LEAST_GROWTH, _OVERSHOOT = 4, 1.3, 1.1  # of the runs, in a round towards a tolerance


def adaptive_round(setup: Setup, state: StudyState, budget: int) -> Round | None:
    """The next round, of at most `budget` runs, or None if the tolerance is met."""
    design = PointSet.of(setup, state)
    if not design.spent.any():
        return _first_round(setup, state, design, budget)
    data = state.observations()
    setup = attrs.evolve(setup, recipe=sized(setup.recipe, data.measured()))
    # A round that is a small part of the budget is not worth the time that a blend takes.
    early = setup.tolerance is None and state.planned < _SHARES[1] * setup.budget / 2
    fits = sketch(setup.recipe, data.measured(), blend=not early)
    if not any(fit.estimates for fit in fits):
        return _blind_round(setup, state, design, budget)
    if setup.tolerance is not None and _worst(fits).rmse <= _NEAR_TOLERANCE * setup.tolerance:
        fits = estimate(setup.recipe, data.measured())
        if _worst(fits).rmse <= setup.tolerance:
            return None
    runs = _round_size(setup, state.planned, budget, _worst(fits))
    plan = _fitted_round(setup, state, design, data, fits, runs)
    return attrs.evolve(plan, rmse=tuple(fit.rmse for fit in fits))


def _fitted_round(
    setup: Setup,
    state: StudyState,
    design: PointSet,
    data: Observations,
    fits: list[OutputFit],
    runs: int,
) -> Round:
    guides = Guides.of(setup.recipe, fits, data.width)
    points, before, nets = _points_wanted(setup, state.planned + runs), len(design), None
    if _may_use_nets(setup):
        last = state.planned + runs == setup.budget
        nets = Nets.planned(fits, state.planned, runs, points, last=last)
    # With q derivatives a point gives 1 + q rows. A middle way keeps down both time and misfit.
    points = int((nets.points if nets else points) / np.sqrt(1 + guides.derivatives))
    if nets:
        gain = ((state.planned + runs) / max(points, before)) ** nets.exponent
        guides = attrs.evolve(guides, gain=gain)
    replicated = _replicated_share(setup, guides.estimates)
    design = _with_new_points(setup, state, design, guides, runs, replicated, points)
    minimum = (np.arange(len(design)) >= before).astype(np.int64)
    new = _shuffled(setup, state, np.arange(before, len(design)))
    minimum[new[: min(round(replicated * len(new)), runs - len(new))]] = 2
    noise_std = guides.noise_in_design(design.points, np.flatnonzero(data.counts))
    counts = design.allocate(
        setup,
        runs,
        minimum=minimum,
        noise_std=noise_std,
        space=common_space(setup.space, [each.space for each in guides.fits])[0],
        fits=guides.fits,
        predictors=guides.predictors,
        gradients=guides.gradients(design.points, design.weights, noise_std),
    )
    plan = design.round(state.planned, counts)
    if nets is None:
        return plan
    sizes = nets.sizes(design, state.sobol_counts(state.tallies), counts, new)
    return attrs.evolve(plan, sizes=sizes, sobol=True)


def _may_use_nets(setup: Setup) -> bool:
    return setup.draws != "independent" and setup.budget >= FEWEST_RUNS


def _worst(fits: list[OutputFit]) -> OutputFit:
    """Of those that have a fit: an optional output may never be defined."""
    return max((fit for fit in fits if fit.estimates), key=lambda fit: fit.rmse)


def _blind_round(setup: Setup, state: StudyState, design: PointSet, budget: int) -> Round:
    """While no output is defined at enough points: as many runs again, at new points."""
    runs, before = min(state.planned, budget), len(design)
    if setup.n_points is None:
        design = design.grown(setup, sampler_context(setup, state, setup.space, runs, runs))
    first = before if len(design) > before else 0
    counts = np.bincount(first + np.arange(runs) % (len(design) - first), minlength=len(design))
    return design.round(state.planned, counts)


def _shuffled(setup: Setup, state: StudyState, values: Ints) -> Ints:
    """Every fourth point of a Sobol sequence lies in one region, so replicates go at random."""
    return stream(setup.key, Stream.REPLICATES, state.planned).permutation(values)


def _with_new_points(
    setup: Setup,
    state: StudyState,
    design: PointSet,
    guides: Guides,
    runs: int,
    replicated: float,
    points: int,
) -> PointSet:
    most = _NEW_POINTS if replicated == _REPLICATED else 1 / (1 + replicated)
    wanted = min(points - design.draws, round(most * runs))
    if wanted <= 0 or setup.n_points is not None:
        return design
    context = attrs.evolve(
        sampler_context(setup, state, _resolved_space(setup, guides.estimates), wanted, runs),
        fits=guides.fits,
        predictors=guides.predictors,
        noise_std=guides.noise_std,
        runs=runs,
    )
    return design.grown(setup, context, _chance_of_use(state, design))


def _chance_of_use(state: StudyState, design: PointSet) -> Callable[[Floats], Floats] | None:
    made, succeeded = state.attempts()
    tried = made > 0
    if succeeded[tried].all():
        return None
    is_hopeless = hopeless_near(design.points[tried], succeeded[tried] == 0)
    return lambda points: np.where(is_hopeless(points), _PROBES, 1.0)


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
    draws = first_draws(runs)
    in_nets = _may_use_nets(setup) and not setup.pilot
    wanted = min(wanted, runs // (2 * draws)) if in_nets else wanted
    wanted = min(setup.n_points or max(int(wanted), 2 * unshrunk, 1), budget)
    design = design.grown(setup, sampler_context(setup, state, setup.space, wanted, budget))
    if in_nets and 4 * draws * len(design) <= budget:
        return attrs.evolve(
            design.round(state.planned, np.full(len(design), 2 * draws)), sobol=True
        )
    runs = len(design) * setup.pilot if setup.pilot else max(runs, round(1.2 * len(design)))
    counts = np.diff(np.linspace(0, min(runs, budget), len(design) + 1).round()).astype(np.int64)
    return design.round(state.planned, _shuffled(setup, state, counts))


def _round_size(setup: Setup, spent: int, budget: int, worst: OutputFit) -> int:
    if setup.tolerance is None:
        ends = [share * setup.budget for share in _SHARES if share * setup.budget > 2 * spent]
        return int(min(ends[0] - spent, budget)) if ends else budget
    excess = np.log(worst.error) - np.log(max((setup.tolerance / worst.part.unit) ** 2, 1e-300))
    growth = np.exp(min(excess / worst.rate, np.log(_MOST_GROWTH)))
    runs = int(spent * (max(_OVERSHOOT * growth, _LEAST_GROWTH) - 1)) + 1
    return budget if runs > 0.8 * budget else runs  # a last round would be too small to pay


def _points_wanted(setup: Setup, spent: int) -> int:
    """Points cost only computing time, so there are as many as the fit can cheaply take."""
    horizon = setup.budget if setup.tolerance is None else min(setup.budget, _MOST_GROWTH * spent)
    if isinstance(setup.space, ProductSpace) or setup.recipe.families:
        usual = np.clip(_POINTS_PER_ROOT * np.sqrt(horizon), _FEWEST_POINTS, _MOST_POINTS)
        total = max(usual, 3 * setup.space.size)
    else:
        total = max(6 * setup.space.size, 300)
    return int(total * (spent / horizon) ** _POINTS_GROWTH)


def _replicated_share(setup: Setup, estimates: list[Estimate]) -> float:
    """Some points are always run twice, so that noise can never be mistaken for misfit for long."""
    if any(each.noise.variance.mean() > _REPLICATED_IF_QUIET * each.error for each in estimates):
        return _REPLICATED
    return _REPLICATED_IF_QUIET if setup.recipe.noise_std is None else 0.0


def _resolved_space(setup: Setup, estimates: list[Estimate]) -> Space:
    """The terms that the runs determine better than the prior does: those to sample for."""
    space = setup.space
    if not (isinstance(space, ProductSpace) and space.adaptive):
        return space
    kept = [np.zeros((1, setup.inputs.dimension), dtype=np.int64)]
    for each in estimates:
        fit = each.linear
        assert isinstance(fit.space, ProductSpace)
        prior = np.inf if fit.prior_variance is None else fit.prior_variance
        resolved = np.diag(np.asarray(fit.covariance)) < _RESOLVED * prior
        if each.shares and dict(each.shares).get(LINEAR, 0) < _MINOR:
            resolved &= (
                Grading.of(setup.inputs, space.max_indices).degrees(fit.space.indices).sum(axis=1)
                <= _LOW_DEGREE
            )
        kept.append(fit.space.indices[resolved])
    return space.with_indices(np.unique(np.vstack(kept), axis=0))
