"""What Sobol draws are worth, measured from independent randomisations.

The mean of a net of n = 2^k draws has the variance sigma^2 / n^(1 + b), where sigma^2 is that of
one run. The exponent b is 0 if the net is no help, and about 1 for a payoff of one or two normal
variables. Any other number of draws is a union of nets, one for each of its binary digits.

The two folds of a point are randomised independently, so the gap between their means measures b.
The fit then counts each fold as so many independent runs: its worth.
"""

from collections.abc import Callable

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import Inputs, NoiseContext, resolve
from hlsframework.inputs.scrambled import LENGTH_BITS
from hlsframework.runs.moments import Moments, Observations

MOST_EXPONENT = 2.0  # Owen's rate, for a smooth and bounded function
_FEWEST_GAPS = 8
_CLEAR = 2.0  # standard errors
_MOST_WORTH = 2**40  # so that sums and products of counts stay within 64 bits


@attrs.frozen(eq=False)
class SobolGain:
    """The `worth` of each fold, (m, 2); and the `exponent` b with its `standard_error`."""

    worth: Ints
    exponent: float = 0.0
    standard_error: float = np.inf

    @property
    def measured(self) -> bool:
        return self.standard_error < np.inf

    @property
    def clear(self) -> bool:
        """Whether there is a gain to count on. If not, the draws are taken as independent."""
        return self.exponent > _CLEAR * self.standard_error

    def debiased(self, replicates: Moments) -> Moments:
        """With E[squares] = (n - 1) sigma^2, where it was (n - n / worth) sigma^2."""
        counts = replicates.count.sum(axis=1)
        worth = np.maximum(self.worth.sum(axis=1), np.maximum(counts, 2))
        factors = np.maximum(counts - 1, 1) / (counts - counts / worth)
        return attrs.evolve(replicates, squares=replicates.squares * factors[:, None, None])

    @classmethod
    def of(cls, inputs: Inputs, data: Observations, rng: np.random.Generator) -> "SobolGain":
        """For one output. The values of a curve count together."""
        counts, sobol, pooled = data.moments.count, data.sobol, data.moments.pooled()
        assert sobol is not None
        gaps = np.sum(np.diff(data.moments.mean, axis=1)[:, 0] ** 2, axis=1)
        variances = pooled.variance.sum(axis=1)
        seen = (np.minimum(counts, sobol).min(axis=1) > 1) & (variances > 0)
        if seen.sum() < _FEWEST_GAPS:
            return cls(counts)
        ratios, shares = gaps[seen] / variances[seen], (data.weights * variances)[seen]

        def expected(exponent: float) -> Floats:
            return np.sum(1 / worth_of(counts[seen], sobol[seen], exponent), axis=1)

        exponent = _root(lambda b: shares @ (ratios / expected(b) - 1))
        relative = ratios / expected(exponent)
        # Failed draws may hold the gain far below that of whole nets, so b is stated as it was met.
        logs = shares @ np.log(counts[seen].mean(axis=1))
        met = float(
            shares.sum() * np.log(shares @ expected(0) / (shares @ expected(exponent))) / logs
        )
        error = float(np.linalg.norm(shares * np.maximum(np.abs(relative - 1), 1)) / logs)
        if met <= _CLEAR * error:
            return cls(counts, met, error)
        means = pooled.mean.mean(axis=1)
        context = NoiseContext(
            inputs=inputs,
            points=data.points[seen],
            counts=data.counts[seen],
            means=means[seen],
            variances=relative,
            freedom=np.ones(len(relative)),
            rng=rng,
        )
        local = np.maximum(
            resolve("noise", "auto").fit(context).variance(data.points, means), 1e-12
        )
        # The noisiest points tend to gain least, and it is their sum that the error bars need.
        local *= max(1, shares @ relative / (shares @ local[seen]))
        worth = worth_of(counts, sobol, exponent, local[:, None])
        return cls(np.minimum(worth, _MOST_WORTH).round().astype(np.int64), met, error)


def worth_of(counts: Ints, sobol: Ints, exponent: float, local: Floats | float = 1.0) -> Floats:
    """Of `counts` runs, where `sobol` draws were planned and nets are `local` times as noisy.

    In units of sigma^2, a net of 2^k adds 2^(k (1 - b)) to the variance of the sum. A lone draw,
    an independent run and a draw that failed each add 1.
    """
    nets = (sobol >> LENGTH_BITS) * 2.0 ** (LENGTH_BITS * (1 - exponent))
    for k in range(1, LENGTH_BITS):
        nets = nets + (sobol >> k & 1) * 2.0 ** (k * (1 - exponent))
    variance = np.minimum(local * nets + sobol % 2 + np.abs(counts - sobol), counts)
    return counts**2.0 / np.where(counts > 0, variance, 1)


def rate_in_runs(rate: float, exponent: float) -> float:
    """The power of N by which the error falls, where with independent runs that is `rate`, r.

    N runs at m points are worth I = N^(1 + b) / m^b, and the points grow as the terms do, which is
    as I^(1 - r).
    """
    return rate * (1 + exponent) / (1 + exponent * (1 - rate))


def _root(excess: Callable[[float], float]) -> float:
    """Of an increasing function, among the exponents that can be."""
    if excess(0.0) >= 0 or excess(MOST_EXPONENT) <= 0:
        return 0.0 if excess(0.0) >= 0 else MOST_EXPONENT
    return scipy.optimize.brentq(excess, 0, MOST_EXPONENT, xtol=1e-3)
