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
from hlsframework.models.named import NamedOutputs
from hlsframework.models.record import FittedModel, column, drop_lone_output


@attrs.frozen(kw_only=True, eq=False)
class Validation:
    """How well each point's mean is predicted from the other points.

    With several outputs, each attribute has a further, last axis with one entry for each. An
    optional output is judged where it is defined, and has NaN elsewhere. A curve has the residuals
    and scores of its leading component, the mean coverage of all, and errors over all its values.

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
    if np.isnan(rmse):
        return "there is no fit"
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


def validate(outputs: NamedOutputs) -> Validation:
    count = len(outputs.names)
    left = np.full((2, len(outputs.model.design.points), count), np.nan)
    figures, lost = np.full((3, count), np.nan), np.zeros(left.shape[1], dtype=bool)
    for number, (readout, span) in enumerate(zip(outputs.readouts, outputs.spans, strict=True)):
        if not span:
            continue
        rows, own = outputs.model.defined(span), outputs.model.keeping(span, None)
        residuals, scores = np.stack([left_out(own, k) for k in range(len(span))], axis=-1)
        left[:, rows, number] = readout.unit * residuals[:, 0], scores[:, 0]
        lost[rows] |= np.isnan(residuals).any(axis=1)
        squares, noise, covered = np.average(
            [
                np.where(np.isnan(residuals), np.inf, residuals**2).sum(axis=1),
                own.design.variances.reshape(residuals.shape).sum(axis=1),
                np.mean(np.abs(scores) <= normal_reach(0.95), axis=1),
            ],
            axis=1,
            weights=own.design.weights,
        )
        outside = np.array([readout.scatter, max(readout.scatter - readout.truncation.mean(), 0)])
        figures[:, number] = (
            *(readout.unit * np.sqrt(outside + np.array([squares, noise]))),
            covered,
        )
    if lost.any():
        warnings.warn(
            f"{lost.sum():,} of {len(lost):,} points cannot be predicted from the "
            "others, so the fit cannot be validated there. Use more points or a smaller basis.",
            HLSWarning,
            stacklevel=3,
        )
    rmse, noise_rmse, coverage = map(drop_lone_output, figures)
    return Validation(
        residuals=drop_lone_output(left[0]),
        scores=drop_lone_output(left[1]),
        rmse=rmse,
        noise_rmse=noise_rmse,
        coverage=coverage,
        output_names=outputs.names,
    )


def left_out(model: FittedModel, number: int) -> Floats:
    """The residuals and the scores, (2, m), of a scalar that is defined at every point."""
    residuals, stds = model.held_out(number)
    rounding = 1e-13 * np.abs(column(model.design.means, number)).max() + np.finfo(float).tiny
    return np.array([residuals, residuals / (stds + rounding)])
