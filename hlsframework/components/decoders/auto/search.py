"""The iteration that settles the terms, their prior and the misfit together."""

import attrs
import numpy as np

from hlsframework.components.decoders.auto.step import (
    Data,
    Guess,
    Solution,
    next_guess,
    solve,
    worth_fitting,
)

_MAX_STEPS = 25
_FIRST_ROWS = 8000
WIDENINGS = (1, 4, 16)


def search(data: Data, guess: Guess, max_terms: int) -> Solution:
    """The fit under the likeliest prior.

    Many points are taken in by stages, so that only the last steps pay for all of them.
    """
    count = len(data.means)
    order = np.random.default_rng(0).permutation(count)
    rows = count if count < 2 * _FIRST_ROWS else _FIRST_ROWS
    part = data if rows == count else data[order[:rows]]
    solution = _settle(part, guess, max_terms)
    while rows < count:
        rows = count if count < 10 * rows else 4 * rows
        part = data if rows == count else data[order[:rows]]
        for _ in range(1 if rows > 10 * _FIRST_ROWS else 2):
            solution = solve(part, next_guess(solution, max_terms=max_terms, room=300))
    return solution


def _settle(data: Data, guess: Guess, max_terms: int) -> Solution:
    solution, calm = solve(data, guess), 0
    for _ in range(_MAX_STEPS):
        room = int(np.clip(1.5 * len(solution.active), 300, 1000))
        before = solution
        solution = solve(data, next_guess(before, max_terms=max_terms, room=room))
        calm = calm + 1 if _is_steady(data, before, solution) else 0
        if calm == 2:
            break
    return solution


def _is_steady(data: Data, before: Solution, after: Solution) -> bool:
    """Whether the fit moved little beside its expected error, and that error changed little."""
    moved = np.mean((after.residuals - before.residuals) ** 2 / data.spread)
    settled = moved < 0.15 * after.error and abs(np.log(after.error / before.error)) < 0.2
    return bool(settled or after.error < 1e-25)


def widen(
    data: Data, settled: Solution, max_terms: int, *, unevenness: float
) -> tuple[Solution, int]:
    """Widen the prior for as long as leave-one-out error under the input law falls.

    The likelihood listens most to quiet points. Where the function is flat there and rough
    elsewhere, as for prices and counts, it learns a prior that is too narrow for the rest. That
    takes noise with some `unevenness`. Without it the fall must be clearer, and what a term has
    gained from its own estimate is not widened, as that would only amplify noise.
    """
    readiness = min(unevenness / 0.4, 1)
    learnt = settled.shrinkage.variance
    common = np.minimum(learnt, settled.prior.scales(settled.guess.terms.features))
    increment = common + readiness * (learnt - common)
    best, factor = settled, WIDENINGS[0]
    for wider in WIDENINGS[1:]:
        variance = worth_fitting(settled, learnt + (wider - 1) * increment, max_terms)
        trial = solve(data, attrs.evolve(settled.guess, variance=variance))
        if not predicts_better(data, trial, best, by=1.2 - readiness):
            break
        best, factor = trial, wider
    return best, factor


def predicts_better(data: Data, first: Solution, second: Solution, *, by: float) -> bool:
    """Whether `first` has less leave-one-out error under the input law, `by` standard errors."""
    fall = (second.held_out**2 - first.held_out**2) / data.spread
    return bool(fall.mean() > by * fall.std() / np.sqrt(len(fall)))
