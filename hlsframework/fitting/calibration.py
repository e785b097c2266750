"""Checking a fit's error bars against held-out runs, and correcting them.

A fit's error is mostly far below the noise, so residuals alone cannot measure it. But two runs at
one held-out point share the fit's error e and nothing else, and the product of their residuals has
the mean e^2 whatever the noise. Over all pairs of a point's n runs that product averages to

    d = r^2 - s^2 / n,

for the residual r of their mean and their sample variance s^2: the classical test of lack of fit.
With no replicates, a point's nearest neighbour stands in for a second run. The mean of d, over
that of the variance u which the fits stated, is the factor by which they understated their error.
"""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.contracts import GradedSpace
from hlsframework.fitting.noise import Noise, noise_is_settled
from hlsframework.fitting.output_runs import HeldOut, OutputRuns
from hlsframework.models.expansion import Expansion

# The factors by which a fit's own variance usually understates its true error: for a blend, for a
# shrunk linear fit that beat the other families, and for one that met none. They make 95% intervals
# cover about 95% on the generated problems that are kept for tuning.
USUAL_BLEND, USUAL_LINEAR, USUAL_UNRIVALLED = 0.85, 1.3, 2.6
# Gradients fix a fit's shape, and leave its level as the main error. That rests on estimated
# weights and correlations, and no run can check it better than the plain average does. So this
# share of that average's variance is added. tests/benchmarks/gradient_bars.py sets it.
LEVEL_DOUBT = 0.75
_FACTORS = np.exp(np.linspace(-3, 40, 861))
_PRIOR_SPREAD, _PRIOR_FREEDOM = 0.4, 3  # of the log factor's Student prior, which runs can overrule
_MOST_FACTOR = 3.0  # any more error is not of the shape that the fit expected, and is spread evenly
_FEWEST_REPLICATED = 0.05  # the share of the points, below which neighbours are used instead
_MOST_NEIGHBOURS = 5000
_PLAUSIBLE = 25.0  # a run's variances: five standard deviations
_CLEAR = 2.5  # standard errors, beyond which a bias of the mean is taken to be real
_UNSEEN_EVENTS = 8.0  # a variance of k + 8 brings a normal limit near Poisson's, for k events


@attrs.frozen(kw_only=True)
class Correction:
    """The variance is to be ``factor * variance + misfit + shift``, as in `Calibrated`.

    `understated` is the whole factor that the held-out runs showed.
    """

    factor: float = 1.0
    misfit: float = 0.0
    shift: float = 0.0
    understated: float = 1.0

    def applied(self, variances: Floats) -> Floats:
        return self.factor * variances + self.misfit + self.shift

    def of_expansion(self, fit: Expansion) -> Expansion:
        """The shift goes to the constant function, if the space has one."""
        covariance, misfit = self.factor * fit.covariance, self.factor * fit.misfit + self.misfit
        if isinstance(fit.space, GradedSpace) and not fit.space.indices.any(axis=1).all():
            shifts = self.shift * ~fit.space.indices.any(axis=1)
            return attrs.evolve(fit, covariance=covariance + np.diag(shifts), misfit=misfit)
        return attrs.evolve(fit, covariance=covariance, misfit=misfit + self.shift)


def checked_against(
    runs: OutputRuns, noise: Noise, held_out: HeldOut, fitted: Floats, usual: float | None
) -> tuple[Correction, HeldOut]:
    """The `correction`, and `held_out` made whole: in a large design, one point moves no fit."""
    held = np.isfinite(held_out.values)
    part = held_out[held]
    found = correction(runs[held], noise[held], part, fitted[held], usual=usual)
    if runs.gradients is not None:
        plain = (runs.weights / runs.weights.sum()) ** 2 @ (noise.expected / runs.counts)
        found = attrs.evolve(found, shift=found.shift + LEVEL_DOUBT * float(plain))
    typical = np.average(part.variances, weights=runs.weights[held])
    values = np.where(held, held_out.values, fitted)
    return found, HeldOut(values, np.where(held, held_out.variances, typical))


def correction(
    runs: OutputRuns, noise: Noise, held_out: HeldOut, fitted: Floats, *, usual: float | None
) -> Correction:
    """For a fit with the values `fitted` at the points.

    `usual` is the factor to expect before looking. It is None for error bars that are exact if
    their assumptions hold, which are then changed only on clear evidence.
    """
    residuals = runs.means - held_out.values
    understated, stated = _understatement(runs, noise, held_out, usual or 1.0)
    if usual is None and understated < _MOST_FACTOR:
        understated = 1.0
    factor = min(understated, _MOST_FACTOR * (usual or 1.0))
    return Correction(
        factor=factor * (1 + _UNSEEN_EVENTS * _excess_concentration(runs, noise, held_out)),
        misfit=(understated - factor) * stated,
        shift=_bias_of_mean(runs.weights, runs.means - fitted, residuals),
        understated=understated,
    )


def with_shown_misfit(runs: OutputRuns, noise: Noise, held_out: HeldOut) -> HeldOut:
    """With any gross error that replicates show, so that it is not then taken for noise."""
    if np.mean(runs.scatter[1] > 0) < _FEWEST_REPLICATED:
        return held_out
    understated, stated = _understatement(runs, noise, held_out, 1.0)
    # It must show at many points. At a few, it could be noise that the replicates happened to hide.
    errors = np.nan_to_num(_squared_errors(runs, noise, held_out)[0]) * runs.weights
    if errors.sum() < _CLEAR * np.linalg.norm(errors):
        return held_out
    return HeldOut(
        held_out.values, held_out.variances + max(understated - _MOST_FACTOR, 0) * stated
    )


