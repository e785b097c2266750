"""Projection under constraints at every point of a region, by exchange.

Each round searches for the worst violations, adds them to a finite problem, and solves that. It
ends when searches from fresh points find none, or at a fixed amount of work.
"""

from collections.abc import Sequence

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, row_blocks
from hlsframework.components.projectors.cuts import Cuts
from hlsframework.components.projectors.functionals import derivative_rows, width
from hlsframework.components.projectors.quadratic import InfeasibleError, UnsolvedError
from hlsframework.components.projectors.regions import Region, region_of
from hlsframework.contracts import ProjectorContext

TOLERANCE = 1e-6  # of the fit's range
_VAST = 1e6  # a bound met only by so large a multiple of it is unmet where every function is 0
_ROUNDS = 80
_WORK = 1e10  # of all the solves, each counted as functions x rows x rows that press
_CLEAN_SEARCHES = 2
_CANDIDATES = 4096
_STARTS = 128
_TRIES = 3


@attrs.frozen
class Condition:
    """``sign * derivative >= sign * bound``, for the derivative of that `order` along `axis`."""

    sign: float
    order: int = 0
    axis: int = 0
    bound: float = 0.0


@attrs.frozen(eq=False)
class _Search:
    """Looks for where one condition is broken, in the units of the fit's values."""

    context: ProjectorContext
    region: Region
    condition: Condition

    @property
    def floor(self) -> float:
        return self.condition.sign * self.condition.bound

    def rows(self, positions: Floats) -> Floats:
        inputs, axis, order = self.context.inputs, self.condition.axis, self.condition.order
        rows = derivative_rows(
            self.context.space, inputs, self.region.points(positions), axis, order
        )
        return rows * (self.condition.sign * width(inputs.marginals[axis]) ** order)

    def breach(self, positions: Floats, coefficients: Floats) -> Floats:
        blocks = row_blocks(len(positions), len(coefficients), entries=2**19)
        return self.floor - np.concatenate([self.rows(positions[b]) @ coefficients for b in blocks])

    def climb(self, starts: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """From each start, the worst position that random steps of a fitting size lead to."""
        best, worst = starts.copy(), self.breach(starts, coefficients)
        radius, each = np.full((len(best), 1), 0.03), np.arange(len(best))
        for _ in range(min(10 + 2 * starts.shape[1], 24)):
            tried = self.region.near(np.tile(best, (_TRIES, 1)), np.tile(radius, (_TRIES, 1)))
            breach = self.breach(tried, coefficients)
            top = breach.reshape(_TRIES, -1).argmax(axis=0) * len(best) + each
            better = breach[top] > worst
            best[better], worst[better] = tried[top[better]], breach[top[better]]
            radius *= np.where(better, 1.2, 0.4)[:, None]
        return best, worst


def project_everywhere(
    context: ProjectorContext, conditions: Sequence[Condition], scale: float
) -> tuple[Floats, float]:
    """The nearest coefficients, and the worst breach left as a fraction of `scale`.

    Raises `InfeasibleError` if no function of the space can meet the conditions.
    """
    region, start = region_of(context.inputs, context.rng), context.coefficients
    searches = [_Search(context, region, condition) for condition in conditions]
    cuts, coefficients, clean, work = Cuts.none(context), start, 0, 0
    # Only a bound can shut out the zero function, so any other verdict is the solver's rounding.
    zero_is_feasible = all(search.floor <= 0 for search in searches)
    for number in range(_ROUNDS + 1):
        worst, found = _violations(searches, cuts, coefficients, TOLERANCE * scale)
        clean = 0 if len(found.rows) else clean + 1
        if clean == _CLEAN_SEARCHES or number == _ROUNDS or work > _WORK:
            break
        if len(found.rows):
            try:
                coefficients, cuts = cuts.joined(found.deepest(coefficients)).solved(start)
                work += cuts.rows.size * int(np.count_nonzero(cuts.multipliers))
            except InfeasibleError:
                if not zero_is_feasible:
                    raise
                break
            except UnsolvedError:
                break
    if not start.any() and np.linalg.norm(coefficients) > _VAST * scale:
        raise InfeasibleError
    return coefficients, max(worst, 0.0) / scale


def _violations(
    searches: list[_Search], cuts: Cuts, coefficients: Floats, tolerance: float
) -> tuple[float, Cuts]:
    """The worst breach, and cuts at local maxima of each condition's breach."""
    candidates = searches[0].region.draw(_CANDIDATES)
    count = min(2 * candidates.shape[1] + 3, 12, len(candidates))
    neighbours = scipy.spatial.KDTree(candidates).query(candidates, range(1, count + 1), eps=2)[1]
    worst, found = 0.0, Cuts.none(searches[0].context)
    for number, search in enumerate(searches):
        breach = search.breach(candidates, coefficients)
        peaks = np.flatnonzero(breach >= breach[neighbours].max(axis=1))
        peaks = peaks[np.argsort(-breach[peaks])[:_STARTS]]
        pressing = cuts.positions[(cuts.searches == number) & (cuts.idle == 0)]
        positions, breach = search.climb(np.vstack([candidates[peaks], pressing]), coefficients)
        worst = max(worst, float(breach.max()))
        if len(broken := np.unique(positions[breach > tolerance], axis=0)):
            found = found.joined(Cuts.new(search.rows(broken), search.floor, broken, number))
    return worst, found
