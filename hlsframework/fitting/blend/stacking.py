"""The weights of a blend, from its members' held-out residuals.

They minimise sum_i a_i (sum_j w_j r_ij)^2 over w >= 0 that sum to 1: Breiman's stacked regression.
The minimiser jumps about when members are alike, so it is averaged over Bayesian bootstrap samples.

There are two choices of a_i. The input law's weights measure the error that is to be small, but
noisily. Dividing by each residual's variance gives a likelihood, which ranks members far more
sharply, but mostly by the quiet points. The second is used, and is moved towards the first by as
much as the residuals clearly prefer that: a James-Stein compromise.
"""

from functools import cached_property

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats

_SAMPLES = 30
_LEAST_WEIGHT = 0.04  # a member with less is not worth its time
_USEFUL_WEIGHT = 0.1
_LUCK = 1.5  # standard errors
_TRUST = 8.0  # 4 s^2 D / (D / 2)^2 = 8 s^2 / U, with D the sum of two members' U
_QUIETEST = 1e-8  # of the typical variance, so that a few exact points cannot be all that counts


@attrs.frozen(eq=False)
class Stack:
    """Held-out `residuals`, and the variances that the members `stated`, both (m, members).

    The points have the sampler's `weights`, and their means have the variances `noise`.
    """

    residuals: Floats
    stated: Floats
    weights: Floats
    noise: Floats

    def with_rows(self, scores: Floats, weights: Floats) -> "Stack":
        """With standardised residuals, (g, q, members), each as if of a mean of typical noise."""
        stated = np.average(self.stated, axis=0, weights=self.weights)
        noise = np.average(self.noise, weights=self.weights)
        rows = scores.reshape(-1, len(stated)) * np.sqrt(noise + stated.min())
        return Stack(
            np.vstack([self.residuals, rows]),
            np.vstack([self.stated, np.broadcast_to(stated, rows.shape)]),
            np.append(self.weights, np.repeat(weights, scores.shape[1])),
            np.append(self.noise, np.full(len(rows), noise)),
        )

    def shares(self, rng: np.random.Generator) -> Floats:
        sharp, plain = (self._averaged(importance, rng) for importance in self._importances)
        gains = self._importances[1] * (
            (self.residuals @ sharp) ** 2 - (self.residuals @ plain) ** 2
        )
        doubt = np.sum((gains - gains.mean()) ** 2)
        if gains.sum() > np.sqrt(doubt):
            sharp = plain + (sharp - plain) * doubt / gains.sum() ** 2
        shares = np.where(sharp < min(_LEAST_WEIGHT, sharp.max()), 0, sharp)
        return shares / shares.sum()

    def contenders(self) -> Bools:
        """Which members might yet earn a useful weight, with some luck."""
        sharp, plain = self._importances
        # The plain loss is too noisy to rule much out, so a member must do well there to stay.
        return self._promising(sharp, _LUCK) | self._promising(plain, 0)

    @cached_property
    def _importances(self) -> tuple[Floats, Floats]:
        """The two choices of a. Even in the plain one, a very noisy point counts less."""
        variances = self.noise + self.stated.min(axis=1)
        relative = variances / (np.average(variances, weights=self.weights) or 1.0)
        return self.weights / (relative + _QUIETEST), self.weights / (relative + 1)

    def _averaged(self, importance: Floats, rng: np.random.Generator) -> Floats:
        prior = self._prior_rows(importance)
        rows, ones = np.vstack([self.residuals, prior]), np.ones(len(prior))
        samples = (importance * rng.standard_exponential(len(importance)) for _ in range(_SAMPLES))
        return np.mean([_best(rows, np.append(sample, ones)) for sample in samples], axis=0)

    def _prior_rows(self, importance: Floats) -> Floats:
        """Rows that add k sum_j w_j^2 U_j to the loss, for the errors U_j that the members state.

        The residuals measure a difference in error D with a variance of about 4 s^2 D, for noise
        s^2. A stated error is right to within about half of itself. The ratio k of those two
        variances is small unless the errors are too far below the noise to be ranked.
        """
        errors = importance @ self.stated
        if not errors.all():
            return np.empty((0, len(errors)))
        places = importance * self.stated.mean(axis=1)
        noise = places @ (importance * np.min(self.residuals**2, axis=1)) / places.sum()
        return np.diag(np.sqrt(_TRUST * noise / errors.mean() * errors))

    def _promising(self, importance: Floats, luck: float) -> Bools:
        """The best blend, with residuals r, is best moved t = -<r, d> / <d, d> towards r + d."""
        shares, roots = _best(self.residuals, importance), np.sqrt(importance)[:, None]
        blended = (self.residuals @ shares)[:, None]
        towards = (self.residuals - blended) * roots
        pulls = towards * blended * roots
        hope = luck * np.linalg.norm(pulls, axis=0) - pulls.sum(axis=0)
        return hope >= (_USEFUL_WEIGHT - shares) * np.sum(towards**2, axis=0)


def _best(residuals: Floats, importance: Floats) -> Floats:
    """The least |Rw| on the simplex is a multiple of the least |Rw|^2 + (sum(w) - 1)^2, w >= 0."""
    triangle = np.linalg.qr(residuals * np.sqrt(importance)[:, None], mode="r")
    norms = np.linalg.norm(triangle, axis=0)
    if not norms.all():
        return np.eye(len(norms))[norms.argmin()]
    system = np.vstack([triangle / norms, norms.min() / norms])
    weights = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=500)[0] / norms
    return weights / weights.sum()
