"""The iteration that settles the terms, their prior and the misfit together."""

import attrs
import numpy as np

from hlsframework.components.decoders.auto.data import Data
from hlsframework.components.decoders.auto.step import (
    Guess,
    Solution,
    next_guess,
    solve,
    worth_fitting,
)

_MAX_STEPS = 25  # a bound on the time taken by a search that keeps swapping terms
_STEADY_STEPS = 2  # in a row, as one may only have brought in the candidates that the next fits
_STEADY_MOVE = 0.15  # the mean square change of the fit, over its expected mean square error
_STEADY_LOG_ERROR = 0.2  # the change in the logarithm of that error
_EXACT = 1e-25  # an error at which only rounding still moves the fit
_ROOM_PER_ACTIVE, _LEAST_ROOM, _MOST_ROOM = 1.5, 300, 1000  # new candidates in one step
_FIRST_ROWS = 8000  # points enough to find the terms, at several for each of the most there can be
_STAGE_GROWTH, _LAST_GROWTH = 4, 10  # times the points of the stage before
_FULL_UNEVENNESS = 0.4  # as when the log of the noise variance has a standard deviation of 0.9
_EVEN_CAUTION = 1.2  # standard errors by which a wider prior must win; 1 fewer if noise is uneven
_WIDENINGS = (4, 16)


def search(data: Data, guess: Guess, max_terms: int) -> Solution:
    """The fit under the likeliest prior.

    Many points are taken in by stages, so that only the last steps pay for all of them.
    """
    count = len(data.points)
    order, first = (
        np.random.default_rng(0).permutation(count),
        _FIRST_ROWS * count // len(data.means),
    )
    rows = count if count < 2 * first else first
    part = data if rows == count else data[order[:rows]]
    solution = _settle(part, guess, max_terms)
    while rows < count:
        rows = count if count < _LAST_GROWTH * rows else _STAGE_GROWTH * rows
        part = data if rows == count else data[order[:rows]]
        for _ in range(1 if rows > _LAST_GROWTH * first else 2):
            solution = solve(part, next_guess(solution, max_terms=max_terms, room=_LEAST_ROOM))
    return solution


def _settle(data: Data, guess: Guess, max_terms: int) -> Solution:
    solution, steady = solve(data, guess), 0
    for _ in range(_MAX_STEPS):
        room = int(np.clip(_ROOM_PER_ACTIVE * len(solution.active), _LEAST_ROOM, _MOST_ROOM))
        before = solution
        solution = solve(data, next_guess(before, max_terms=max_terms, room=room))
        steady = steady + 1 if _is_steady(data, before, solution) else 0
        if steady == _STEADY_STEPS:
            break
    return solution


def _is_steady(data: Data, before: Solution, after: Solution) -> bool:
    """Whether the fit moved little beside its expected error, and that error changed little."""
    moved = np.mean((after.residuals - before.residuals) ** 2 / data.inverse_weights)
    change = abs(np.log(after.error / before.error))
    steady = moved < _STEADY_MOVE * after.error and change < _STEADY_LOG_ERROR
    return bool(steady or after.error < _EXACT)


def widen(data: Data, settled: Solution, max_terms: int, *, unevenness: float) -> Solution:
    """Widen the prior for as long as leave-one-out error under the input law falls.

    Points with little noise get the most weight, so they dominate the learnt prior. Where the
    function is flat there and rough elsewhere, as prices and counts are, that prior is too narrow
    for the rest. This can happen only if the noise has some `unevenness`. With even noise the fall
    must be clearer, and the variance that a term has gained from its own estimate is not widened,
    as that would only amplify noise.
    """
    uneven = min(unevenness / _FULL_UNEVENNESS, 1)
    learnt = settled.shrinkage.variance
    common = np.minimum(learnt, settled.prior.scales(settled.guess.terms.features))
    increment = common + uneven * (learnt - common)
    best = settled
    for wider in _WIDENINGS:
        variance = worth_fitting(settled, learnt + (wider - 1) * increment, max_terms)
        trial = solve(data, attrs.evolve(settled.guess, variance=variance))
        if not predicts_better(data, trial, best, by=_EVEN_CAUTION - uneven):
            break
        best = trial
    return best


def predicts_better(data: Data, first: Solution, second: Solution, *, by: float) -> bool:
    """Whether `first` has less leave-one-out error under the input law, `by` standard errors."""
    fall = (second.held_out**2 - first.held_out**2) / data.inverse_weights
    return bool(fall.mean() > by * fall.std() / np.sqrt(len(fall)))
