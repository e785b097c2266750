"""The published schedule: sample once, measure the noise if need be, then spend the rest."""

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import BudgetError, InputError
from hlsframework.contracts import FieldSpace
from hlsframework.engine.point_set import PointSet, sampler_context
from hlsframework.engine.setup import Setup
from hlsframework.fitting.given_noise import given_noise_std, sample_noise_std
from hlsframework.runs.moments import units_for
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState


def published_round(setup: Setup, state: StudyState, budget: int) -> Round:
    """The next round, of at most `budget` runs."""
    design = PointSet.of(setup, state)
    if not state.tallies:
        design = _first_points(setup, state, design, budget)
        if pilot := _pilot_runs(setup, budget, len(design)):
            _rehearse_allocation(setup, design)
            return design.round(0, np.full(len(design), pilot), pilot=True)
    elif _runs_each_draw_once(setup):
        design = design.grown(setup, sampler_context(setup, state, setup.space, budget, budget))
    unmeasured = (design.spent.sum(axis=1) == 0).astype(np.int64)
    counts = design.allocate(
        setup,
        budget,
        minimum=unmeasured * (np.cumsum(unmeasured) <= budget),
        noise_std=_noise_std(setup, state, design),
        space=setup.space,
    )
    return design.round(state.planned, counts)


def _rehearse_allocation(setup: Setup, design: PointSet) -> None:
    """Let the allocator refuse these points before the pilot is paid for. Nothing is spare."""
    once = np.ones(len(design), dtype=np.int64)
    noise_std = np.ones((len(design), 1))
    design.allocate(setup, len(design), minimum=once, noise_std=noise_std, space=setup.space)


def _runs_each_draw_once(setup: Setup) -> bool:
    return not (setup.method.replicates or setup.n_points or _needs_pilot(setup))


def _needs_pilot(setup: Setup) -> bool:
    wanted = any(getattr(c, "needs_noise", True) for c in (setup.allocator, setup.recipe.decoder))
    return wanted and setup.recipe.noise_std is None and not isinstance(setup.space, FieldSpace)


def _pilot_runs(setup: Setup, budget: int, n_points: int) -> int:
    """Runs per point: by default about a tenth of the budget, and 5 to 50 if that leaves half."""
    if setup.pilot is not None and setup.recipe.noise_std is None:
        return setup.pilot
    if not _needs_pilot(setup):
        return 0
    each = budget // n_points
    return max(2, min(int(np.clip(each // 10, 5, 50)), each // 2))


def _first_points(setup: Setup, state: StudyState, design: PointSet, budget: int) -> PointSet:
    size = setup.space.size
    fewest = 1 if getattr(setup.recipe.decoder, "shrinks", False) else size
    each = 1 + _pilot_runs(setup, 0, 1)
    most, needed = budget // each, setup.n_points or fewest
    if most < needed:
        pilot = f", {each - 1} of them for the pilot" if each > 1 else ""
        raise BudgetError(
            f"budget={setup.budget} cannot cover {needed} points (the basis has {size} terms) at "
            f"{each} run{'s' * (each > 1)} each{pilot}. Raise budget to at least {needed * each}, "
            "or use a smaller basis or fewer points."
        )
    wanted = setup.n_points or (most if _runs_each_draw_once(setup) else min(most, 3 * size + 10))
    context = sampler_context(setup, state, setup.space, wanted, most)
    design = design.grown(setup, context)
    for _ in range(8):  # draws of discrete inputs repeat, and may leave too few distinct points
        if len(design) < fewest <= design.draws and setup.n_points is None:
            room = most - len(design)
            more = attrs.evolve(context, n_points=min(wanted, room), max_points=room)
            design = design.grown(setup, more)
    if len(design) < fewest:
        raise InputError(
            f"The fit would be underdetermined: {len(design)} distinct points cannot fix {size} "
            "coefficients. Use more points, a smaller basis or the 'auto' decoder."
        )
    return design


def _noise_std(setup: Setup, state: StudyState, design: PointSet) -> Floats:
    pilots = [tally for tally in state.tallies if tally.plan.pilot]
    if pilots and len(design) == len(state.tallies[-1].plan.points):
        return _by_output(state, sample_noise_std(state.moments(pilots).pooled()))
    if not getattr(setup.allocator, "needs_noise", True) and setup.recipe.noise_std is None:
        return np.ones((len(design), 1))
    known = given_noise_std(setup.recipe, design.points)
    if known is None:
        return np.ones((len(design), 1))
    return known / units_for(known.max(axis=0))  # allocators square it


def _by_output(state: StudyState, noise_std: Floats) -> Floats:
    """A curve counts as one output, whose noise is the root mean square of its values'."""
    if state.layout is None or not state.layout.has_curve:
        return noise_std
    layout = state.layout.proper
    return np.sqrt(layout.over_outputs(np.add, noise_std**2) / layout.lengths)
