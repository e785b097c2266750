"""One step of the search: a fit under a guess, and the better guess that it suggests."""

from functools import partial

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.components.decoders.auto.data import Data
from hlsframework.components.decoders.auto.posterior import NormalEquations, Posterior, posterior
from hlsframework.components.decoders.auto.prior import Measurements, Prior, Shrinkage
from hlsframework.components.decoders.auto.terms import Terms

_FREE_VARIANCE = 1e4  # a flat prior, for data of unit variance
_WORTH_FITTING = 0.02  # a term of less strength would be shrunk to under 2% of its estimate
_FIRST_MISFIT = 1e-2  # keeps the first fit from interpolating points that have no noise
_LEAST_MISFIT = 1e-26  # the square of the rounding error in a sum of many terms
_MISFIT_PER_ERROR = 1e-3  # interpolating more tightly gains nothing, and ruins the conditioning
_MISFIT_TRIALS = 10.0 ** np.linspace(-3, 3, 49)  # times the present misfit, a third apart
_MISFIT_ROWS = 20_000  # points enough to tell those trials apart
_LEAST_FREEDOM = 1e-10  # below this, one less a leverage is only rounding
# Terms that overlap would all rise or fall at once, so an active term's variance moves to a
# weighted geometric mean of the suggested and the present one, taken as at most so far apart.
_SUGGESTED_WEIGHT, _PRESENT_WEIGHT, _MAX_LAG = 0.7, 0.3, 100


@attrs.frozen(eq=False)
class Guess:
    """A pool of `terms`, the prior `variance` of each (0 if it is not active), and the `misfit`."""

    terms: Terms
    prior: Prior
    variance: Floats
    misfit: float


@attrs.frozen(eq=False)
class Solution:
    """The fit under a guess, and the `prior`, `shrinkage` and `misfit` that it suggests.

    `freedom` is 1 - h for each point, whose leverage h is its mean's weight in its fitted value.
    """

    guess: Guess
    active: Ints
    posterior: Posterior
    prior: Prior
    shrinkage: Shrinkage
    residuals: Floats
    freedom: Floats
    misfit: float

    @property
    def error(self) -> float:
        """The expected mean square error from the terms of the pool: tr C, plus those omitted."""
        return float(np.sum(self.posterior.root**2) + self.omitted_squares.sum())

    @property
    def sampling_variance(self) -> Floats:
        """C_kk (1 - C_kk / p_k): the part of an active term's error that is not from shrinking."""
        variance = self.posterior.marginal_variances
        return variance * np.maximum(1 - variance / self.guess.variance[self.active], 0)

    @property
    def held_out(self) -> Floats:
        """r / (1 - h): each residual as it would be had its point been left out of the fit."""
        return self.residuals / self.freedom

    @property
    def omitted_squares(self) -> Floats:
        """The expected square of each coefficient that is not active, and 0 for the others."""
        return np.where(self.guess.variance > 0, 0, self.shrinkage.square)


def first_guess(terms: Terms, prior: Prior, max_terms: int) -> Guess:
    variance = np.where(terms.free, _FREE_VARIANCE, prior.scales(terms.features))
    chosen = _largest(variance, max_terms)
    return Guess(terms, prior, np.where(chosen, variance, 0), _FIRST_MISFIT)


def solve(data: Data, guess: Guess) -> Solution:
    active, terms = np.flatnonzero(guess.variance), guess.terms
    precision = 1 / data.variances(guess.misfit)
    fitted = posterior(_normal_equations(data, terms, active, precision), guess.variance[active])
    prior, shrinkage = _learnt(guess, fitted)
    residuals, freedom = np.empty((2, len(precision)))
    for rows, values in data.blocks(partial(terms.values, which=active), terms.space.size, 2**23):
        residuals[rows] = data.means[rows] - values @ fitted.mean
        # The leverage is h = precision v'Cv = precision |Rv|^2.
        whitened = scipy.linalg.blas.dtrmm(1.0, fitted.root, values, side=1, lower=1, trans_a=1)
        freedom[rows] = 1 - precision[rows] * np.einsum("ij,ij->i", whitened, whitened)
    freedom = np.maximum(freedom, _LEAST_FREEDOM)
    misfit = likeliest_misfit(data, residuals, freedom, guess.misfit)
    return Solution(guess, active, fitted, prior, shrinkage, residuals, freedom, misfit)


