"""Runs that use the same seeds at many points: common random numbers.

Each seed then gives one smooth realisation, and the means at the points are the mean of only B of
those. Its error does not average out over points, and no residual shows it.
"""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.fitting.calibration import effective_count
from hlsframework.fitting.result import Estimate
from hlsframework.runs.moments import Observations

_MOST_RUNS = 50_000
_CHANCE = 1e-4  # of a warning on independent runs
_SHARED = 0.5  # of the noise, at least, for a warning


@attrs.frozen(eq=False)
class SeededRuns:
    """Rows of `points` and `values`, (k, outputs), and the number of each row's seed."""

    points: Floats
    values: Floats
    seeds: Ints

    def widening(self, result: Estimate, output: int) -> Estimate:
        """`result` with the error of a mean of B realisations, as Student's t has it.

        The variance between seeds of their mean residuals gives the part that all points share.
        The products of residuals at neighbouring points under one seed give the whole.
        """
        rows = np.random.default_rng(0).permutation(len(self.seeds))[:_MOST_RUNS]
        points, seeds = self.points[rows], np.unique(self.seeds[rows], return_inverse=True)[1]
        residuals = self.values[rows, output] - result.predictor.value(points)
        shares = np.bincount(seeds) / len(seeds)
        count = 1 / np.sum(shares**2)
        if len(shares) < 2:
            return result
        level = (
            shares @ (np.bincount(seeds, residuals) / np.bincount(seeds) - residuals.mean()) ** 2
        )
        # The seed is one more coordinate, so far apart that a neighbour has the same.
        scaled = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300)
        apart = np.column_stack([scaled, 1e4 * seeds])
        nearest = scipy.spatial.KDTree(apart).query(apart, k=[2])[1][:, 0]
        whole = np.mean(residuals * residuals[nearest] * (seeds == seeds[nearest]))
        freedom = max(count - 1, 1)
        factor = (scipy.special.stdtrit(freedom, 0.975) / scipy.special.ndtri(0.975)) ** 2 / freedom
        return result.widened(misfit=factor * max(whole - level, 0), shift=factor * level)


def about_shared_noise(data: Observations, estimates: list[Estimate]) -> list[str]:
    """A warning if means lie far closer to the fit than their replicates' spread allows."""
    pooled = data.moments.pooled()
    rows = pooled.freedom > 0
    for output, result in enumerate(estimates if rows.any() else ()):
        own = pooled.variance[rows, output] / pooled.count[rows]
        if result.held_out is None:  # the residuals of least squares lack a degree for each term
            values, fitted = (
                result.predictor.value(data.points[rows]),
                len(result.linear.coefficients),
            )
        else:
            values, fitted = result.held_out.values[rows], 0
        kept = 1 - fitted / len(rows)
        if not own.any() or kept <= 0:
            continue
        ratio = np.sum((pooled.mean[rows, output] - values) ** 2) / own.sum() / kept
        carriers = effective_count(np.sqrt(own))
        chance = scipy.special.fdtr(kept * carriers, carriers * pooled.freedom[rows].mean(), ratio)
        if ratio < 1 - _SHARED and chance < _CHANCE / len(estimates):
            return [
                f"The means scatter about the fit only {np.sqrt(ratio):.2g} times as much as their "
                "replicates say that they should. The runs probably use the same seeds at every "
                "point, and then the error bars are far too narrow. Give each run its own seed, or "
                "put the seeds in a column named 'seed'."
            ]
    return []
