"""The chance that one run is beyond a threshold.

`RunLaw` gives two estimates of its log odds, a and b, from the runs' values. Which of the runs did
cross the threshold then weighs and corrects them, by logistic regression:

    logit p = a + w (b - a) + smooth functions of b, of the mean and the noise, and of x.

This step is what copes with outputs that take few values, whose law no shift or scaling carries
from point to point. But only the runs near the threshold inform it, so it is noisy. Its prior size
is therefore the law's `unlikeness`, which all the runs inform: where their standardised residuals
have one law, p is nearly a.
"""

from collections.abc import Callable
from functools import lru_cache

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, row_blocks
from hlsframework._errors import InputError
from hlsframework.analysis.decisions import arguments
from hlsframework.analysis.decisions.regression import Regression, binomial, process, regress
from hlsframework.analysis.decisions.run_law import Places, RunLaw
from hlsframework.analysis.levels import normal_reach
from hlsframework.models.record import FittedModel

_FEWEST_RUNS = 30
_SITES = 16
_BLURRED = 4.0  # scales of noise: a fair coin's two values are 2 apart
_LARGEST = 1.0  # prior size of a correction, in log odds; the runs can still show a larger one


@attrs.frozen(eq=False)
class Exceedance:
    """The chance that a run of `law` is above `threshold`. `of_odds` gives features of b."""

    law: RunLaw
    threshold: float
    of_odds: Callable[[Floats], Floats]
    correction: Regression

    def at(self, points: Floats, level: float) -> Floats:
        """The chance, and the low and high ends of its interval, (3, k).

        In log odds, the errors of the correction, of the law's centres and of the share of all
        residuals that lie beyond the threshold add in quadrature.
        """
        reach, result = normal_reach(level), np.empty((3, len(points)))
        for rows in row_blocks(len(points), 8 * len(self.correction.mode)):
            at = self.law.places(points[rows])
            a, b = self.law.log_odds(at, self.threshold, np.array([[0], [-reach], [reach]]))
            blocks = [_blocks(at, *each, self.of_odds) for each in zip(a, b, strict=True)]
            odds = a + [self.correction.value(each) for each in blocks]
            counted = (2 + 2 * np.cosh(a[0])) / len(self.law.scores)  # 1 / (n p (1 - p))
            own = reach * np.sqrt(self.correction.std(blocks[0]) ** 2 + counted)
            down = np.hypot(own, odds[0] - odds.min(axis=0))
            up = np.hypot(own, odds.max(axis=0) - odds[0])
            result[:, rows] = scipy.special.expit([odds[0], odds[0] - down, odds[0] + up])
        return result


def exceedance(model: FittedModel, output: object, above: object, below: object) -> Exceedance:
    """See `Surrogate.probability`."""
    if (above is None) == (below is None):
        raise InputError("Give one threshold: either above or below.")
    sign, given = (1, above) if below is None else (-1, below)
    threshold = sign * arguments.finite_number(given, "The threshold")
    return _corrected(_run_law(model, arguments.output_number(model, output), sign), threshold)


@lru_cache(maxsize=2)  # thresholds are mostly tried in turn, and an interval follows its chance
def _run_law(model: FittedModel, output: int, sign: int) -> RunLaw:
    if (runs := model.single_runs) is None:
        raise InputError(
            "A probability needs single runs, and this model holds none: it was fitted to means, "
            "saved with runs=False, or made by an earlier release. Fit it again from single runs."
        )
    if (seen := np.isfinite(runs.values[:, output])).sum() < _FEWEST_RUNS:
        raise InputError(
            f"A probability needs at least {_FEWEST_RUNS} single runs, and this model holds "
            f"{seen.sum()}. Fit it to more runs."
        )
    rows, place = np.unique(runs.rows[seen], return_inverse=True)
    points, values = model.design.points[rows], runs.values[seen, output]
    return RunLaw.of(model.inputs, model.outputs[output], sign, points, place, values)


@lru_cache(maxsize=2)
def _corrected(law: RunLaw, threshold: float) -> Exceedance:
    threshold = _between_values(law, threshold)
    (a,), (b,) = law.log_odds(law.design, threshold, np.zeros((1, 1)))
    of_odds = process(b[:, None], _SITES)
    loss = binomial(law.place, law.values > threshold, offsets=a)
    correction = regress(
        _blocks(law.design, a, b, of_odds), loss, usual=min(law.unlikeness, _LARGEST)
    )
    return Exceedance(law, threshold, of_odds, correction)


def _between_values(law: RunLaw, threshold: float) -> float:
    """The continuity correction: a count that is above 2 is above 2.5.

    It applies where the values on both sides recur, and are close enough for noise to blur them.
    """
    values, counts = np.unique(law.values, return_counts=True)
    upper = np.searchsorted(values, threshold, side="right")
    if not 0 < upper < len(values) or counts[upper - 1 : upper + 1].min() < 2:
        return threshold
    low, high = values[upper - 1 : upper + 1]
    blur = np.median(law.design.scales[law.place[law.values == high]])
    return float(low + high) / 2 if high - low < _BLURRED * blur else threshold


def _blocks(at: Places, a: Floats, b: Floats, of_odds: Callable[[Floats], Floats]) -> list[Floats]:
    return [(b - a)[:, None], of_odds(b[:, None]), *at.smooth]
