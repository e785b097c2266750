"""Cross-validation: how well each point's mean is predicted by a fit that did not see it.

A fit keeps the residuals of its folds. For plain least squares, and for a model of release 1, each
point is left out by formula instead.
"""

import warnings

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import HLSWarning
from hlsframework._text import aligned, shortened
from hlsframework.analysis.levels import normal_reach
from hlsframework.models.expansion import Expansion
from hlsframework.models.record import FittedModel, column, drop_lone_output
from hlsframework.models.smoother import Smoother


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
        The share of the scores within 1.96 of zero, under the input law: about 0.95 if the error
        bars are right.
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


def is_quick(model: FittedModel) -> bool:
    """Whether validation takes seconds rather than minutes."""
    by_formula = sum(output.held_out is None for output in model.outputs)
    return by_formula * len(model.design.points) * model.space.size**2 <= 3e10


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
        coverage=drop_lone_output(
            np.average(np.abs(scores) <= normal_reach(0.95), axis=0, weights=design.weights)
        ),
        output_names=model.output_names,
    )


def left_out(model: FittedModel, number: int) -> Floats:
    """The residuals and the scores of output `number`, (2, m)."""
    design, output = model.design, model.outputs[number]
    means = column(design.means, number)
    if output.held_out is not None:
        residuals, stds = output.held_out
    else:
        assert isinstance(output.predictor, Expansion)
        residuals, variances = Smoother(
            expansion=output.predictor,
            points=design.points,
            weights=design.weights,
            means=means,
            variances=column(design.variances, number),
            output=number,
        ).left_out()
        stds = np.sqrt(variances)
    rounding = 1e-13 * np.abs(means).max() + np.finfo(float).tiny
    return np.array([residuals, residuals / (stds + rounding)])
