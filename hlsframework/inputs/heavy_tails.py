"""Outputs that grow too fast in an input's heavy tail to have a variance.

Let p be the probability beyond a value of the input. If the output's square grows as p^-a in the
tail, its mean is the integral of p^-a dp, which is finite only for a < 1. So a is estimated from
the runs in the tail, as the slope of the log square against -log p. The identity has a = 2 / v
under a Student law with v degrees of freedom.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.inputs.law import Inputs
from hlsframework.inputs.marginals import Continuous

_TAIL_SCORE = 2.0  # the normal score from which a point is in a tail
_FEWEST, _MOST = 6, 300  # points there: enough for an interval, and few for all of their pairs
_DIVERGING = (
    0.9  # at this slope, half of the variance lies beyond p = 1e-3 and a tenth beyond 1e-10
)
_SURELY_ABOVE = 0.5  # the least slope that its 95% interval must leave, so that noise is no alarm


def infinite_variance_warnings(
    inputs: Inputs, points: Floats, means: Floats, names: Sequence[str]
) -> list[str]:
    """A sentence for each input in whose tail an output diverges. `means` is (m, outputs)."""
    found = []
    for name, marginal, column in zip(inputs.names, inputs.marginals, points.T, strict=True):
        if isinstance(marginal, Continuous) and marginal.family == "heavy":
            scores = np.interp(column, marginal.values, marginal.scores)
            outputs = zip(names, means.T, strict=True)
            if output := next((y for y, mean in outputs if _diverges(scores, mean)), None):
                found.append(
                    f"The output {output!r} grows so fast in the heavy tail of the input {name!r} "
                    "that its variance is infinite, or nearly so. The variance, Sobol indices and "
                    "rmse then mean nothing, and predictions may be far off. Truncate that input's "
                    "law to the values that matter, or return a bounded output."
                )
    return found


def _diverges(scores: Floats, means: Floats) -> bool:
    central = np.argsort(np.abs(scores))[: 1 + len(scores) // 4]
    excess = np.abs(means - np.median(means[central]))
    for outward in (scores, -scores):
        rows = np.flatnonzero((outward > _TAIL_SCORE) & (excess > 0))
        rows = rows[np.argsort(outward[rows])[-_MOST:]]
        depths = -scipy.special.log_ndtr(-outward[rows])
        if len(np.unique(depths)) >= _FEWEST:
            # The median of the pairs' slopes is not swayed by points far out in other inputs.
            fitted = scipy.stats.theilslopes(2 * np.log(excess[rows]), depths)
            if fitted.slope > _DIVERGING and fitted.low_slope > _SURELY_ABOVE:
                return True
    return False
