"""Each point's variance: its own runs' spread, shrunk towards the smooth variance function."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.fitting.noise_regression import Spreads, fit_noise_model
from hlsframework.models.noise import NoiseModel
from hlsframework.runs.moments import Moments


@attrs.frozen(eq=False)
class Noise:
    """The variance of one run of one output.

    `expected`, (m,), is the best estimate. The others are for weighting, and so allow for an event
    not yet seen: `variance` uses all runs, and ``crossed[f]``, (2, m), leaves out those of fold f.
    """

    model: NoiseModel
    expected: Floats
    variance: Floats
    crossed: Floats

    @classmethod
    def known(cls, points: Floats, variance: Floats) -> "Noise":
        freedom, grain = np.full((2, len(points)), [[1e3], [1e-6 * variance.mean()]])
        spreads = Spreads(points, variance, freedom, grain)
        return cls(fit_noise_model(spreads)[0], variance, variance, np.tile(variance, (2, 1)))


def estimate_noise(
    points: Floats, moments: Moments, output: int, residual: tuple[Floats, Floats] | None = None
) -> Noise:
    """From folds `moments`, and any `residual` (variances, degrees of freedom) of a fit."""
    pooled = moments.pooled()
    squares, freedom = pooled.squares[:, output], pooled.freedom.astype(float)
    grain = _event_size(squares[freedom > 0]) / (2 * np.maximum(pooled.count, 1))
    if residual is not None:
        squares, freedom = squares + residual[0] * residual[1], freedom + residual[1]
    spreads = Spreads(points, squares / np.maximum(freedom, 1e-9), freedom, grain)
    model, pull = fit_noise_model(spreads)
    if model.scale == 0:
        none = np.zeros(len(points))
        return Noise(model, none, none, np.tile(none, (2, 1)))
    smooth = model.variance(points)
    ratios = (moments.variance[..., output] - smooth[:, None]) / (smooth + grain)[:, None]
    strength = _prior_freedom(ratios, moments.freedom)

    def moderated(own: Moments, others: Floats) -> Floats:
        return (strength * others + own.squares[:, output]) / (strength + own.freedom)

    # A rare event raises the function about itself. Weighted by that, it would count too little.
    crossed = [moderated(moments[:, fold], smooth * np.exp(-pull)) for fold in (1, 0)]
    expected, floor = moderated(pooled, smooth), grain / 4
    return Noise(model, expected, np.maximum(expected, floor), np.maximum(crossed, floor))


def _event_size(squares: Floats) -> float:
    """If some points show no spread, the sum of squares that one rare event adds; else 0."""
    if squares.all() or not squares.any():
        return 0.0
    return float(np.quantile(squares[squares > 0], 0.1))


def _prior_freedom(errors: Floats, freedom: Ints) -> float:
    """The degrees of freedom that the smooth function is worth beside a point's own runs.

    `errors`, (m, 2), are the relative errors of each fold's sample variance. What the two folds
    agree on is a real difference from the function; the rest is sampling error.
    """
    both = freedom.min(axis=1) > 0
    if both.sum() < 8:
        return 30.0
    first, second = errors[both].T
    scatter = (1 / freedom[both]).sum(axis=1)
    weights = 1 / (scatter + 0.2) ** 2
    weights /= weights.sum()
    shared = weights @ (first * second)
    shared -= np.linalg.norm(weights * (first * second - shared))  # one standard error
    sampling = max(2.0, float(weights @ ((first - second) ** 2 / scatter)))
    return float(np.clip(sampling / max(shared, 1e-9), 2, 1e6))
