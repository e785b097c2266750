"""A smooth variance function, by gamma regression with a learnt prior.

An estimate s^2 with f degrees of freedom has mean v and variance about 2 v^2 / f. With
log v = sum_k c_k phi_k(x), Fisher scoring solves the quasi-likelihood equations

    sum_i p_i (s_i^2 / v_i - 1) phi_k(x_i) = c_k / prior_k,    p_i = f_i / 2,

which are unbiased for any law of the noise. The phi_k are main effects, and pairs among the
variables that matter most. The prior variance of c_k is its effect's size over its degree cubed,
and MacKay's update sets each size by the evidence, so that constant noise comes out constant.
"""

from itertools import combinations

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import NoiseContext
from hlsframework.models.noise import LogVarianceSeries, event_variance, rank_features

_FEWEST_ROWS, _MOST_ROWS = 6, 10_000
_KNOTS = 33
_PAIRED_INPUTS = 5
_MEAN_DEGREE, _MEAN_DECAY = 12, 2.0  # the variance may change abruptly as the mean leaves a bound
_DECAY = 3.0
_FREE_VARIANCE = 100.0  # of the constant
_MODEL_ERRORS = (0.05, 2.0)  # the least and the most relative variance that a series may miss
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 40, 3.0, 0.02  # steps are changes of log v


@attrs.frozen(eq=False)
class _Estimates:
    """`variances` of mean 1, with their degrees of `freedom`, at `variables`, (m, columns).

    `grain` is the smallest variance that each could have shown. It is 0 for continuous noise; for
    rare events it stops an estimate of 0 from counting as proof of no noise.
    """

    variables: Floats
    knots: Floats
    variances: Floats
    freedom: Floats
    grain: Floats


def log_variance_series(context: NoiseContext, *, by_mean: bool) -> LogVarianceSeries:
    count, dimension = context.points.shape
    scale = float(np.average(context.variances, weights=context.freedom))
    rows = np.sort(context.rng.permutation(count)[:_MOST_ROWS])
    if count < _FEWEST_ROWS or not context.variances[rows].any():
        return LogVarianceSeries.constant(scale, dimension)
    by_mean = by_mean and bool(np.ptp(context.means[rows]))
    variables = np.column_stack([context.points, context.means])[rows, : dimension + by_mean]
    knots = np.quantile(variables, np.linspace(0, 1, _KNOTS), axis=0).T
    variances, freedom = context.variances[rows] / scale, context.freedom[rows]
    grain = event_variance(variances * freedom, context.counts[rows]) + 1e-14
    data = _Estimates(variables, knots, variances, freedom, grain)
    paired = varying = np.flatnonzero(np.ptp(knots[:dimension], axis=1) > 0)
    if len(varying) > _PAIRED_INPUTS:
        indices, decay = _terms(dimension, varying, varying[:0], by_mean)
        effects = (indices[:, :dimension] > 0).T @ _regress(data, indices, decay)[0] ** 2
        paired = np.argsort(-effects)[:_PAIRED_INPUTS]
    indices, decay = _terms(dimension, varying, paired, by_mean)
    coefficients, exponent = _regress(data, indices, decay)
    limits = np.array([exponent.min(), exponent.max()])
    return LogVarianceSeries(knots, indices, coefficients, limits, scale)


def _terms(dimension: int, varying: Ints, paired: Ints, by_mean: bool) -> tuple[Ints, Floats]:
    """The degrees of each term, about 100 of them, and its prior variance within its effect."""
    main = 8 if len(varying) <= 5 else 4 if len(varying) <= 40 else 2
    joint = {2: 10, 3: 6}.get(len(paired), 4)
    unit = np.eye(dimension + by_mean, dtype=np.int64)
    rows = [0 * unit[0], *(k * unit[j] for j in varying for k in range(1, main + 1))]
    for i, j in combinations(paired, 2):
        rows += [
            a * unit[i] + b * unit[j] for a in range(1, joint) for b in range(1, joint - a + 1)
        ]
    of_mean = [k * unit[-1] for k in range(1, _MEAN_DEGREE + 1) if by_mean]
    indices = np.array(rows + of_mean)
    powers = np.repeat([_DECAY, _MEAN_DECAY], [len(rows), len(of_mean)])
    return indices, np.maximum(indices.sum(axis=1), 1.0) ** -powers


def _regress(data: _Estimates, indices: Ints, decay: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and log v at each estimate."""
    features = rank_features(data.knots, indices, data.variables)
    effect = np.unique(indices > 0, axis=0, return_inverse=True)[1].ravel()
    sizes = np.ones(effect.max() + 1)
    coefficients, exponent = np.zeros(len(indices)), np.zeros(len(features))
    for _ in range(_MOST_STEPS):
        prior = np.where(effect == 0, _FREE_VARIANCE, sizes[effect] * decay)
        fitted = np.exp(exponent)
        relative = (data.variances - fitted) / (fitted + data.grain)
        precisions, slope = _precisions(relative, data.freedom), fitted / (fitted + data.grain)
        # Where a variance lies far above the curve, the observed curvature gives the safer step.
        weighted = features.T * slope * np.sqrt(precisions * np.maximum(1, (1 + relative) / 2))
        factor = np.linalg.cholesky(weighted @ weighted.T + np.diag(1 / prior))
        root = scipy.linalg.lapack.dtrtri(factor, lower=1)[0]
        score = features.T @ (precisions * slope * relative) - coefficients / prior
        step = root.T @ (root @ score)
        change = features @ step
        length = min(1.0, _LONGEST_STEP / max(np.abs(change).max(), 1e-9))
        coefficients, exponent = coefficients + length * step, exponent + length * change
        if np.sqrt(np.mean(change**2)) < _TOLERANCE:
            break
        determined = 1 - np.sum(root**2, axis=0) / prior
        # The extra half degree of freedom shuts off effects that the data barely support.
        sizes = np.bincount(effect, coefficients**2 / decay) / (
            np.bincount(effect, determined) + 0.5
        )
        sizes = np.clip(sizes, 1e-8, 1e3)
    return coefficients, exponent


def _precisions(relative: Floats, freedom: Floats) -> Floats:
    """Inverse variances of the relative errors, d (2 / freedom + b).

    b is what the series misses, which the best estimates show. Without it they would bend the
    series at the cost of all the others. The dispersion d is above 1 if the noise has heavy tails.
    """
    sampling = 2 / freedom
    missed = np.average(relative**2 - sampling, weights=(sampling + _MODEL_ERRORS[0]) ** -2)
    variance = sampling + np.clip(missed, *_MODEL_ERRORS)
    return 1 / (variance * max(1.0, float(np.mean(relative**2 / variance))))
