"""The ``robust`` decoder."""

from numbers import Real

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from hlsframework import InputError
from hlsframework.contracts import DecoderContext, Fit, weighted_least_squares

Floats = NDArray[np.float64]

_MIN_FREEDOM = 10  # spare points, below which the spread of the residuals is not known
_PER_POINT = ("points", "weights", "counts", "means", "noise_std", "variances")


def _threshold(value: object) -> float:
    if not isinstance(value, Real) or not float(value) >= 2:
        raise InputError(f"threshold must be a number of at least 2, not {value!r}.")
    return float(value)


@attrs.frozen(kw_only=True)
class Robust:
    """Least squares, less the points that corrupted runs have thrown far off.

    A fit of least absolute deviations, which wild values cannot drag, finds the points that are
    more than `threshold` robust standard deviations out. Rare large values that belong in the
    mean look the same, so this is not for skewed outputs.
    """

    threshold: float = attrs.field(default=5.0, converter=_threshold)
    needs_noise = False
    dense = True

    def decode(self, context: DecoderContext) -> Fit:
        kept = _inliers(context, self.threshold)
        if kept.all():
            return weighted_least_squares(context, context.weights)
        clean = attrs.evolve(
            context,
            **{name: getattr(context, name)[kept] for name in _PER_POINT},
            fold_means=context.fold_means[:, kept],
            fold_variances=context.fold_variances[:, kept],
        )
        clean = attrs.evolve(clean, variances=_deflated_variances(clean))
        fit = weighted_least_squares(clean, clean.weights)
        warning = (
            f"The 'robust' decoder left out {np.sum(~kept)} of {len(kept)} points as corrupted. "
            "If their values are real, the fit is biased: use another decoder."
        )
        return attrs.evolve(fit, weights=context.weights * kept, warnings=(*fit.warnings, warning))


def _inliers(context: DecoderContext, threshold: float) -> NDArray[np.bool_]:
    size = context.space.size
    if len(context.points) < size + _MIN_FREEDOM:
        return np.ones(len(context.points), dtype=bool)
    rounding = 1e-10 * np.median(np.abs(context.means)) + 1e-100
    root = np.sqrt(context.weights)
    scores = _absolute_residuals(context.values * root[:, None], context.means * root, rounding)
    # Such a fit passes through `size` of the points, whose residuals say nothing of the spread.
    spread = np.median(np.sort(scores)[size:]) / scipy.special.ndtri(0.75)
    return scores <= threshold * max(spread, rounding)


def _absolute_residuals(rows: Floats, targets: Floats, rounding: float) -> Floats:
    """Those of the least absolute deviations fit, by iteratively reweighted least squares."""
    residuals = np.abs(targets - np.median(targets))
    residuals = np.maximum(residuals, np.median(residuals))
    for _ in range(30):
        root = 1 / np.sqrt(np.maximum(residuals, 1e-3 * np.median(residuals) + rounding))
        solution = scipy.linalg.lstsq(rows * root[:, None], targets * root, lapack_driver="gelsy")
        before, residuals = residuals, np.abs(targets - rows @ solution[0])
        if np.abs(residuals - before).max() <= 0.02 * np.median(residuals) + rounding:
            break
    return residuals


def _deflated_variances(context: DecoderContext) -> Floats:
    """The variances cut down to the residuals, as the corrupted runs inflated their estimate."""
    count, size = len(context.points), context.space.size
    if count < size + _MIN_FREEDOM:
        return context.variances
    coefficients = weighted_least_squares(context, context.weights).coefficients
    squares = (context.means - context.values @ coefficients) ** 2 * count / (count - size)
    seen = context.weights @ squares
    if context.weights @ context.variances <= 2 * seen:
        return context.variances
    return seen / (context.weights @ (1 / context.counts)) / context.counts
