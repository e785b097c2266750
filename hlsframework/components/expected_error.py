"""A fit's expected error as a function of further runs: the A-optimality of a Bayesian design.

Write the fit's error as phi(x)'u, for standard normal u, with mean square |T'u|^2 under the input
law. After n_i runs at each x_i, u has the precision A = I + sum_i phi_i phi_i' / v_i, where
v_i = noise_i / n_i + misfit_i is the variance of their mean. The expected error is tr(T' A^-1 T),
and it falls by |T' A^-1 phi_i|^2 noise_i / (n_i v_i)^2 for each further run at x_i.
"""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import Gradients, Predictor

_DRAWS = 160
_UNSHARED = (
    0.2  # of a point's error: the part that its neighbours do not share, so runs there waste
)


@attrs.frozen(eq=False)
class ExpectedError:
    """`features` phi, (m, size); `target` T, (size, size); `noise` and `misfit`, (m,).

    With gradients a run gives several rows, and `owners` has the point of each.
    """

    features: Floats
    target: Floats
    noise: Floats
    misfit: Floats
    owners: Ints | None = None

    @classmethod
    def of_draws(
        cls,
        predictor: Predictor,
        points: Floats,
        weights: Floats,
        noise: Floats,
        rng: np.random.Generator,
        gradients: Gradients | None = None,
    ) -> "ExpectedError":
        """For any predictor, from draws of its error. It holds the runs so far already."""
        drawn = predictor.draws(_DRAWS, rng)
        features = drawn(points) / np.sqrt(_DRAWS)
        variances = np.sum(features**2, axis=1)
        unit = np.average(variances, weights=weights) or 1.0
        features = features / np.sqrt(unit)
        weighted = features * np.sqrt(weights / weights.sum())[:, None]
        target = np.asarray(np.linalg.qr(weighted, mode="r")).T
        error = cls(features, target, noise / unit + 1e-10, _UNSHARED * variances / unit)
        if gradients is None:
            return error
        further = gradients.of(drawn) / np.sqrt(_DRAWS * unit)
        return error.with_gradients(
            gradients, further, unit, _UNSHARED * np.sum(further**2, axis=2)
        )

    def with_gradients(
        self, gradients: Gradients, features: Floats, unit: float, misfit: Floats
    ) -> "ExpectedError":
        """With their `features`, (g, q, size), and `misfit`, (g, q). Noise is in that `unit`."""
        return ExpectedError(
            np.vstack([self.features, *features]),
            self.target,
            np.append(self.noise, gradients.variances / unit + 1e-10),
            np.append(self.misfit, misfit),
            np.append(np.arange(len(self.noise)), np.repeat(gradients.rows, misfit.shape[1])),
        )

    def gains(self, counts: Floats) -> Floats:
        """The fall in the logarithm of the error per further run at each point."""
        counts = counts if self.owners is None else counts[self.owners]
        total = self.noise + counts * self.misfit
        weighted = self.features * np.sqrt(counts / total)[:, None]
        precision = weighted.T @ weighted
        precision[np.diag_indices_from(precision)] += 1 + 1e-12 * np.diag(precision)
        solved = scipy.linalg.cho_solve(scipy.linalg.cho_factor(precision), self.target)
        response, error = self.features @ solved, np.sum(solved * self.target)
        gains = np.einsum("ij,ij->i", response, response) * self.noise / total**2 / (error or 1.0)
        return gains if self.owners is None else np.bincount(self.owners, gains).astype(float)
