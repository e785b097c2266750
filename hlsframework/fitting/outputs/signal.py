"""Telling, without a fit, how much of the variation in many columns of means is not noise.

Two things show it. Least squares on low polynomials averages the noise away, and so finds even a
faint signal, if that is smooth. What it leaves is signal too, as far as it clearly exceeds the
noise that the replicates show.
"""

from itertools import combinations_with_replacement
from math import comb

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.models.noise import rank_features

_MOST_TERMS, _POINTS_PER_TERM, _MOST_DEGREE = 130, 6, 12
_CLEAR = 2.5  # standard errors
_FEWEST_REPLICATED = 10  # points, below which a point's nearest neighbour stands in for a run


@attrs.frozen(kw_only=True, eq=False)
class Signal:
    """Columns of means, split by the regression. All sizes are mean squares under the input law.

    Attributes
    ----------
    smooth, rough : ndarray
        The regression's coefficients on orthonormal terms, and the weighted residuals.
    smooth_noise, smooth_doubt : ndarray
        What noise adds to the sum of squares of `smooth`, and the standard deviation of that.
    rough_noise : ndarray
        The same for `rough`, and `rough_limit` is the most that it could plausibly be.
    """

    smooth: Floats
    rough: Floats
    smooth_noise: Floats
    smooth_doubt: Floats
    rough_noise: Floats
    rough_limit: Floats

    def in_smooth(self, *, picked: bool) -> Floats:
        """`picked` says that the columns are principal components of `smooth`."""
        total, noise = np.sum(self.smooth**2, axis=0), self.smooth_noise
        if not picked:
            return np.maximum(total - noise, 0)
        limit = _edge(noise, len(self.smooth)) + _CLEAR * self.smooth_doubt
        return np.where(total > limit, total - noise, 0)

    def in_rough(self) -> Floats:
        total = np.sum(self.rough**2, axis=0)
        return np.where(total > self.rough_limit, total - self.rough_noise, 0)


@attrs.frozen(kw_only=True, eq=False)
class Sieve:
    """For a design whose points have `shares` of the input law, and means of `counts` runs.

    `terms` are orthonormal columns: polynomials times the roots of the shares. `neighbours` is
    None if enough points are `replicated`.
    """

    shares: Floats
    counts: Ints
    replicated: Bools
    terms: Floats
    neighbours: Ints | None

    @classmethod
    def of(cls, points: Floats, weights: Floats, counts: Ints, replicated: Bools) -> "Sieve":
        shares, neighbours = weights / weights.sum(), None
        if replicated.sum() < min(_FEWEST_REPLICATED, len(points)) and len(points) > 1:
            scaled = points / np.maximum(points.std(axis=0), 1e-300)
            neighbours = scipy.spatial.KDTree(scaled).query(scaled, k=[2], eps=1)[1][:, 0]
        terms = scipy.linalg.orth(np.sqrt(shares)[:, None] * _polynomials(points), rcond=1e-8)
        return cls(
            shares=shares, counts=counts, replicated=replicated, terms=terms, neighbours=neighbours
        )

    def split(self, means: Floats, spreads: Floats, *, outside: float | None = None) -> Signal:
        """At a replicated point, the square of `spreads` estimates the variance of one run.

        If the columns are principal components, `outside` is the noise in those not given.
        """
        roots = np.sqrt(self.shares)[:, None]
        smooth = self.terms.T @ (roots * means)
        rough = roots * means - self.terms @ smooth
        kept = np.maximum(1 - np.sum(self.terms**2, axis=1), 1 / _POINTS_PER_TERM)
        noise, doubt = self._noise(rough / roots, spreads)
        limit = noise + _CLEAR * doubt
        if outside is not None:
            limit = _edge(limit, 1 / float(self.shares @ self.shares), outside)
        # The sandwich variance of each coefficient, less the part that is due to rough signal.
        variances = (self.terms**2 / kept[:, None]).T @ rough**2
        variances *= np.minimum(limit / np.maximum(np.sum(rough**2, axis=0), 1e-300), 1)
        return Signal(
            smooth=smooth,
            rough=rough,
            smooth_noise=variances.sum(axis=0),
            smooth_doubt=np.sqrt(2) * np.hypot.reduce(variances, axis=0),
            rough_noise=noise,
            rough_limit=limit,
        )

    def _noise(self, residuals: Floats, spreads: Floats) -> tuple[Floats, Floats]:
        """The mean square noise in the means, and the standard error of a comparison with it."""
        if self.neighbours is not None:
            factors, squares = self.shares, (residuals - residuals[self.neighbours]) ** 2 / 2
        else:
            seen, each = self.replicated, self.shares / self.counts
            others = each[~seen].sum() / (self.shares[seen].sum() or 1)
            factors, squares = each[seen] + others * self.shares[seen], spreads[seen] ** 2
        # The square s of a normal variable has the variance 2 E[s^2] / 3, and so has a residual's.
        return factors @ squares, np.sqrt(4 / 3) * np.hypot.reduce(
            factors[:, None] * squares, axis=0, initial=0
        )


def _edge(variances: Floats, rows: float, outside: float = 0.0) -> Floats:
    """How large the principal components of `rows` rows of pure noise can seem.

    It is (sqrt(v) + sqrt(sum(v) / rows))^2, which for white noise is the Marchenko-Pastur edge.
    The sum is over the component itself and the later ones, from among which it was picked.
    """
    later = np.cumsum(variances[::-1])[::-1] + outside
    return (np.sqrt(variances) + np.sqrt(later / rows)) ** 2


def _polynomials(points: Floats) -> Floats:
    """Of the inputs' ranks, up to the highest total degree that the points can afford."""
    points = points[:, np.ptp(points, axis=0) > 0]
    (count, dimension), degree = points.shape, 1
    most = min(_MOST_TERMS, count / _POINTS_PER_TERM)
    if not dimension or dimension + 1 > count / 2:
        return np.ones((count, 1))
    while degree < _MOST_DEGREE and comb(dimension + degree + 1, dimension) <= most:
        degree += 1
    factors = combinations_with_replacement(range(dimension + 1), degree)
    indices = np.array([np.bincount(each, minlength=dimension + 1)[1:] for each in factors])
    return rank_features(np.quantile(points, np.linspace(0, 1, 17), axis=0).T, indices, points)
