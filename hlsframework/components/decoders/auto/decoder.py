"""The decoder itself: from the context to the search, and from the search to a `Fit`."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, whole_number
from hlsframework.components.decoders.auto import search
from hlsframework.components.decoders.auto.features import (
    graded_features,
    graded_prior,
    scaled_prior,
)
from hlsframework.components.decoders.auto.prior import Prior
from hlsframework.components.decoders.auto.terms import Terms
from hlsframework.contracts import (
    DecoderContext,
    FieldSpace,
    Fit,
    GradedSpace,
    ProductSpace,
    evaluate_in_blocks,
)

_MAX_STEPS = 20
_SEARCH_ROWS = 8000


@attrs.frozen(kw_only=True)
class AutoDecoder:
    """Shrinks the coefficients by a prior learnt from the runs, and picks the terms if it may.

    Means are weighted by their noise and by the misfit. For a product basis such as polynomials
    it fits up to `max_terms` terms beyond the given ones too; if the user fixed the basis, these
    are then dropped, which projects the fit on that basis without aliasing.
    """

    max_terms: int = attrs.field(
        default=1200, converter=lambda value: whole_number(value, "max_terms", minimum=1)
    )
    shrinks = True

    def decode(self, context: DecoderContext) -> Fit:
        means, noise = _cross_weighted(context)
        terms, centre = _start(context, means)
        blocks = evaluate_in_blocks(terms.space, context.points) if centre.any() else ()
        for rows, values in blocks:
            means[rows] -= values @ centre
        scale = _scale(context, means, noise)
        rounding = (np.finfo(float).eps * context.means / scale) ** 2
        data = search.Data(
            context.points, means / scale, noise / scale**2 + rounding, 1 / context.weights
        )
        terms, prior = _with_prior(context, terms, scale)
        fixed = not (isinstance(context.space, ProductSpace) and context.space.adaptive)
        max_terms = self.max_terms + fixed * context.space.size
        solution = _settle(data, search.first_guess(data, terms, prior, max_terms), max_terms)
        return _fit(context, data, solution, centre, scale, max_terms)


def _cross_weighted(context: DecoderContext) -> tuple[Floats, Floats]:
    """Each point's mean and its variance, with neither fold weighted by its own spread."""
    if not (context.fold_variances > 0).all():
        return context.means.copy(), context.variances
    least = context.fold_variances.min(axis=0)
    shares = least / context.fold_variances
    shift = np.sum(shares * np.where(shares > 0, context.fold_means - context.means, 0), axis=0)
    return context.means + shift / shares.sum(axis=0), least / shares.sum(axis=0)