def _understatement(
    runs: OutputRuns, noise: Noise, held_out: HeldOut, usual: float
) -> tuple[float, float]:
    """The factor, from its posterior, and the mean variance that it multiplies."""
    rounding = (1e-13 * np.abs(runs.means).max()) ** 2
    own, stated = noise.expected / runs.counts, held_out.variances + rounding
    squared_errors, extra = _squared_errors(runs, noise, held_out)
    # Where the noise function is too low, a point's own runs say so.
    own = np.maximum(own, runs.squares / (runs.freedom + 1) / runs.counts)
    seen = np.isfinite(squared_errors)
    unit = np.mean(own + stated)
    if seen.sum() < 2 or not unit > 0:
        return usual, 0.0
    own, stated, squared_errors = (each[seen] / unit for each in (own, stated, squared_errors))
    # As for stacking: the input law's weights, but less for a point that would drown the others.
    importance = runs.weights[seen] / (1 + own + stated) ** 2
    importance /= importance.sum()
    shown, expected = importance @ squared_errors, importance @ stated
    if not expected > 0:
        return usual, 0.0
    # The variance of d is 2 (own + factor stated)^2, plus that of the noise's estimate.
    steady, mixed, scaled = importance**2 @ np.column_stack(
        [(2 + extra[seen]) * own**2, 4 * own * stated, 2 * stated**2]
    )
    # Two rare events at one point look like error. If single runs vary so much, that is the doubt.
    loudest = np.quantile(noise.smooth, 0.99) / unit
    plausible = np.abs(squared_errors) < _PLAUSIBLE * loudest
    steady = max(steady, np.sum((importance * squared_errors * plausible) ** 2))
    factors = usual * _FACTORS
    variances = steady + mixed * factors + scaled * factors**2
    likelihood = -((shown - factors * expected) ** 2 / variances + np.log(variances)) / 2
    scores = np.log(_FACTORS) / _PRIOR_SPREAD
    prior = -(_PRIOR_FREEDOM + 1) / 2 * np.log1p(scores**2 / _PRIOR_FREEDOM)
    posterior = np.cumsum(scipy.special.softmax(likelihood + prior))
    median, high = np.interp([0.5, 0.99], posterior, factors)
    # A fit of fewer points doubts itself more, so only a clear overstatement carries over.
    return float(max(median, min(usual, high))), float(expected * unit)


def _squared_errors(runs: OutputRuns, noise: Noise, held_out: HeldOut) -> tuple[Floats, Floats]:
    """d at each point, or NaN; and the relative variance that estimating the noise adds to it."""
    residuals, none = runs.means - held_out.values, np.zeros(len(runs))
    if noise_is_settled(runs, noise):
        return residuals**2 - noise.expected / runs.counts, none
    variances, freedom = runs.scatter
    if np.mean(freedom > 0) >= _FEWEST_REPLICATED:
        return np.where(freedom > 0, residuals**2 - variances, np.nan), 2 / np.maximum(freedom, 1)
    products, rows = none + np.nan, runs.rng().permutation(len(runs))[:_MOST_NEIGHBOURS]
    scaled = runs.points / np.maximum(runs.points.std(axis=0), 1e-300)
    # Within a fold, since a point of any other has had a part in the fit.
    for fold in (rows[runs.folds[rows] == number] for number in np.unique(runs.folds)):
        if len(fold) > 1:
            nearest = scipy.spatial.KDTree(scaled[fold]).query(scaled[fold], k=[2])[1][:, 0]
            products[fold] = residuals[fold] * residuals[fold[nearest]]
    return products, none


def _bias_of_mean(weights: Floats, residuals: Floats, held_out_residuals: Floats) -> float:
    """The square of the fitted mean's bias, as far as it is clear.

    The plain average of the runs under the sampler's weights is unbiased, so that of the
    `residuals` measures the bias. Its variance is the sandwich estimate.
    """
    shares = weights / weights.sum()
    variance = np.sum((shares * (held_out_residuals - shares @ held_out_residuals)) ** 2)
    return max(float((shares @ residuals) ** 2 - _CLEAR**2 * variance), 0.0)


def effective_count(values: Floats) -> float:
    """How many of `values` carry their sum of squares: about a third of them, if normal."""
    squares = (values / (np.abs(values).max() or 1.0)) ** 2
    return float(squares.sum() ** 2 / np.sum(squares**2)) if squares.any() else float(len(values))


def _excess_concentration(runs: OutputRuns, noise: Noise, held_out: HeldOut) -> float:
    """1 / k if the noise is carried by only k runs, less what normal noise would give.

    The noise is then known only as well as a Poisson count of k, and is likely to be understated.
    """
    residuals, variances = runs.means - held_out.values, noise.variance / runs.counts
    if not variances.any():
        return 0.0
    scores = residuals / np.sqrt(variances + held_out.variances + 1e-300)
    carriers = max(effective_count(scores), effective_count(runs.weights * residuals))
    return max(1 / carriers - 3 / len(runs), 0.0)
