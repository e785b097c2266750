"""Sequential Monte Carlo on the unit cube, from a uniform prior to a posterior.

The particles follow the laws L^b, as b rises from 0 to 1. At each step they are weighted,
resampled and moved by Metropolis's rule. Every mode keeps particles in proportion to its mass, so
none has to be reached by a walk. They live on islands that never exchange particles, and the
islands' disagreement shows how many independent draws they are worth.
"""

from collections.abc import Callable

import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints

ISLANDS = 8
_KEPT = 0.5  # the effective share of the particles that each step's weights leave
_MOST_STEPS = 50
_MOVES, _LAST_MOVES, _MOST_TRIES = 2.5, 5.0, 30  # accepted for each particle, in a step
_ACCEPTANCE = 0.3
_LEAPS = 0.1  # of the proposals: a whole difference, which carries a particle between modes


def temper(
    log_likelihood: Callable[[Floats], Floats], unit: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """From prior draws, a multiple of `ISLANDS`: particles by island, and each one's weight."""
    logs, power, scale = log_likelihood(unit), 0.0, 1.0
    evidence, size = np.zeros(ISLANDS), len(unit) // ISLANDS
    for step in range(1, _MOST_STEPS + 1):
        rise = 1 - power if step == _MOST_STEPS else _rise(logs, 1 - power)
        last, power = rise == 1 - power, power + rise
        weights = rise * logs.reshape(ISLANDS, size)
        evidence += scipy.special.logsumexp(weights, axis=1)
        chosen = np.concatenate([k * size + resample(w, size, rng) for k, w in enumerate(weights)])
        unit, logs, moves = unit[chosen], logs[chosen], 0.0
        for _ in range(_MOST_TRIES):
            proposed = _proposals(unit, scale, rng)
            theirs = log_likelihood(proposed)
            taken = power * (theirs - logs) > -rng.exponential(size=len(unit))
            unit[taken], logs[taken] = proposed[taken], theirs[taken]
            scale = min(scale * np.exp(2 * (taken.mean() - _ACCEPTANCE)), 2.0)
            if (moves := moves + taken.mean()) >= (_LAST_MOVES if last else _MOVES):
                break
        if last:
            break
    return unit.reshape(ISLANDS, size, -1), scipy.special.softmax(evidence)


def resample(log_weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling: each row is taken within one of its expected number of times."""
    edges = np.cumsum(scipy.special.softmax(log_weights))
    return np.searchsorted(edges[:-1], (np.arange(count) + rng.random()) / count, side="right")


def effective_size(log_weights: Floats) -> float:
    return float(1 / np.sum(scipy.special.softmax(log_weights) ** 2))


def effective_draws(particles: Floats, weights: Floats) -> float:
    """The number of independent draws whose mean would vary as much as the islands' pooled one.

    It is the least over the coordinates, which are ranked so that no tail decides it.
    """
    ranks = scipy.stats.rankdata(particles.reshape(-1, particles.shape[-1]), axis=0)
    ranks = ranks.reshape(particles.shape)
    between = ranks.mean(axis=1).var(axis=0, ddof=1)
    shares = between / np.maximum(ranks.var(axis=(0, 1)), 1e-300)
    return float(1 / (np.sum(weights**2) * max(shares.max(), 1 / particles.shape[1])))


def _rise(logs: Floats, most: float) -> float:
    def spare(log_rise: float) -> float:
        return effective_size(np.exp(log_rise) * logs) - _KEPT * len(logs)

    if spare(np.log(most)) >= 0:
        return most
    return float(np.exp(scipy.optimize.brentq(spare, np.log(1e-300), np.log(most), xtol=0.01)))


def _proposals(unit: Floats, scale: float, rng: np.random.Generator) -> Floats:
    """Steps along the difference of two particles, so they take the posterior's own shape.

    Half of them move only some coordinates. The cube wraps round, which keeps them symmetric.
    """
    count, dimension = unit.shape
    steps = unit[rng.permutation(count)] - unit[rng.permutation(count)]
    lengths = np.where(rng.random(count) < _LEAPS, 1.0, scale * rng.lognormal(0, 1, count))
    lots = rng.random((count, dimension))
    moved = (lots <= np.maximum(lots.min(axis=1), 0.3)[:, None]) | (rng.random((count, 1)) < 0.5)
    return (unit + lengths[:, None] * steps * moved) % 1
