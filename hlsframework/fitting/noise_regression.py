"""A smooth variance function, fitted to sample variances by penalised quasi-likelihood.

The log variance is a sum of main effects and of pairs among the inputs that matter most. Each
effect's size is set by marginal likelihood, so constant noise comes out constant.
"""

from itertools import combinations

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.models.noise import NoiseModel, rank_features

_MAX_ROWS = 10_000
_PAIRED_INPUTS = 5


@attrs.frozen(eq=False)
class Spreads:
    """Unbiased estimates `variances` at `points`, each with `freedom` degrees of freedom.

    `grain` is the smallest variance that each could have shown. It is 0 for continuous noise; for
    rare events it stops an estimate of 0 from counting as proof of no noise.
    """

    points: Floats
    variances: Floats
    freedom: Floats
    grain: Floats

    def __getitem__(self, rows: Ints) -> "Spreads":
        return Spreads(*(array[rows] for array in attrs.astuple(self, recurse=False)))


def fit_noise_model(spreads: Spreads) -> tuple[NoiseModel, Floats]:
    """The function, and how far each estimate has pulled its logarithm at its own point."""
    pull = np.zeros(len(spreads.points))
    informative = np.flatnonzero(spreads.freedom > 0)
    dimension = spreads.points.shape[1]
    if not spreads.variances[informative].any():
        return NoiseModel.constant(0.0, dimension), pull
    scale = float(np.average(spreads.variances, weights=spreads.freedom))
    if len(informative) > _MAX_ROWS:
        informative = np.random.default_rng(0).choice(informative, _MAX_ROWS, replace=False)
    data = spreads[informative]
    if len(informative) < 6 or not data.variances.any():
        return NoiseModel.constant(scale, dimension), pull
    data = attrs.evolve(data, variances=data.variances / scale, grain=data.grain / scale + 1e-14)
    knots = np.quantile(data.points, np.linspace(0, 1, 33), axis=0).T
    varying = np.flatnonzero(np.ptp(knots, axis=1) > 0)
    if len(varying) > _PAIRED_INPUTS:
        indices = _terms(dimension, varying, varying[:0])
        effects = (indices > 0).T @ _regress(data, knots, indices)[0] ** 2
        paired = np.argsort(-effects)[:_PAIRED_INPUTS]
    else:
        paired = varying
    indices = _terms(dimension, varying, paired)
    coefficients, exponent, pull[informative] = _regress(data, knots, indices)
    limits = np.array([exponent.min(), exponent.max()])
    return NoiseModel(knots, indices, coefficients, limits, scale), pull


def _terms(dimension: int, varying: Ints, paired: Ints) -> Ints:
    main = 8 if len(varying) <= 5 else 4 if len(varying) <= 40 else 2
    joint = {2: 10, 3: 6}.get(len(paired), 4)
    unit = np.eye(dimension, dtype=np.int64)
    rows = [0 * unit[0], *(k * unit[j] for j in varying for k in range(1, main + 1))]
    for i, j in combinations(paired, 2):
        rows += [
            a * unit[i] + b * unit[j] for a in range(1, joint) for b in range(1, joint - a + 1)
        ]
    return np.array(rows)


def _regress(data: Spreads, knots: Floats, indices: Ints) -> tuple[Floats, Floats, Floats]:
    """Coefficients, exponents and pulls, by Fisher scoring with MacKay's updates of the prior."""
    features = rank_features(knots, indices, data.points)
    group = np.unique(indices > 0, axis=0, return_inverse=True)[1].ravel()
    decay = np.maximum(indices.sum(axis=1), 1.0) ** -3.0
    sizes = np.ones(group.max() + 1)
    coefficients, exponent = np.zeros(len(indices)), np.zeros(len(features))
    for _ in range(40):
        prior = np.where(group == 0, 100.0, sizes[group] * decay)
        mean = np.exp(exponent)
        relative = (data.variances - mean) / (mean + data.grain)
        weights = _precisions(relative, data.freedom)
        slope = mean / (mean + data.grain)
        # Where a variance lies far above the curve, the observed curvature gives the safer step.
        curvature = weights * slope**2
        information = features.T * (curvature * np.maximum(1, (1 + relative) / 2)) @ features
        factor = scipy.linalg.cho_factor(information + np.diag(1 / prior))
        gradient = features.T @ (weights * slope * relative) - coefficients / prior
        step = scipy.linalg.cho_solve(factor, gradient)
        change = features @ step
        length = min(1.0, 3 / max(np.abs(change).max(), 1e-9))
        coefficients, exponent = coefficients + length * step, exponent + length * change
        if np.sqrt(np.mean(change**2)) < 0.01:
            break
        determined = 1 - np.diag(scipy.linalg.cho_solve(factor, np.eye(len(prior)))) / prior
        # The extra half degree of freedom shuts off effects that the data barely support.
        sizes = np.bincount(group, coefficients**2 / decay) / (np.bincount(group, determined) + 0.5)
        sizes = np.clip(sizes, 1e-8, 1e3)
    information = features.T * curvature @ features + np.diag(1 / prior)
    reach = np.einsum(
        "ij,ji->i", features, scipy.linalg.solve(information, features.T, assume_a="pos")
    )
    return coefficients, exponent, np.clip(reach * weights * slope * relative, -2, 2)


def _precisions(relative: Floats, freedom: Floats) -> Floats:
    """Inverse variances of the relative errors: chi-squared, widened to the scatter seen."""
    variance = 2 / freedom + 0.05
    return 1 / (variance * max(1.0, float(np.mean(relative**2 / variance))))
