"""Cross-validation that leaves out one point at a time, with all of its runs.

With the weights and the prior held fixed the fit is a linear smoother, so a point's residual in
the fit without it is its ordinary residual over (1 - leverage), and nothing is fitted twice.
"""

import warnings
from collections.abc import Iterator

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework._errors import HLSWarning
from hlsframework._text import aligned, shortened
from hlsframework.analysis.levels import normal_reach
from hlsframework.contracts import FieldSpace, ProductSpace, Space, evaluate_in_blocks
from hlsframework.models.expansion import Expansion
from hlsframework.models.record import Design, FittedModel, column, drop_lone_output


@attrs.frozen(kw_only=True, eq=False)
class Validation:
    """How well each point's mean is predicted from the other points.

    With several outputs, each attribute has a further, last axis with one entry for each.

    Attributes
    ----------
    residuals : ndarray of shape (m,)
        Each mean of the design, less its prediction. NaN where the others cannot predict it.
    scores : ndarray of shape (m,)
        The residuals in units of their expected size: about standard normal for a sound fit.
    rmse : float
        The root mean square of the residuals under the input law; infinite if any is NaN. It
        includes the noise in the means, so it overstates the surrogate's error.
    noise_rmse : float
        What `rmse` would be for a perfect surrogate, from that noise alone.
    coverage : float
        The share of the scores within 1.96 of zero: about 0.95 if the error bars are right.
    output_names : tuple of str
    """

    residuals: Floats = attrs.field(repr=False)
    scores: Floats = attrs.field(repr=False)
    rmse: Floats | float
    noise_rmse: Floats | float
    coverage: Floats | float
    output_names: tuple[str, ...]

    def __str__(self) -> str:
        texts = [describe(self, output) for output in range(np.size(self.rmse))]
        labels = ["Left out"] if len(texts) == 1 else list(map(shortened, self.output_names))
        return aligned(list(zip(labels, texts, strict=True)))


def describe(validation: Validation, output: int) -> str:
    """One output's validation in words."""
    rmse, noise, coverage = np.column_stack(
        [validation.rmse, validation.noise_rmse, validation.coverage]
    )[output]
    if np.isinf(rmse):
        return "some points cannot be predicted from the others"
    return (
        f"a point's mean is missed by {rmse:.3g} (noise alone: {noise:.3g}); {coverage:.0%} lie "
        "in their 95% intervals"
    )


def is_quick(space: Space, design: Design) -> bool:
    """Whether validation takes seconds rather than minutes."""
    return design.means.size * space.size**2 <= 3e10


def validate(model: FittedModel) -> Validation:
    design = model.design
    columns = [left_out(model, output) for output in range(len(model.outputs))]
    residuals, scores = np.stack(columns, axis=-1)
    lost = np.isnan(residuals)
    if lost.any():
        warnings.warn(
            f"{lost.any(axis=1).sum():,} of {len(lost):,} points cannot be predicted from the "
            "others, so the fit cannot be validated there. Use more points or a smaller basis.",
            HLSWarning,
            stacklevel=3,
        )

    def root_mean(squares: Floats) -> Floats | float:
        return drop_lone_output(np.sqrt(np.average(squares, axis=0, weights=design.weights)))

    return Validation(
        residuals=drop_lone_output(residuals),
        scores=drop_lone_output(scores),
        rmse=root_mean(np.where(lost, np.inf, residuals**2)),
        noise_rmse=root_mean(design.variances.reshape(lost.shape)),
        coverage=drop_lone_output(np.mean(np.abs(scores) <= normal_reach(0.95), axis=0)),
        output_names=model.output_names,
    )


def left_out(model: FittedModel, number: int) -> Floats:
    """The residuals and the scores of output `number`, (2, m), before any constraint."""
    space, design, output = model.space, model.design, model.outputs[number].expansion
    means = column(design.means, number)
    start = _prior_mean(space, design, output, number)
    coefficients, root = _smoother(space, design.points, means, output, start)
    residuals, leverage, spread = np.empty((3, len(means)))
    for rows, values in _blocks(space, design.points, output):
        residuals[rows] = means[rows] - values @ start - values @ coefficients
        leverage[rows] = output.fit_weights[rows] * np.sum((values @ root) ** 2, axis=1)
        if not output.shrunk:
            spread[rows] = np.einsum("ij,ij->i", values @ output.covariance, values)
    kept = np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)
    own = column(design.variances, number) + output.misfit / design.weights
    if output.shrunk:
        variance = own * kept
    else:
        variance = np.maximum(own * (1 - 2 * leverage) + spread, own * kept**2)
    rounding = 1e-13 * np.abs(means).max() + np.finfo(float).tiny
    scores = residuals / (np.sqrt(variance) + rounding)
    return np.array([residuals / kept, scores])


def _prior_mean(space: Space, design: Design, output: Expansion, number: int) -> Floats:
    """The coefficients that the decoder shrank towards."""
    if output.shrunk and isinstance(space, FieldSpace):
        return space.prior(number)[0][output.terms]
    if output.shrunk and isinstance(space, ProductSpace):
        level = np.average(column(design.means, number), weights=design.weights)
        return np.where(space.indices[output.terms].any(axis=1), 0.0, level)
    return np.zeros(len(output.terms))


def _smoother(
    space: Space, points: Floats, means: Floats, output: Expansion, start: Floats
) -> tuple[Floats, Floats]:
    """The coefficients less `start`, and a root of the inverse of the penalised Gram matrix."""
    size = len(output.terms)
    triangle, scale = np.zeros((size + 1, size + 1)), np.ones(size)
    if output.prior_variance is not None:  # in units of the prior, whose variances may be 0
        triangle[:size, :size], scale = np.eye(size), np.sqrt(output.prior_variance)
    for rows, values in _blocks(space, points, output):
        block = np.column_stack([values * scale, means[rows] - values @ start])
        block *= np.sqrt(output.fit_weights[rows, None])
        triangle = scipy.linalg.qr(np.vstack([block, triangle]), mode="r")[0][: size + 1]
    factor, target = triangle[:size, :size], triangle[:size, size]
    if output.shrunk or scipy.linalg.lapack.dtrcon(factor)[0] > 1e-11:
        inverse = scipy.linalg.solve_triangular(factor, np.eye(size))
    else:
        inverse = np.linalg.pinv(factor, rtol=1e-12)
    root = scale[:, None] * inverse
    return root @ target, root


def _blocks(space: Space, points: Floats, output: Expansion) -> Iterator[tuple[slice, Floats]]:
    return ((rows, values[:, output.terms]) for rows, values in evaluate_in_blocks(space, points))
