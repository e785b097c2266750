"""One step of the search: a fit under a guess, and the better guess that it suggests."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, Ints, row_blocks
from hlsframework.components.decoders.auto.posterior import NormalEquations, Posterior, posterior
from hlsframework.components.decoders.auto.prior import Prior, Shrinkage
from hlsframework.components.decoders.auto.terms import Terms

_FREE_VARIANCE = 1e4
_WORTH_FITTING = 0.02  # prior variance over sampling variance, below which a term is left out
_LEAST_MISFIT = 1e-26


@attrs.frozen(eq=False)
class Data:
    """`means` of about unit size; that at a point has variance ``noise + misfit * spread``."""

    points: Floats
    means: Floats
    noise: Floats
    spread: Floats

    def __getitem__(self, rows: Ints) -> "Data":
        return Data(*(array[rows] for array in attrs.astuple(self, recurse=False)))


@attrs.frozen(eq=False)
class Guess:
    """A pool of `terms`, the prior `variance` of each (0 if left out), and the `misfit`."""

    terms: Terms
    prior: Prior
    variance: Floats
    misfit: float


@attrs.frozen(eq=False)
class Solution:
    """The fit under a guess, and what it suggests for the next.

    `left` is one less each point's leverage. `prior` and `misfit` are the updated ones.
    """

    guess: Guess
    active: Ints
    posterior: Posterior
    prior: Prior
    shrinkage: Shrinkage
    residuals: Floats
    left: Floats
    misfit: float

    @property
    def error(self) -> float:
        """The expected mean square error from the terms of the pool."""
        return float(np.sum(self.posterior.root**2) + self.left_out.sum())

    @property
    def sampling_variance(self) -> Floats:
        """The part of each active term's error that comes from the data, not from shrinking."""
        variance = np.sum(self.posterior.root**2, axis=0)
        return variance * np.maximum(1 - variance / self.guess.variance[self.active], 0)

    @property
    def held_out(self) -> Floats:
        """Each residual as it would be had its point been left out of the fit."""
        return self.residuals / self.left

    @property
    def left_out(self) -> Floats:
        return np.where(self.guess.variance > 0, 0, self.shrinkage.square)


def first_guess(terms: Terms, prior: Prior, max_terms: int) -> Guess:
    variance = np.where(terms.free, _FREE_VARIANCE, prior.scales(terms.features))
    chosen = _largest(variance, max_terms)
    return Guess(terms, prior, np.where(chosen, variance, 0), 1e-2)


def solve(data: Data, guess: Guess) -> Solution:
    active, terms = np.flatnonzero(guess.variance), guess.terms
    precision = 1 / (data.noise + guess.misfit * data.spread)
    result = posterior(_normal_equations(data, terms, active, precision), guess.variance[active])
    prior, shrinkage = _learnt(guess, result.estimates, result.errors)
    residuals, left = np.empty((2, len(precision)))
    for rows in row_blocks(len(precision), terms.space.size, entries=2**23):
        values = terms.values(data.points[rows], active)
        residuals[rows] = data.means[rows] - values @ result.mean
        whitened = scipy.linalg.blas.dtrmm(1.0, result.root, values, side=1, lower=1, trans_a=1)
        left[rows] = 1 - precision[rows] * np.einsum("ij,ij->i", whitened, whitened)
    left = np.maximum(left, 1e-10)
    misfit = likeliest_misfit(data, residuals, left, guess.misfit)
    return Solution(guess, active, result, prior, shrinkage, residuals, left, misfit)


def next_guess(solution: Solution, *, max_terms: int, room: int) -> Guess:
    """Adopt the suggested variances, and renew the pool with up to `room` candidates."""
    guess, suggested = solution.guess, solution.shrinkage.variance
    # Terms that overlap would all rise or fall at once, so those in the fit move only part way.
    before = np.clip(guess.variance, suggested / 100, suggested * 100)
    damped = np.where(guess.variance > 0, suggested**0.7 * before**0.3, suggested)
    variance = worth_fitting(solution, damped, max_terms)
    terms, stay = guess.terms.grown(variance / solution.posterior.errors, solution.prior, room)
    variance = np.pad(variance[stay], (0, terms.space.size - len(stay)))
    # Interpolating more tightly than this gains nothing, and ruins the conditioning.
    misfit = max(solution.misfit, 1e-3 * solution.error)
    return Guess(terms, solution.prior, variance, misfit)


def worth_fitting(solution: Solution, variance: Floats, max_terms: int) -> Floats:
    """`variance`, with 0 for each term that it would shrink to almost nothing."""
    variance = np.where(solution.guess.terms.free, _FREE_VARIANCE, variance)
    strength = variance / solution.posterior.errors
    active = _largest(strength, max_terms) & (strength >= min(_WORTH_FITTING, strength.max()))
    return np.where(active, variance, 0)


def likeliest_misfit(
    data: Data, residuals: Floats, left: Floats, current: float, *, caution: float = 0.0
) -> float:
    """The misfit that best explains the leave-one-out residuals of a fit made with `current`.

    With `caution`, it is the least misfit whose log likelihood is within that much of the best.
    """
    rows = slice(None, None, 1 + len(left) // 20_000)
    noise, spread, left = data.noise[rows], data.spread[rows], left[rows]
    squares = (residuals[rows] / left) ** 2
    from_fit = (noise + current * spread) * (1 / left - 1)
    trials = np.maximum(current * 10.0 ** np.linspace(-3, 3, 49), _LEAST_MISFIT)
    totals = noise + from_fit + trials[:, None] * spread
    losses = np.sum(np.log(totals) + squares / totals, axis=1) / 2
    return float(trials[np.argmax(losses <= losses.min() + caution)])


def _learnt(guess: Guess, estimates: Floats, errors: Floats) -> tuple[Prior, Shrinkage]:
    terms, prior = guess.terms, guess.prior
    features = terms.features
    if terms.kinship is not None:
        features = terms.kinship.extend(features, prior.surprise(features, estimates, errors))
    if len(shrunk := np.flatnonzero(~terms.free)):
        prior = prior.learn(features[shrunk], estimates[shrunk], errors[shrunk])
    return prior, prior.shrinkage(features, estimates, errors)


def _normal_equations(data: Data, terms: Terms, active: Ints, precision: Floats) -> NormalEquations:
    size = terms.space.size
    others = np.setdiff1d(np.arange(size), active, assume_unique=True)
    order = np.concatenate([active, others])
    gram, (diagonal, projections) = np.zeros((len(active), size)), np.zeros((2, size))
    for rows in row_blocks(len(precision), size, entries=2**22):
        root = np.sqrt(precision[rows])
        values = terms.values(data.points[rows], order)
        values *= root[:, None]
        own = values[:, : len(active)]
        gram[:, : len(active)] += own.T @ own
        gram[:, len(active) :] += own.T @ values[:, len(active) :]
        diagonal += np.einsum("ij,ij->j", values, values)
        projections += (data.means[rows] * root) @ values
    back = np.argsort(order)
    return NormalEquations(active, gram[:, back], diagonal[back], projections[back])


def _largest(values: Floats, count: int) -> Bools:
    chosen = np.zeros(len(values), dtype=bool)
    chosen[np.argsort(-values, kind="stable")[:count]] = True
    return chosen
