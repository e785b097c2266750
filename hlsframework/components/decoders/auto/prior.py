"""The prior of the coefficients, learnt by maximising the marginal likelihood.

Coefficient k has a scale mixture of normal laws as its prior:

    c_k ~ sum_j proportions_j N(0, v_kj),    v_kj = FACTORS_j exp(features_k . rates).

The rates capture decay with degree. The factors let single terms be far larger or smaller than
their neighbours, as a sparse function needs. The terms of a block share one factor.

The data enter as independent measurements z_k ~ N(c_k, e_k). This is the model of adaptive
shrinkage (R's ``ashr``), with a regression for the scale. Component j then has

    responsibility  r_kj proportional to proportions_j N(z_k; 0, v_kj + e_k),
    shrinkage       s_kj = v_kj / (v_kj + e_k),

and, with s_k = sum_j r_kj s_kj, the coefficient has

    posterior mean      s_k z_k,
    posterior variance  s_k e_k + z_k^2 sum_j r_kj (s_kj - s_k)^2.
"""

from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.components.decoders.auto.blocks import Blocks

# A term is as good as absent, small, as expected, large, or stands alone.
FACTORS = np.array([1e-4, 0.1, 1.0, 10.0, 1e3])
# A Dirichlet prior on the proportions, worth 33 terms, most of which are as expected.
_PSEUDO_COUNTS = np.array([4.0, 6.0, 20.0, 3.0, 0.05])
_LOG_SCALES = (-150, 20)  # beyond these, a variance is nothing or no constraint; exp stays finite
_SCORING_STEPS = 4  # the measurements change after each solve, so there is no point in converging
_STEP_LENGTHS = 0.5 ** np.arange(6)  # of the backtracking line search
_MAX_COUPLED = 300  # rates in the Newton system, whose cost is cubic in their number
# Limits on a surprise, so that one extreme term cannot decide for all of its relatives.
_SURPRISE_BY_SQUARE = (-2.5, 2.5)
_SURPRISE_BY_FACTOR = (-2.5, 4.5)


@attrs.frozen(eq=False)
class Measurements:
    """The `estimates` z and `variances` e of N terms, with their `features` and `blocks`."""

    features: Any
    estimates: Floats
    variances: Floats
    blocks: Blocks

    def __getitem__(self, terms: Ints) -> "Measurements":
        return Measurements(*(each[terms] for each in attrs.astuple(self, recurse=False)))


@attrs.frozen(eq=False)
class Shrinkage:
    """The posterior of each coefficient under the mixture, in the terms of a Gaussian fit.

    Attributes
    ----------
    variance
        Of the Gaussian prior that gives the same posterior mean: e s / (1 - s).
    between
        The posterior variance between components, z^2 sum_j r_j (s_j - s)^2, which that Gaussian
        prior leaves out. It is large where the data cannot tell whether a term is there.
    square
        The posterior mean of the coefficient's square.
    """

    variance: Floats
    between: Floats
    square: Floats


@attrs.frozen(eq=False)
class _Mixture:
    """The `responsibilities` r and prior `variances` v, (N, 5), and the rates' log posterior."""

    responsibilities: Floats
    variances: Floats
    log_posterior: float

    def shrinkage(self, measured: Measurements) -> Shrinkage:
        r, z, e = self.responsibilities, measured.estimates, measured.variances
        totals = self.variances + e[:, None]
        s = np.sum(r * self.variances / totals, axis=1)
        complement = np.sum(r * e[:, None] / totals, axis=1)  # 1 - s, without cancellation
        between = z**2 * np.sum(r * (e[:, None] / totals - complement[:, None]) ** 2, axis=1)
        return Shrinkage(e * s / complement, between, (s * z) ** 2 + s * e + between)


