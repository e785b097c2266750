"""A fit's bias at one point, from the held-out runs near it.

A shrunk fit's error bars hold on average over the inputs. But an optimum lies where the mean bends,
and there smoothing errs most. So the residuals nearby are averaged to correct the fit, and the
error of that average joins the fit's own. The fit claims the precision of (noise / std)^2 runs at
the point, so that many are taken.
"""

import numpy as np

from hlsframework._arrays import Floats
from hlsframework.analysis.decisions.regression import ranks
from hlsframework.analysis.decisions.run_law import moments
from hlsframework.analysis.validation import is_quick
from hlsframework.models.record import FittedModel

_FEWEST_POINTS = 10  # so that their scatter gives a standard error


def local_bias(model: FittedModel, output: int, point: Floats) -> tuple[float, float]:
    """The fit less the truth about `point`, (1, inputs), and the standard error of that.

    Both are 0 for a fit that is not shrunk, whose error bars hold at each point.
    """
    if not model.outputs[output].shrunk:
        return 0.0, 0.0
    model = model.keeping([output], None)
    design, own = model.design, model.outputs[0]
    # Where leaving points out would take minutes, there are so many that none moves the fit.
    residuals = model.held_out(0)[0] if is_quick(model) else design.means - own.value(design.points)
    if (seen := np.isfinite(residuals)).sum() < 2:
        return 0.0, 0.0
    points, fitted = design.points[seen], (design.means - residuals)[seen]
    mean, std, noise = moments(own, point)
    # Near means alike in the inputs, and as much in the mean, and as much again in the noise.
    columns = zip(point.T, points.T, model.inputs.labels, strict=True)
    levels = [(mean, fitted), (noise**2, own.noise.variance(points, fitted))]
    distances = sum(_squared_gaps(*each) for each in columns) / model.inputs.dimension
    order = np.argsort(distances + sum(_squared_gaps(*each) for each in levels), kind="stable")
    counts, residuals = design.counts[seen][order], residuals[seen][order]
    enough = np.sum(np.cumsum(counts) * std**2 < noise**2) + 1
    near = slice(max(enough, _FEWEST_POINTS))
    shares = counts[near] / counts[near].sum()
    average = shares @ residuals[near]
    # The sandwich estimate, which does not rely on the noise function.
    variance = np.sum((shares * (residuals[near] - average)) ** 2) / (1 - shares @ shares)
    return -float(average), float(np.sqrt(variance))


def _squared_gaps(value: Floats, among: Floats, labels: tuple[object, ...] | None = None) -> Floats:
    gaps = ranks(among, among, labels) - ranks(value, among, labels)
    return np.sum(gaps.reshape(len(among), -1) ** 2, axis=1)