def next_guess(solution: Solution, *, max_terms: int, room: int) -> Guess:
    """Adopt the suggested variances, and renew the pool with up to `room` candidates."""
    guess, suggested = solution.guess, solution.shrinkage.variance
    present = np.clip(guess.variance, suggested / _MAX_LAG, suggested * _MAX_LAG)
    damped = suggested**_SUGGESTED_WEIGHT * present**_PRESENT_WEIGHT
    variance = worth_fitting(solution, np.where(guess.variance > 0, damped, suggested), max_terms)
    terms, stay = guess.terms.grown(variance / solution.posterior.variances, solution.prior, room)
    variance = np.pad(variance[stay], (0, terms.space.size - len(stay)))
    misfit = max(solution.misfit, _MISFIT_PER_ERROR * solution.error)
    return Guess(terms, solution.prior, variance, misfit)


def worth_fitting(solution: Solution, variance: Floats, max_terms: int) -> Floats:
    """`variance`, with 0 for each term that it would shrink to almost nothing.

    A term's strength is p / e, with which its estimate is shrunk by strength / (1 + strength).
    """
    terms = solution.guess.terms
    variance = np.where(terms.free, _FREE_VARIANCE, variance)
    strength = terms.blocks.levelled(variance / solution.posterior.variances)
    active = _largest(strength, max_terms) & (strength >= min(_WORTH_FITTING, strength.max()))
    return np.where(active, variance, 0)


def likeliest_misfit(
    data: Data, residuals: Floats, freedom: Floats, current: float, *, caution: float = 0.0
) -> float:
    """The misfit that best explains the leave-one-out residuals of a fit made with `current`.

    Such a residual is taken as normal, with the variance noise + misfit / w of its point, plus
    that of the fit without the point, (noise + current / w) h / (1 - h). With `caution`, the
    result is the least misfit whose log likelihood is within that much of the best.
    """
    rows = slice(None, None, 1 + len(freedom) // _MISFIT_ROWS)
    squares = (residuals[rows] / freedom[rows]) ** 2
    from_fit = data.variances(current)[rows] * (1 / freedom[rows] - 1)
    trials = np.maximum(current * _MISFIT_TRIALS, _LEAST_MISFIT)
    totals = data.noise[rows] + from_fit + trials[:, None] * data.inverse_weights[rows]
    losses = np.sum(np.log(totals) + squares / totals, axis=1) / 2
    return float(trials[np.argmax(losses <= losses.min() + caution)])


def _learnt(guess: Guess, fitted: Posterior) -> tuple[Prior, Shrinkage]:
    terms, prior = guess.terms, guess.prior
    measured = Measurements(terms.features, fitted.estimates, fitted.variances, terms.blocks)
    if terms.kinship is not None:
        features = terms.kinship.extend(terms.features, prior.surprise(measured))
        measured = attrs.evolve(measured, features=features)
    if len(shrunk := np.flatnonzero(~terms.free)):
        prior = prior.learn(measured[shrunk])
    return prior, prior.shrinkage(measured)


def _normal_equations(data: Data, terms: Terms, active: Ints, precision: Floats) -> NormalEquations:
    size = terms.space.size
    others = np.setdiff1d(np.arange(size), active, assume_unique=True)
    order = np.concatenate([active, others])  # so that the active columns need no copy
    gram, (diagonal, projections) = np.zeros((len(active), size)), np.zeros((2, size))
    for rows, values in data.blocks(partial(terms.values, which=order), size, 2**22):
        root = np.sqrt(precision[rows])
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
