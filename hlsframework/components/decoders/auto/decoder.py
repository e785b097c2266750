"""The decoder itself: from the context to the search, and from the search to a `Fit`."""

from functools import partial

import attrs
import numpy as np

from hlsframework._arrays import Floats, whole_number
from hlsframework.components.decoders.auto.data import Data
from hlsframework.components.decoders.auto.features import (
    graded_features,
    graded_prior,
    scaled_prior,
)
from hlsframework.components.decoders.auto.prior import Prior
from hlsframework.components.decoders.auto.result import Result
from hlsframework.components.decoders.auto.search import predicts_better, search, widen
from hlsframework.components.decoders.auto.step import first_guess
from hlsframework.components.decoders.auto.terms import Terms
from hlsframework.components.tails import tail_variance
from hlsframework.contracts import (
    DecoderContext,
    FieldSpace,
    Fit,
    GradedSpace,
    ProductSpace,
    Space,
    evaluate_in_blocks,
)
from hlsframework.contracts.gradients import standardised
from hlsframework.contracts.grading import Grading
from hlsframework.contracts.least_squares import cross_weighted

# Smooth far tails can hide a rough middle, as of a payoff. So if some point's weight is this far
# below the average, the fit is tried again with so many times the tails' extra variance.
_FAR_TAIL, _DISTRUST = 1e-4, 8
_PROBED_POINTS = 200  # enough to tell the constant among a space's functions from the others
_ORDER_TRUST = 0.25  # in the guess that a space's k-th function has a variance of 1 / k


def _max_terms(value: object) -> int:
    return whole_number(value, "max_terms", minimum=1)


@attrs.frozen(kw_only=True)
class AutoDecoder:
    """Shrinks the coefficients by a prior learnt from the runs, and picks the terms if it may.

    Means are weighted by their noise and by the misfit. For a product basis such as polynomials
    it fits up to `max_terms` terms beyond the given ones too; if the user fixed the basis, these
    are then dropped, which projects the fit on that basis without aliasing.
    """

    max_terms: int = attrs.field(default=1200, converter=_max_terms)
    shrinks = selects_terms = uses_gradients = True

    def decode(self, context: DecoderContext) -> Fit:
        means, noise = cross_weighted(context)
        terms, centre = _start(context, means)
        means -= _sum_of(terms.space, centre, context.points)
        scale = _scale(context, means, noise)
        rounding = (np.finfo(float).eps * context.means) ** 2
        unseen = _unseen_misfit(context)
        tails = tail_variance(noise, context.weights)
        noise = noise + rounding + unseen / context.weights
        gradients = context.gradients and standardised(
            context.gradients, partial(_sum_of, terms.space, centre), scale
        )
        terms, prior = _with_prior(context, terms, scale)
        fixed = not (isinstance(context.space, ProductSpace) and context.space.adaptive)
        max_terms = self.max_terms + fixed * context.space.size

        def attempt(distrust: float) -> Result:
            variances = (noise + distrust * tails) / scale**2
            data = Data(context.points, means / scale, variances, 1 / context.weights)
            data = data.with_gradients(gradients)
            settled = search(data, first_guess(terms, prior, max_terms), max_terms)
            widened = widen(data, settled, max_terms, unevenness=_unevenness(context))
            return Result(data, settled, widened, centre, scale)

        result = attempt(1)
        if context.weights.min() < _FAR_TAIL * context.weights.mean():
            other = attempt(_DISTRUST)
            if predicts_better(result.data, other.solution, result.solution, by=1):
                result = other
        fit = result.within(context.space) if fixed else result.adapted(max_terms)
        return attrs.evolve(fit, misfit=fit.misfit + unseen)


def _sum_of(space: Space, coefficients: Floats, points: Floats) -> Floats:
    if not coefficients.any():
        return np.zeros(len(points))
    return np.concatenate([each @ coefficients for _, each in evaluate_in_blocks(space, points)])


def _start(context: DecoderContext, means: Floats) -> tuple[Terms, Floats]:
    """The first pool of terms, and the prior mean of its coefficients."""
    space = context.space
    level = means[0] + np.average(means - means[0], weights=context.weights)
    if isinstance(space, ProductSpace):
        # On L levels a polynomial of degree L is one of lower degree, and the two could only be
        # told apart between the levels, where there are no runs.
        levels = np.array([len(np.unique(column)) for column in context.points.T])
        grading = Grading.of(context.inputs, space.max_indices)
        caps = np.where(
            grading.categorical, space.max_indices, np.minimum(space.max_indices, levels - 1)
        )
        if space.adaptive:
            space = space.with_indices(space.indices[(space.indices <= caps).all(axis=1)])
        terms = Terms.around(space, attrs.evolve(grading, max_indices=caps))
        return terms, level * terms.free
    if isinstance(space, FieldSpace):
        free = np.zeros(space.size, dtype=bool)
        return Terms(space, None, free, space.size), space.prior(context.output)[0]
    probe = space.evaluate(context.points[:: 1 + len(context.points) // _PROBED_POINTS])
    free = np.abs(np.abs(probe.mean(axis=0)) - 1) + np.ptp(probe, axis=0) < 1e-6
    return Terms(space, None, free, space.size), level * free * probe[0] / max(1, free.sum())


def _unseen_misfit(context: DecoderContext) -> float:
    """What the space itself expects. Residuals show misfit only when it rivals the noise."""
    return context.space.misfit(context.output) if isinstance(context.space, FieldSpace) else 0.0


def _scale(context: DecoderContext, centred: Floats, noise: Floats) -> float:
    """The signal's standard deviation: the root of the means' variance less their noise.

    That difference is known only to about noise / sqrt(points), which is therefore its floor.
    """
    total = np.average(centred**2, weights=context.weights)
    hidden = np.average(noise, weights=context.weights)
    variance = max(total - hidden, hidden / np.sqrt(len(noise)))
    return float(np.sqrt(variance) or 1e-16 * np.abs(context.means).max() or 1e-100)


def _unevenness(context: DecoderContext) -> float:
    """The log of the noise variance's mean over its geometric mean: 0 for constant noise."""
    variance = context.noise_std**2
    mean = np.average(variance, weights=context.weights)
    logs = np.log(np.maximum(variance / mean, 1e-6)) if mean else variance
    return max(0.0, -float(np.average(logs, weights=context.weights)))


def _with_prior(context: DecoderContext, terms: Terms, scale: float) -> tuple[Terms, Prior]:
    space = terms.space
    if isinstance(space, GradedSpace):
        grading = terms.grading or Grading.of(context.inputs, space.indices.max(axis=0))
        terms = attrs.evolve(terms, grading=grading)
        prior, features = graded_prior(grading.contrasts), graded_features(terms.degrees)
    elif isinstance(space, FieldSpace):
        std = space.prior(context.output)[1] / scale
        prior, features = scaled_prior(2 * np.log(np.maximum(std, 1e-30)), trust=1)
    else:  # all that is known is that people tend to list the important functions first
        prior, features = scaled_prior(-np.log1p(np.arange(space.size)), trust=_ORDER_TRUST)
    return attrs.evolve(terms, features=features), prior
