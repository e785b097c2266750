"""Runs that use the same seeds at many points: common random numbers.

Each seed then gives one smooth realisation, and the means at the points are the mean of only B of
those. Its error does not average out over points, and no residual shows it.
"""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.fitting.calibration import effective_count
from hlsframework.fitting.outputs.fits import OutputFit
from hlsframework.fitting.result import Estimate

_MOST_RUNS = 50_000
_CHANCE = 1e-4  # of a warning on independent runs
_SHARED = 0.5  # of the noise, at least, for a warning


@attrs.frozen(eq=False)
class SeededRuns:
    """Rows of `points` and `values`, (k, outputs), and the number of each row's seed."""

    points: Floats
    values: Floats
    seeds: Ints

    def widened(self, fit: OutputFit) -> OutputFit:
        """`fit`, with each of its scalars widened by the runs that defined it."""
        if not fit.estimates:
            return fit
        values = fit.readout.scalars(self.values[:, fit.part.columns])
        rows = np.isfinite(values[:, 0])
        own = SeededRuns(self.points[rows], values[rows], self.seeds[rows])
        widened = (own.widening(each, k) for k, each in enumerate(fit.estimates))
        return attrs.evolve(fit, estimates=tuple(widened))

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


def about_shared_noise(fits: list[OutputFit]) -> list[str]:
    """A warning if means lie far closer to the fit than their replicates' spread allows."""
    leading = [(fit.runs[0], fit.estimates[0]) for fit in fits if fit.estimates]
    for runs, result in leading:
        if runs.gain is not None:  # Sobol draws do just that, by more than may have been measured
            continue
        if not (rows := runs.counts > 1).any() or not runs.freedom[rows].all():
            continue
        own = runs.squares[rows] / runs.freedom[rows] / runs.counts[rows]
        if result.held_out is None:  # the residuals of least squares lack a degree for each term
            values, fitted = (
                result.predictor.value(runs.points[rows]),
                len(result.linear.coefficients),
            )
        else:
            values, fitted = result.held_out.values[rows], 0
        kept = 1 - fitted / len(rows)
        if not own.any() or kept <= 0:
            continue
        ratio = np.sum((runs.means[rows] - values) ** 2) / own.sum() / kept
        carriers = effective_count(np.sqrt(own))
        chance = scipy.special.fdtr(kept * carriers, carriers * runs.freedom[rows].mean(), ratio)
        if ratio < 1 - _SHARED and chance < _CHANCE / len(leading):
            return [
                f"The means scatter about the fit only {np.sqrt(ratio):.2g} times as much as their "
                "replicates say that they should. The runs probably use the same seeds at every "
                "point, and then the error bars are far too narrow. Give each run its own seed, or "
                "put the seeds in a column named 'seed'."
            ]
    return []
