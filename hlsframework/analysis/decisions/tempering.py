"""Sequential Monte Carlo on the unit cube, from a uniform prior to a posterior.

The particles follow the laws L^b, as b rises from 0 to 1. At each step they are weighted,
resampled and moved by Metropolis's rule. Every mode keeps particles in proportion to its mass, so
none has to be reached by a walk. They live on islands that never exchange particles, and the
islands' disagreement shows how many independent draws they are worth.

There are two kinds of move. A jump is a fresh draw from a mixture fitted to the particles. Where
that fits, two or three sweeps renew them all, and the likelihood is what costs time. A stride is a
step of a random walk, which is slower but also follows a thin, curved ridge.
"""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.analysis.decisions.mixture import Mixture

ISLANDS = 8
_KEPT = 0.5  # the effective share of the particles that each step's weights leave
_MOST_STEPS, _MOST_SWEEPS = 50, 30
_MEMORY, _LAST_MEMORY = 0.25, 0.08  # of where they began a step, at which particles may rest
_STRIDE_MEMORY = 0.6  # what an accepted stride leaves of that memory; a jump leaves none
_ACCEPTANCE = 0.3  # of strides, near the best rate for a random walk
_FAVOURED = 0.85  # of the proposals, for the kind that has been erasing more memory
_LEAPS = 0.1  # of the strides: a whole difference, which carries a particle between modes

LogLikelihood: TypeAlias = Callable[[Floats], Floats]


def temper(
    log_likelihood: LogLikelihood, unit: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """From prior draws, a multiple of `ISLANDS`: particles by island, and each one's weight."""
    logs, power, mover = log_likelihood(unit), 0.0, _Mover(log_likelihood, rng)
    evidence, size = np.zeros(ISLANDS), len(unit) // ISLANDS
    for step in range(1, _MOST_STEPS + 1):
        rise = 1 - power if step == _MOST_STEPS else _rise(logs, 1 - power)
        last, power = rise == 1 - power, power + rise
        weights = rise * logs.reshape(ISLANDS, size)
        evidence += scipy.special.logsumexp(weights, axis=1)
        chosen = np.concatenate([k * size + resample(w, size, rng) for k, w in enumerate(weights)])
        unit, logs = unit[chosen], logs[chosen]
        mover.move(unit, logs, power, until=_LAST_MEMORY if last else _MEMORY)
        if last:
            break
    return unit.reshape(ISLANDS, size, -1), scipy.special.softmax(evidence)


@attrs.define
class _Mover:
    """Metropolis and Hastings's rule, which tunes its strides' `scale` and its share of `jumps`."""

    log_likelihood: LogLikelihood
    rng: np.random.Generator
    scale: float = 1.0
    jumps: float = _FAVOURED

    def move(self, unit: Floats, logs: Floats, power: float, *, until: float) -> None:
        """In place, under the law L^`power`, until the particles' mean memory is that small.

        Each half of them jumps by the mixture of the other, as one that was fitted to a particle
        overrates the density there.
        """
        rng, memory, halves = self.rng, np.ones(len(unit)), np.split(np.arange(len(unit)), 2)
        mixtures = [Mixture.of(_scores(unit[other]), rng) for other in reversed(halves)]
        for _ in range(_MOST_SWEEPS):
            proposed, odds = _strides(unit, self.scale, rng), np.zeros(len(unit))
            jumping = rng.random(len(unit)) < self.jumps
            for half, mixture in zip(halves, mixtures, strict=True):
                rows = half[jumping[half]]
                proposed[rows], odds[rows] = _jumps(unit[rows], mixture, rng)
            theirs = self.log_likelihood(proposed)
            taken = power * (theirs - logs) + odds > -rng.exponential(size=len(unit))
            unit[taken], logs[taken] = proposed[taken], theirs[taken]
            memory[taken] *= np.where(jumping[taken], 0, _STRIDE_MEMORY)
            self._tune(jumped=taken[jumping].mean(), strode=taken[~jumping].mean())
            if memory.mean() <= until:
                return

    def _tune(self, *, jumped: float, strode: float) -> None:
        self.scale = min(self.scale * np.exp(2 * (strode - _ACCEPTANCE)), 2.0)
        self.jumps = _FAVOURED if jumped > (1 - _STRIDE_MEMORY) * _ACCEPTANCE else 1 - _FAVOURED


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


def _jumps(unit: Floats, mixture: Mixture, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Proposals y that ignore the particles x, and Hastings's log q(x) / q(y) for each.

    On the cube, q is the mixture's density of the normal scores over the standard normal one.
    """
    fresh = mixture.sample(len(unit), rng)
    here, there = (
        mixture.log_density(z) + np.sum(z**2, axis=1) / 2 for z in (_scores(unit), fresh)
    )
    return scipy.special.ndtr(fresh), here - there


def _scores(unit: Floats) -> Floats:
    """Normal scores, in which a posterior that is pressed against a face has no edge."""
    return scipy.special.ndtri(np.clip(unit, 2.0**-53, 1 - 2.0**-53))


def _strides(unit: Floats, scale: float, rng: np.random.Generator) -> Floats:
    """Steps along the difference of two particles, so they take the posterior's own shape.

    Half of them move only some coordinates. The cube wraps round, which keeps them symmetric.
    """
    count, dimension = unit.shape
    steps = unit[rng.permutation(count)] - unit[rng.permutation(count)]
    lengths = np.where(rng.random(count) < _LEAPS, 1.0, scale * rng.lognormal(0, 1, count))
    lots = rng.random((count, dimension))
    moved = (lots <= np.maximum(lots.min(axis=1), 0.3)[:, None]) | (rng.random((count, 1)) < 0.5)
    return (unit + lengths[:, None] * steps * moved) % 1
