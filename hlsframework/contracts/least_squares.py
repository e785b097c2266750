"""Weighted least squares with error estimates, for any decoder to build on."""

from collections.abc import Iterable

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.contracts.contexts import DecoderContext
from hlsframework.contracts.lack_of_fit import excess_variance, misfit_in_next_terms
from hlsframework.contracts.spaces import evaluate_in_blocks
from hlsframework.contracts.values import Fit

_MAX_DENSE = 2**23  # entries of the design matrix up to which it is held whole
_MAX_REFITTED = 20_000  # points up to which the misfit is judged by fitting several times


def weighted_least_squares(context: DecoderContext, weights: Floats) -> Fit:
    """Minimise ``sum(weights * (fit - means) ** 2)``, for `weights` of shape (m,).

    The covariance counts the noise in the means and, as an independent error of variance
    ``misfit / context.weights`` at each point, any significant lack of fit. A large design is
    streamed.
    """
    weights = weights / weights.max()
    coefficients, root, unseen = _solve(context, weights)
    misfit = _misfit(context, coefficients)
    noise, aliasing = np.zeros((2, root.shape[1], root.shape[1]))
    for rows, values in _blocks(context):
        influence = values @ root * weights[rows, None]
        noise += influence.T * context.variances[rows] @ influence
        if misfit:
            aliasing += influence.T * (misfit / context.weights[rows]) @ influence
    fit = Fit(
        coefficients,
        covariance=root @ (noise + aliasing) @ root.T,
        misfit=misfit,
        weights=weights,
        aliasing=float(np.sum(root @ aliasing * root)),
    )
    return _underdetermined(fit, context, unseen) if len(unseen) else fit


def _blocks(context: DecoderContext) -> Iterable[tuple[slice, Floats]]:
    if len(context.points) * context.space.size <= _MAX_DENSE:
        return [(slice(None), context.values)]
    return evaluate_in_blocks(context.space, context.points)


def _triangle(context: DecoderContext, weights: Floats) -> Floats:
    """R of the QR factorisation of the weighted design, with the means as its last column."""
    triangle = np.zeros((context.space.size + 1,) * 2)
    for rows, values in _blocks(context):
        block = np.column_stack([values, context.means[rows]]) * np.sqrt(weights[rows, None])
        triangle = np.asarray(np.linalg.qr(np.vstack([block, triangle]), mode="r"))
    return triangle


def _solve(context: DecoderContext, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients, a root of the inverse Gram matrix, and the directions left undetermined."""
    size, triangle = context.space.size, _triangle(context, weights)
    factor, target = triangle[:size, :size], triangle[:size, size]
    if scipy.linalg.lapack.dtrcon(factor)[0] > 1e-11:
        root = scipy.linalg.solve_triangular(factor, np.eye(size))
        return scipy.linalg.solve_triangular(factor, target), root, np.empty((0, size))
    left, singular, right = np.linalg.svd(factor)
    seen = singular > 1e-12 * singular[0]
    root = right[seen].T / singular[seen]
    return root @ (target @ left[:, seen]), root, right[~seen]


def _misfit(context: DecoderContext, coefficients: Floats) -> float:
    """The mean square misfit, or 0 where noise explains the residuals."""
    rounding = (1e-14 * np.abs(context.means).max()) ** 2
    if len(context.points) <= context.space.size or rounding == 0:
        return 0.0
    variances = context.variances + rounding / context.weights
    if misfit := _misfit_everywhere(context, variances, coefficients):
        return misfit
    if context.counts.mean() < 3:  # the noise may have been judged from these very residuals
        return misfit_in_next_terms(context, coefficients)
    return _misfit_where_quiet(context, variances) if len(variances) <= _MAX_REFITTED else 0.0


def _misfit_everywhere(context: DecoderContext, variances: Floats, coefficients: Floats) -> float:
    """The Paule-Mandel estimate, if the residuals as a whole are too large for the noise."""
    freedom, spread = len(variances) - context.space.size, 1 / context.weights
    affordable = len(variances) <= _MAX_REFITTED
    misfit = 0.0
    for _ in range(6 if affordable else 1):
        if affordable:
            precision = 1 / (variances + misfit * spread)
            coefficients = _solve(context, precision / precision.max())[0]
        fitted = np.concatenate([values @ coefficients for _, values in _blocks(context)])
        squares = (context.means - fitted) ** 2
        # The variances are themselves estimates, hence the 10% beside three standard errors.
        if not misfit and np.sum(squares / variances) < 1.1 * freedom + 3 * np.sqrt(2 * freedom):
            return 0.0
        before, misfit = misfit, excess_variance(squares, variances, spread, freedom)
        if abs(misfit - before) <= 0.1 * misfit:
            break
    return misfit


def _misfit_where_quiet(context: DecoderContext, variances: Floats) -> float:
    """A misfit that shows only at the most precise points, by restricted maximum likelihood."""

    def deviance(misfit: float) -> float:
        total = variances + misfit / context.weights
        *pivots, residual = np.abs(np.diag(_triangle(context, 1 / total)))
        return np.log(total).sum() + 2 * np.log(np.maximum(pivots, 1e-300)).sum() + residual**2

    levels = variances * context.weights
    trials = np.median(levels) / 4.0 ** np.arange(1, 15)
    deviances = {misfit: deviance(misfit) for misfit in trials[trials >= levels.min()].tolist()}
    if not deviances or min(deviances.values()) > deviance(0.0) - 4:  # chance: about 2%
        return 0.0
    return min(deviances, key=deviances.__getitem__)


def _underdetermined(fit: Fit, context: DecoderContext, unseen: Floats) -> Fit:
    """Own up to directions that no point measures: each could be as large as the data."""
    scale = float(np.average(context.means**2, weights=context.weights))
    size = context.space.size
    warning = (
        f"The fit is underdetermined: {len(context.points)} distinct points fix only "
        f"{size - len(unseen)} of {size} coefficients. Use more points, a smaller basis or the "
        "'auto' decoder."
    )
    return attrs.evolve(
        fit,
        covariance=np.asarray(fit.covariance) + scale * unseen.T @ unseen,
        aliasing=fit.aliasing + scale * len(unseen),
        warnings=(warning,),
    )


def cross_weighted(context: DecoderContext) -> tuple[Floats, Floats]:
    """Each point's mean and its variance, with neither fold weighted by its own spread.

    With fold means m_f and variances v_f, these are sum(m_f / v_f) / sum(1 / v_f) and
    1 / sum(1 / v_f), arranged so that an empty fold, with infinite variance, drops out.
    """
    if not (context.fold_variances > 0).all():
        return context.means.copy(), context.variances
    least = context.fold_variances.min(axis=0)
    shares = least / context.fold_variances
    shift = np.sum(shares * np.where(shares > 0, context.fold_means - context.means, 0), axis=0)
    return context.means + shift / shares.sum(axis=0), least / shares.sum(axis=0)