def _start(context: DecoderContext, means: Floats) -> tuple[Terms, Floats]:
    """The first pool of terms, and the prior mean of its coefficients."""
    space = context.space
    level = means[0] + np.average(means - means[0], weights=context.weights)
    if isinstance(space, ProductSpace):
        terms = Terms.around(space)
        return terms, level * terms.free
    if isinstance(space, FieldSpace):
        free = np.zeros(space.size, dtype=bool)
        return Terms(space, None, free, space.size), space.prior(context.output)[0]
    probe = space.evaluate(context.points[:: 1 + len(context.points) // 200])
    free = np.abs(np.abs(probe.mean(axis=0)) - 1) + np.ptp(probe, axis=0) < 1e-6
    return Terms(space, None, free, space.size), level * free * probe[0] / max(1, free.sum())


def _scale(context: DecoderContext, centred: Floats, noise: Floats) -> float:
    """The size of the signal, or of what the noise could hide."""
    total = np.average(centred**2, weights=context.weights)
    hidden = np.average(noise, weights=context.weights)
    variance = max(total - hidden, 2 * hidden / np.sqrt(len(noise)))
    return float(np.sqrt(variance) or 1e-16 * np.abs(context.means).max() or 1e-100)


def _with_prior(context: DecoderContext, terms: Terms, scale: float) -> tuple[Terms, Prior]:
    space = terms.space
    if isinstance(space, FieldSpace):
        std = space.prior(context.output)[1] / scale
        prior, features = scaled_prior(2 * np.log(np.maximum(std, 1e-30)), trust=1)
    elif isinstance(space, GradedSpace):
        prior, features = graded_prior(context.inputs.dimension), graded_features(space.indices)
    else:  # all that is known is that people tend to list the important functions first
        prior, features = scaled_prior(-np.log1p(np.arange(space.size)), trust=0.25)
    return attrs.evolve(terms, features=features), prior


def _settle(data: search.Data, guess: search.Guess, max_terms: int) -> search.Solution:
    """Iterate until the expected error is steady. Many points are taken in by stages."""
    count = len(data.means)
    order = np.random.default_rng(0).permutation(count)
    rows = count if count < 2 * _SEARCH_ROWS else _SEARCH_ROWS
    part = data if rows == count else data[order[:rows]]
    solution, calm = search.solve(part, guess), 0
    for _ in range(_MAX_STEPS):
        room = int(np.clip(2 * len(solution.active), 300, 1200))
        before = solution
        solution = search.solve(part, search.next_guess(before, max_terms=max_terms, room=room))
        calm = calm + 1 if _change(before, solution) < 0.03 else 0
        if calm == 2:
            break
    while rows < count:
        rows = min(count, 4 * rows)
        part = data if rows == count else data[order[:rows]]
        for _ in range(2):
            solution = search.solve(
                part, search.next_guess(solution, max_terms=max_terms, room=300)
            )
    return solution


def _change(before: search.Solution, after: search.Solution) -> float:
    """How far the fitted values moved, relative to their expected error."""
    moved = (after.residuals - before.residuals) ** 2
    return float(
        max(np.median(moved) * 2 / after.error, abs(np.log(after.error / before.error)) / 3)
    )


def _fit(
    context: DecoderContext,
    data: search.Data,
    solution: search.Solution,
    centre: Floats,
    scale: float,
    max_terms: int,
) -> Fit:
    guess, active, space = solution.guess, solution.active, context.space
    pool = guess.terms.space
    adaptive = isinstance(space, ProductSpace) and space.adaptive
    if isinstance(pool, ProductSpace) and adaptive:
        chosen = np.flatnonzero((guess.variance > 0) | (pool.indices.sum(axis=1) <= 1))
        space = pool.with_indices(pool.indices[chosen])
    else:
        chosen = np.arange(space.size)
    mean = np.zeros(pool.size)
    mean[active] = solution.posterior.mean
    root = np.zeros((len(active), pool.size))
    root[:, active] = solution.posterior.root
    extra = np.where(guess.variance > 0, solution.shrinkage.doubt, solution.left_out)
    extra[guess.terms.free] = 0
    covariance = root[:, chosen].T @ root[:, chosen] + np.diag(extra[chosen])
    squares = (mean + np.pad(centre, (0, pool.size - len(centre))) / scale) ** 2
    outside = np.delete(squares + np.sum(root**2, axis=0) + extra, chosen).sum()
    # The noise is itself an estimate: only what is clearly beyond it counts as misfit.
    doubted = attrs.evolve(data, noise=1.2 * data.noise)
    beyond = search.likeliest_misfit(
        doubted, solution.residuals, solution.left, guess.misfit, caution=2.0
    )
    misfit = max(outside, beyond) if adaptive else outside + beyond
    precision = 1 / (data.noise + guess.misfit * data.spread)
    variance = np.where(guess.variance > 0, guess.variance, solution.left_out)[chosen]
    posterior = np.sum(root[:, chosen] ** 2, axis=0)
    grows = adaptive and len(active) < max_terms
    total = np.trace(covariance) + misfit
    determined = np.sum(posterior * (1 - posterior / np.maximum(variance, 1e-300)))
    from_misfit = np.average(beyond * data.spread * precision, weights=1 - solution.left + 1e-12)
    return Fit(
        scale * mean[chosen] + np.pad(centre, (0, pool.size - len(centre)))[chosen],
        covariance=scale**2 * covariance,
        misfit=scale**2 * misfit,
        unresolved=scale**2 * misfit * grows,
        aliasing=0.0 if grows else scale**2 * determined * min(1.0, float(from_misfit)),
        rate=float(np.clip(determined / (total if grows else np.trace(covariance)) + 0.1, 0.4, 1)),
        prior_variance=scale**2 * variance,
        weights=precision / scale**2,
        space=space,
    )
