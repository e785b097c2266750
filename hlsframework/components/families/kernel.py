"""The ``kernel`` family: a sparse Gaussian process, by the subset of regressors.

With K the covariances between M sites and the m points, K_s those among the sites, and P the
precisions of the means y, the coefficients have covariance S = (K_s + K P K')^-1 and mean
a = S K P y. The lengths, the amplitude and the misfit minimise -2 log evidence,

    L = log det K_s^-1 S^-1 - log det P + y'r,    r = P (y - K'a),

for which dL/dK = 2 (S K P - a r') and dL/dK_s = S - K_s^-1 + a a'.
"""

from functools import cached_property

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.components.families.polynomial import PolynomialFamily
from hlsframework.components.families.standard import StandardRuns, leading_coordinates
from hlsframework.contracts import Family, FamilyContext, Predictor, RestoreContext
from hlsframework.models.coordinates import Coordinates
from hlsframework.models.kernel import Kernel, distances, matern, matern_decay

_MOST_COORDINATES = 12
_SITES, _SEARCH_SITES = 160, 100  # in a fit, and in the search for its settings
_MOST_POINTS, _SEARCH_POINTS = 20_000, 1000
_EVALUATIONS = 18
_JITTER = 1e-8
_SPREADS = (2.0, 2.0, 4.0)  # of the normal priors on the logarithms of a rate, amplitude and misfit
_REACH = 4  # the search keeps within this many of those


@attrs.frozen
class KernelFamily:
    """A Gaussian process with a Matern 5/2 kernel and a length for each input.

    It suits few runs, and local features in a few inputs.
    """

    needs_linear = False

    def prepare(self, context: FamilyContext) -> Family | None:
        coordinates = leading_coordinates(context, _MOST_COORDINATES)
        if coordinates is None:
            return None
        runs = StandardRuns.of(attrs.evolve(context, gradients=None), coordinates, _SEARCH_POINTS)
        return _Kernels(coordinates, _likeliest_settings(runs))

    def fit(self, context: FamilyContext) -> Predictor:
        return (self.prepare(context) or PolynomialFamily()).fit(context)

    @staticmethod
    def restore(context: RestoreContext) -> Predictor:
        return Kernel.restore(context)


@attrs.frozen(eq=False)
class _Kernels:
    coordinates: Coordinates
    settings: Floats

    def fit(self, context: FamilyContext) -> Predictor:
        runs = StandardRuns.of(context, self.coordinates, _MOST_POINTS)
        process = _Process(runs, self.settings, min(_SITES, runs.count))
        size = runs.scale * process.amplitude
        return Kernel(
            inputs=context.inputs,
            coordinates=self.coordinates,
            rates=process.rates,
            sites=process.sites,
            coefficients=size * process.coefficients,
            root=size * process.roots[1],
            centre=runs.centre,
            misfit=runs.scale**2 * process.misfit,
        )


@attrs.frozen(eq=False)
class _Process:
    """The fit of `runs`, whose first `n_sites` points are the sites.

    `settings` are the logarithms of each coordinate's rate, then of the amplitude and the misfit.
    """

    runs: StandardRuns
    settings: Floats
    n_sites: int

    @property
    def rates(self) -> Floats:
        return np.concatenate([[0.0], np.exp(self.settings[:-2])])

    @property
    def amplitude(self) -> float:
        return float(np.exp(self.settings[-2]))

    @property
    def misfit(self) -> float:
        return float(np.exp(self.settings[-1]))

    @cached_property
    def points(self) -> Floats:
        return self.rates[:, None] * self.runs.z

    @cached_property
    def sites(self) -> Floats:
        return self.points[:, : self.n_sites].copy()

    @cached_property
    def distances(self) -> Floats:
        return distances(self.sites, self.points)

    @cached_property
    def covariances(self) -> Floats:
        return self.amplitude * matern(self.distances)

    @cached_property
    def design(self) -> Floats:
        """K, with further columns for any gradients."""
        return self.runs.rows_of(self.covariances)

    @cached_property
    def precisions(self) -> Floats:
        return self.runs.precisions(self.misfit)

    @cached_property
    def roots(self) -> tuple[Floats, Floats]:
        """Triangular R with R'R = K_s^-1, and with R'R = S."""
        identity = np.eye(self.sites.shape[1])
        prior = _inverse_root(
            self.covariances[:, : self.n_sites] + _JITTER * self.amplitude * identity
        )
        whitened = prior @ self.design * np.sqrt(self.precisions)
        gram = whitened @ whitened.T
        return prior, _inverse_root(gram + identity * (1 + 1e-12 * gram.diagonal())) @ prior

    @cached_property
    def coefficients(self) -> Floats:
        root = self.roots[1]
        return root.T @ (root @ (self.design @ (self.precisions * self.runs.means)))

    def deviance(self) -> tuple[float, Floats]:
        """L, and its gradient in the settings."""
        (prior, root), a, k, p = self.roots, self.coefficients, self.covariances, self.precisions
        r = p * (self.runs.means - a @ k)
        ratios = prior.diagonal() / root.diagonal()
        value = 2 * np.log(ratios).sum() - np.log(p).sum() + self.runs.means @ r
        covariance = root.T @ root
        solved = covariance @ k
        by_misfit = self.misfit * self.runs.spread @ (p - p**2 * np.sum(solved * k, axis=0) - r**2)
        by_k = 2 * (solved * p - np.outer(a, r))
        by_k[:, : self.n_sites] += covariance - prior.T @ prior + np.outer(a, a)
        # A rate's logarithm moves k by -decay (u - c)^2, which is summed here without forming it.
        pulls, u, c = by_k * self.amplitude * matern_decay(self.distances), self.points, self.sites
        by_rates = 2 * np.sum(c @ pulls * u, axis=1) - u**2 @ pulls.sum(0) - c**2 @ pulls.sum(1)
        return float(value), np.array([*by_rates[1:], np.sum(by_k * k), by_misfit])


def _inverse_root(matrix: Floats) -> Floats:
    lower = scipy.linalg.cholesky(matrix, lower=True, check_finite=False)
    return scipy.linalg.lapack.dtrtri(lower, lower=1)[0]


def _likeliest_settings(runs: StandardRuns) -> Floats:
    count = len(runs.z) - 1
    misfit = 0.1 * np.median(runs.noise / runs.spread) + 1e-4
    centre = np.log([*np.full(count, count**-0.5), 1.0, misfit])
    spreads = np.repeat(_SPREADS, [count, 1, 1])

    def objective(departures: Floats) -> tuple[float, Floats]:
        value, gradient = _Process(runs, centre + departures, _SEARCH_SITES).deviance()
        return value + np.sum((departures / spreads) ** 2), gradient + 2 * departures / spreads**2

    # With bounds the search's first step is as long as the gradient, so that is made about 1.
    length = np.linalg.norm(objective(np.zeros(len(centre)))[1]) + 1
    found = scipy.optimize.minimize(
        lambda departures: tuple(part / length for part in objective(departures)),
        np.zeros(len(centre)),
        jac=True,
        method="L-BFGS-B",
        bounds=np.outer(_REACH * spreads, [-1, 1]),
        options={"maxfun": _EVALUATIONS, "maxls": 5, "ftol": 1e-5, "gtol": 0.3 / length},
    )
    return centre + found.x