@attrs.frozen(eq=False)
class Prior:
    """The `rates`, normal a priori with `rate_mean` and `rate_std`, and the `proportions`."""

    rate_mean: Floats
    rate_std: Floats
    rates: Floats
    proportions: Floats = _PSEUDO_COUNTS / _PSEUDO_COUNTS.sum()

    def scales(self, features: Any) -> Floats:
        """The variances before each term's own factor. Features left off the end count as 0."""
        return np.exp(np.clip(features @ self.rates[: features.shape[1]], *_LOG_SCALES))

    def learn(self, measured: Measurements) -> "Prior":
        """A prior under which the measurements are likelier."""
        prior = self
        for _ in range(_SCORING_STEPS):
            prior = prior._scoring_step(measured)
        return prior

    def shrinkage(self, measured: Measurements) -> Shrinkage:
        return self._mixture(measured).shrinkage(measured)

    def surprise(self, measured: Measurements) -> Floats:
        """The log of how much larger each term has proved than expected; 0 if nothing is known.

        It averages two measures. The change in the expected log factor best tells that a term is
        absent, and the ratio of its posterior to its prior mean square that it is large.
        """
        mixture = self._mixture(measured)
        ratio = mixture.shrinkage(measured).square / (mixture.variances @ self.proportions)
        by_square = np.clip(np.log(ratio), *_SURPRISE_BY_SQUARE)
        log_factors = np.clip(np.log(FACTORS), *_SURPRISE_BY_FACTOR)
        by_factor = (mixture.responsibilities - self.proportions) @ log_factors
        return (by_square + by_factor) / 2

    def _mixture(self, measured: Measurements) -> _Mixture:
        variances = self.scales(measured.features)[:, None] * FACTORS
        totals = variances + measured.variances[:, None]
        deviances = np.log(totals) + measured.estimates[:, None] ** 2 / totals
        logs = np.log(self.proportions) - measured.blocks.sums(deviances) / 2
        peak = logs.max(axis=1, keepdims=True)
        joint = np.exp(logs - peak)
        marginal = joint.sum(axis=1, keepdims=True)
        penalty = np.sum(((self.rates - self.rate_mean) / self.rate_std) ** 2) / 2
        log_posterior = float(np.sum(peak + np.log(marginal)) - penalty)
        return _Mixture((joint / marginal)[measured.blocks.member], variances, log_posterior)

    def _scoring_step(self, measured: Measurements) -> "Prior":
        """A step of Fisher scoring for the rates, and of EM for the proportions."""
        mixture = self._mixture(measured)
        score, information = _score(mixture, measured)
        gradient = measured.features.T @ score - (self.rates - self.rate_mean) / self.rate_std**2
        step = _newton_step(measured.features, information, gradient, self.rate_std)
        counts = mixture.responsibilities[measured.blocks.first].sum(axis=0) + _PSEUDO_COUNTS
        trials = (attrs.evolve(self, rates=self.rates + length * step) for length in _STEP_LENGTHS)
        better = (t for t in trials if t._mixture(measured).log_posterior > mixture.log_posterior)
        return attrs.evolve(next(better, self), proportions=counts / counts.sum())


def _score(mixture: _Mixture, measured: Measurements) -> tuple[Floats, Floats]:
    """The log likelihood's slope in each term's log scale, and a curvature to divide it by.

    The slope is sum_j r_j s_j (z^2 / (v_j + e) - 1) / 2. Were the component known, the Fisher
    information would be s_j^2 / 2; as it is not, half of that is taken. A floor of half the slope
    keeps a term's own step within 2.
    """
    r, totals = mixture.responsibilities, mixture.variances + measured.variances[:, None]
    s, standardised = mixture.variances / totals, measured.estimates[:, None] ** 2 / totals
    score = np.sum(r * s * (standardised - 1), axis=1) / 2
    return score, np.maximum(np.sum(r * s**2, axis=1) / 4, np.abs(score) / 2)


def _newton_step(features: Any, information: Floats, gradient: Floats, rate_std: Floats) -> Floats:
    """(F' diag(information) F + diag(rate_std^-2))^-1 gradient, for features F.

    It is solved exactly for the best-informed rates, and by the diagonal for the rest.
    """
    diagonal = (features * features).T @ information
    step = gradient / (diagonal + rate_std**-2)
    coupled = np.argsort(-diagonal * rate_std**2, kind="stable")[:_MAX_COUPLED]
    coupled = coupled[diagonal[coupled] > 0]
    columns = features[:, coupled]
    hessian = columns.T @ (columns * information[:, None])
    step[coupled] = np.linalg.solve(hessian + np.diag(rate_std[coupled] ** -2), gradient[coupled])
    return step
