"""The prior of the coefficients, learnt by marginal likelihood.

Coefficient k is normal with variance ``exp(features[k] @ rates)`` times a factor of its own,
drawn from `FACTORS`. The rates capture decay with degree; the factors let single terms be far
larger or smaller than their neighbours, which is what a sparse function needs.
"""

from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats

FACTORS = np.array([1e-4, 0.1, 1.0, 10.0, 1e3])
_PSEUDO_COUNTS = np.array([4.0, 6.0, 20.0, 3.0, 0.05])
_MAX_COUPLED = 300


@attrs.frozen(eq=False)
class Shrinkage:
    """What the prior makes of each noisy estimate.

    `variance` is that of the Gaussian prior that shrinks the estimate by as much, `doubt` the
    posterior variance that such a prior leaves out, and `square` the expected squared coefficient.
    """

    variance: Floats
    doubt: Floats
    square: Floats


@attrs.frozen(eq=False)
class Prior:
    """`rates`, themselves normal about `centre` with deviation `spread`; the factors' `chances`."""

    centre: Floats
    spread: Floats
    rates: Floats
    chances: Floats = _PSEUDO_COUNTS / _PSEUDO_COUNTS.sum()

    def scales(self, features: Any) -> Floats:
        """The variances before each term's own factor. Features left off the end count as 0."""
        return np.exp(np.clip(features @ self.rates[: features.shape[1]], -150, 20))

    def learn(self, features: Any, estimates: Floats, errors: Floats, steps: int = 4) -> "Prior":
        """Climb the likelihood of independent `estimates` with variances `errors`."""
        prior = self
        for _ in range(steps):
            prior = prior._scoring_step(features, estimates, errors)
        return prior

    def shrinkage(self, features: Any, estimates: Floats, errors: Floats) -> Shrinkage:
        return _shrinkage(*self._explain(features, estimates, errors)[1:], estimates, errors)

    def surprise(self, features: Any, estimates: Floats, errors: Floats) -> Floats:
        """How much larger each term has proved than expected, in logarithms; 0 if nothing is known.

        It averages two measures: by the term's factor, which best tells that a term is absent,
        and by its square, which best tells that it is large.
        """
        _, blame, variances = self._explain(features, estimates, errors)
        square = _shrinkage(blame, variances, estimates, errors).square
        by_square = np.clip(np.log(square / (variances @ self.chances)), -2.5, 2.5)
        by_factor = (blame - self.chances) @ np.clip(np.log(FACTORS), -2.5, 4.5)
        return (by_square + by_factor) / 2

    def _explain(
        self, features: Any, estimates: Floats, errors: Floats
    ) -> tuple[float, Floats, Floats]:
        """The log posterior of the rates, and each factor's probability and variance, (N, 5)."""
        variances = self.scales(features)[:, None] * FACTORS
        totals = variances + errors[:, None]
        logs = np.log(self.chances) - (np.log(totals) + estimates[:, None] ** 2 / totals) / 2
        peak = logs.max(axis=1, keepdims=True)
        blame = np.exp(logs - peak)
        mass = blame.sum(axis=1, keepdims=True)
        penalty = np.sum(((self.rates - self.centre) / self.spread) ** 2) / 2
        return float(np.sum(peak + np.log(mass)) - penalty), blame / mass, variances

    def _scoring_step(self, features: Any, estimates: Floats, errors: Floats) -> "Prior":
        value, blame, variances = self._explain(features, estimates, errors)
        totals = variances + errors[:, None]
        signal, surprise = variances / totals, estimates[:, None] ** 2 / totals
        score = np.sum(blame * signal * (surprise - 1), axis=1) / 2
        information = np.maximum(np.sum(blame * signal**2, axis=1) / 4, np.abs(score) / 2)
        gradient = features.T @ score - (self.rates - self.centre) / self.spread**2
        step = _newton_step(features, information, gradient, self.spread)
        counts = blame.sum(axis=0) + _PSEUDO_COUNTS
        for length in 0.5 ** np.arange(6):
            trial = attrs.evolve(self, rates=self.rates + length * step)
            if trial._explain(features, estimates, errors)[0] > value:
                return attrs.evolve(trial, chances=counts / counts.sum())
        return attrs.evolve(self, chances=counts / counts.sum())


def _shrinkage(blame: Floats, variances: Floats, estimates: Floats, errors: Floats) -> Shrinkage:
    totals = variances + errors[:, None]
    kept = np.sum(blame * variances / totals, axis=1)
    lost = np.sum(blame * errors[:, None] / totals, axis=1)
    doubt = estimates**2 * np.sum(blame * (errors[:, None] / totals - lost[:, None]) ** 2, axis=1)
    square = (kept * estimates) ** 2 + kept * errors + doubt
    return Shrinkage(errors * kept / lost, doubt, square)


def _newton_step(features: Any, information: Floats, gradient: Floats, spread: Floats) -> Floats:
    """Solved exactly for the best-informed rates, and by the diagonal for the rest."""
    diagonal = (features * features).T @ information
    step = gradient / (diagonal + spread**-2)
    coupled = np.argsort(-diagonal * spread**2, kind="stable")[:_MAX_COUPLED]
    coupled = coupled[diagonal[coupled] > 0]
    columns = features[:, coupled]
    hessian = columns.T @ (columns * information[:, None])
    step[coupled] = np.linalg.solve(hessian + np.diag(spread[coupled] ** -2), gradient[coupled])
    return step
