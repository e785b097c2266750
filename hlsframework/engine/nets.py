"""How Sobol draws change a round: fewer points, and whole nets of draws at each.

N runs at m points are worth I = N^(1 + b) / m^b independent ones (see `sobol_gain`), so fewer
points are better until they can no longer pin down the p terms that the runs determine. The error
is about I^-r / (1 - p / m)^k, which is least at m = p (1 + k / (r b)).
"""

from collections.abc import Sequence

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.contracts import FieldSpace
from hlsframework.engine.point_set import PointSet
from hlsframework.fitting.linear import determined
from hlsframework.fitting.outputs.fits import OutputFit
from hlsframework.fitting.sobol_gain import MOST_EXPONENT, rate_in_runs, worth_of

FEWEST_RUNS = 1000  # with fewer, the gain could not be measured before most were spent
_CROWDING = 2.0  # k: 1 for least squares itself, and as much again as folds are held out
_RATE = 0.75  # r: midway between a jump's and a fixed basis's. A small fit's own is too noisy.
_FEWEST_DRAWS = 4  # in a first net, so that the gain shows
_USEFUL_GAIN = 1.25  # in worth, below which the rounding to whole nets would undo it
# Two nets of n draws are worth less than one of 2n, so only some points are twinned to show the
# noise. They are to be enough to give it to about a fifth, and to include some of each round's.
_TWINNED, _FEWEST_TWINS, _NEW_TWINS = 1 / 4, 64, 1 / 8
_LEVELLING = 0.2  # of the mean, added to each point's due: one with none would show nothing


@attrs.frozen
class Nets:
    """What a round expects of Sobol draws: the `exponent` b, and how many `points` to have."""

    exponent: float
    points: int

    @classmethod
    def planned(
        cls, fits: Sequence[OutputFit], spent: int, runs: int, most: int, *, last: bool
    ) -> "Nets | None":
        """For further `runs`, at the `most` points or fewer. None if they would not help."""
        plans = [_planned(fit, 1 + runs / spent, most, last) for fit in fits if fit.estimates]
        exponent = min(each.exponent for each in plans)
        points = max(each.points for each in plans)
        gain = ((spent + runs) / max(points, *(len(fit.part.rows) for fit in fits))) ** exponent
        return cls(exponent, points) if gain >= _USEFUL_GAIN else None

    def sizes(self, design: PointSet, sobol: Ints, counts: Ints, new: Ints) -> Ints:
        """The further draws in each fold, in place of the `counts` that suit independent runs.

        `sobol` are the draws so far at the old points, and `new` the others in random order.
        """
        sobol = np.pad(sobol, ((0, len(new)), (0, 0)))
        twinned = sobol[:, 1] > 0
        lacking = max(_FEWEST_TWINS, _TWINNED * len(design)) - twinned.sum()
        twinned[new[: round(max(lacking, _NEW_TWINS * len(new)))]] = True
        totals = counts + design.spent.sum(axis=1)
        working = design.spent.any(axis=1) | (np.arange(len(design)) >= len(design) - len(new))
        dues = np.where(working, totals + _LEVELLING * totals.mean(), 0)
        return self._doublings(dues, design.spent, sobol, twinned, int(counts.sum()))

    def _doublings(self, dues: Floats, spent: Ints, sobol: Ints, twinned: Bools, runs: int) -> Ints:
        """Independent runs in proportion to the `dues` would minimise sum(dues^2 / worth).

        Each fold is to hold a net, so the doublings that cut that sum most for their cost are taken
        first. The few runs that are left over go where they spoil least.
        """
        nets = [0, *1 << np.arange(int(sobol.max() + runs).bit_length())]
        folds = np.column_stack([np.ones_like(twinned), twinned])[:, None]
        added = np.maximum(nets - sobol[:, :1], 0)[..., None] * folds
        worth = worth_of(spent[:, None] + added, sobol[:, None] + added, self.exponent).sum(axis=2)
        costs = np.diff(added.sum(axis=2))
        falls = -np.diff(dues[:, None] ** 2 / np.maximum(worth, 1e-30))
        merits = np.where(costs > 0, falls / np.maximum(costs, 1), np.inf)
        order = np.argsort(-np.minimum.accumulate(merits, axis=1), axis=None, kind="stable")
        steps = np.zeros(len(dues), dtype=np.int64)
        for point, step in zip(*np.unravel_index(order, merits.shape), strict=True):
            if dues[point] and steps[point] == step and costs[point, step] <= runs:
                steps[point], runs = step + 1, runs - costs[point, step]
        sizes = added[np.arange(len(steps)), steps]
        sizes[np.argmin(np.where(dues > 0, dues, np.inf)), 0] += runs
        return sizes


def _planned(fit: OutputFit, growth: float, most: int, last: bool) -> Nets:
    gain = fit.runs[0].gain
    if gain is None or not gain.measured:  # it takes twins to show it, and so new points
        return Nets(1.0, max(most, len(fit.part.rows) + _FEWEST_TWINS))
    if last and not gain.clear:
        return Nets(0.0, most)
    # While the gain is in doubt it is cheap to hope, as points can be added but never taken back.
    exponent = min(gain.exponent + gain.standard_error / 2, MOST_EXPONENT)
    if isinstance(fit.runs[0].recipe.space, FieldSpace):  # its misfit, not noise, calls for points
        return Nets(exponent, most)
    terms = max(determined(each.linear) for each in fit.estimates)
    terms *= growth ** (rate_in_runs(_RATE, exponent) * (1 / _RATE - 1))
    return Nets(exponent, int(np.clip(terms * (1 + _CROWDING / (_RATE * exponent)), 1, most)))


def first_draws(runs: int) -> int:
    """The size of each net in a first round of about `runs`, which has two at every point."""
    return max(_FEWEST_DRAWS, 1 << int(np.log2(np.sqrt(runs) / 3 + 1)))
