"""The linear fit of one output: the decoder's, in an orthonormal space."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework.contracts import (
    DecoderContext,
    Fit,
    ProductSpace,
    Space,
    checked,
    registry,
    resolve,
)
from hlsframework.fitting.noise import Noise
from hlsframework.fitting.output_runs import HeldOut, OutputRuns
from hlsframework.models.expansion import Expansion
from hlsframework.models.smoother import Smoother

_RESOLVED = 0.5  # of its prior variance: a term with more left is not worth fitting unshrunk
_POINTS_PER_TERM = 3
_DRAFT_TERMS, _DRAFT_POINTS = (200, 500), 15_000  # the time goes as points times terms squared
_FULL = 0.75  # the share of a draft's terms that, once determined, calls for more
_TERMS_PER_DETERMINED = 2.5
_HARMLESS_LEVERAGE = 0.15
_MOST_LEVERAGE = 0.9
_NEGLIGIBLE_LEVERAGE = 1 / 200  # terms per point


@attrs.frozen(eq=False)
class LinearFit:
    """The decoder's `fit` of a `context`, complete with its space and covariance.

    A `draft` has left out terms that the runs hardly determine, to save time.
    """

    fit: Fit
    context: DecoderContext
    draft: bool = False

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion.of_fit(self.fit, self.context)

    @cached_property
    def is_least_squares(self) -> bool:
        return self._smoother.is_exact()

    @property
    def determined(self) -> float:
        return determined(self.fit)

    @property
    def steady_values(self) -> Floats:
        """The fit at the points, such that it tells as little as can be of each one's own runs.

        A point of high leverage drags the fit, and is best left out. But left-out values fall as
        the point's own mean rises, and on a flat fit their ranks would betray every mean.
        """
        fitted, means = self.expansion.value(self.context.points), self.context.means
        dragged = fitted - self.left_out.values
        harmless = _HARMLESS_LEVERAGE * np.abs(means - self.left_out.values)
        return fitted - dragged + np.clip(dragged, -harmless, harmless)

    @cached_property
    def left_out(self) -> HeldOut:
        """Each point left out by formula: exactly for least squares, and roughly otherwise.

        A decoder that has learnt its terms or its prior from the runs seems better than it is.
        """
        fit, context = self.expansion, self.context
        sampled = self.draft and len(context.points) > _DRAFT_POINTS
        if sampled or len(fit.terms) <= _NEGLIGIBLE_LEVERAGE * len(context.points):
            return HeldOut(fit.value(context.points), fit.variance(context.points))
        smoothed = self.draft and fit.space is not context.space and context.gradients is None
        if self.is_least_squares or smoothed:
            residuals, variances = self._smoother.left_out()
            lost = np.isnan(residuals)
            unknown = np.ptp(context.means) ** 2
            own = np.where(lost, unknown, variances - context.variances)
            return HeldOut(context.means - np.where(lost, 0, residuals), np.maximum(own, 0))
        misfits = fit.misfit / context.weights
        own, total = fit.variance(context.points) - fit.misfit, context.variances + misfits
        kept = 1 - np.minimum(own / np.maximum(total, 1e-300), _MOST_LEVERAGE)
        residuals = (context.means - fit.value(context.points)) / kept
        return HeldOut(context.means - residuals, own / kept + misfits)

    @property
    def _smoother(self) -> Smoother:
        context = self.context
        return Smoother(
            expansion=self.expansion,
            points=context.points,
            weights=context.weights,
            means=context.means,
            variances=context.variances,
            output=context.output,
        )


def fit_linear(runs: OutputRuns, noise: Noise) -> LinearFit:
    recipe, context = runs.recipe, decoder_context(runs, noise)
    is_open = isinstance(recipe.space, ProductSpace) and recipe.space.adaptive
    if recipe.adaptive and is_open and not getattr(recipe.decoder, "selects_terms", False):
        context = attrs.evolve(context, space=_chosen_terms(context))
    return LinearFit(checked.decode(recipe.decoder, context), context)


def draft_linear(runs: OutputRuns, noise: Noise, earlier: LinearFit | None = None) -> LinearFit:
    """A fit with few more terms than the runs determine, if the decoder can be told so.

    An `earlier` draft shows how many that is. Otherwise they grow about as the root of the runs.
    """
    least, most = _DRAFT_TERMS
    if _own_limit(runs) <= most:
        return fit_linear(runs, noise)
    rows = np.sort(runs.rng().permutation(len(runs))[:_DRAFT_POINTS])
    guess = earlier.determined / _FULL if earlier else np.sqrt(runs.counts.sum())
    limit = int(np.clip(guess, least, most))
    draft = fit_linear(_limited(runs, limit)[rows], noise[rows])
    if draft.determined > _FULL * limit and limit < most / 2:
        draft = fit_linear(_limited(runs, most)[rows], noise[rows])
    return LinearFit(draft.fit, decoder_context(runs, noise), draft=True)


def for_blending(runs: OutputRuns, pilot: LinearFit) -> OutputRuns:
    """`runs`, to be fitted without the hundreds of faint terms that a rough mean calls for.

    They take most of the time, and in a blend the other families do their work.
    """
    limit = int(np.clip(_TERMS_PER_DETERMINED * pilot.determined, *_DRAFT_TERMS))
    return _limited(runs, limit) if limit < _own_limit(runs) else runs


def _own_limit(runs: OutputRuns) -> int:
    """The ``auto`` decoder's most terms, or 0 for any other decoder."""
    decoder: Any = runs.recipe.decoder
    return decoder.max_terms if type(decoder) is registry.factory("decoder", "auto") else 0


def _limited(runs: OutputRuns, limit: int) -> OutputRuns:
    decoder = resolve("decoder", {"name": "auto", "max_terms": limit})
    return attrs.evolve(runs, recipe=attrs.evolve(runs.recipe, decoder=decoder))


def decoder_context(runs: OutputRuns, noise: Noise) -> DecoderContext:
    sizes = runs.halves.count.T
    return DecoderContext(
        inputs=runs.recipe.inputs,
        space=runs.recipe.space,
        points=runs.points,
        weights=runs.weights,
        rng=runs.rng(),
        counts=runs.counts,
        means=runs.means,
        noise_std=np.sqrt(noise.variance) if runs.weighting_std is None else runs.weighting_std,
        variances=np.maximum(noise.expected, noise.floor) / runs.counts,
        fold_means=runs.halves.mean[..., 0].T,
        fold_variances=np.where(sizes > 0, noise.crossed / np.maximum(sizes, 1), np.inf),
        output=runs.output,
        gradients=runs.gradients,
    )


def _chosen_terms(context: DecoderContext) -> Space:
    """Those that the ``auto`` decoder resolves, for a decoder that does not choose its own."""
    fit = checked.decode(resolve("decoder", "auto"), context)
    assert isinstance(fit.space, ProductSpace)
    unresolved = _unresolved(fit)
    best = np.argsort(unresolved, kind="stable")[: max(1, len(context.points) // _POINTS_PER_TERM)]
    chosen = np.sort(best[unresolved[best] <= max(_RESOLVED, unresolved.min())])
    return fit.space.with_indices(fit.space.indices[chosen])


def determined(fit: Fit) -> float:
    """How many coefficients the runs determine: the fit's effective degrees of freedom."""
    return float(np.sum(1 - _unresolved(fit)))


def _unresolved(fit: Fit) -> Floats:
    """The share of each coefficient's prior variance that the runs leave."""
    prior = np.inf if fit.prior_variance is None else np.maximum(fit.prior_variance, 1e-300)
    return np.minimum(np.diag(np.asarray(fit.covariance)) / prior, 1)
