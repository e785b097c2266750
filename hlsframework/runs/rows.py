"""Rows of existing runs, reduced to the statistics at their distinct points."""

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints, distinct_rows
from hlsframework.runs.moments import Moments, Observations


@attrs.frozen(eq=False)
class Rows:
    """At each of `points`, the `moments` of one or more runs, and their `noise_std` if known.

    `weights` say how much each row counts in a least-squares fit; by default, points are equal.
    """

    points: Floats
    moments: Moments
    noise_std: Floats | None
    weights: Floats | None = None

    def __getitem__(self, kept: Bools) -> "Rows":
        noise_std = None if self.noise_std is None else self.noise_std[kept]
        weights = None if self.weights is None else self.weights[kept]
        return Rows(self.points[kept], self.moments[kept], noise_std, weights)


def observe(rows: Rows) -> tuple[Observations, Floats | None]:
    """The statistics at each distinct point, and there the known standard deviation of one run."""
    first, point = distinct_rows(rows.points)
    # A row is never split: two halves of one summary would agree better than real runs do.
    folds = 2 * point + _occurrence(point) % 2
    merged = _merged(rows.moments, folds, 2 * len(first))
    shape = (len(first), 2, -1)
    moments = Moments(
        merged.count.reshape(-1, 2), merged.mean.reshape(shape), merged.squares.reshape(shape)
    )
    noise_std = None
    if rows.noise_std is not None:
        means, noise_std = _precision_weighted(rows.moments, rows.noise_std, point, len(first))
        moments.mean[:] = np.where(moments.count[..., None] > 0, means[:, None], 0)
    weights = np.ones(len(first)) if rows.weights is None else np.bincount(point, rows.weights)
    return Observations(rows.points[first], weights / weights.mean(), moments), noise_std


def _occurrence(group: Ints) -> Ints:
    """For each entry, how many earlier entries are in its group."""
    sizes = np.bincount(group)
    rank = np.empty_like(group)
    rank[np.argsort(group, kind="stable")] = np.arange(len(group))
    return rank - (np.cumsum(sizes) - sizes)[group]


def _sums(values: Floats, group: Ints, size: int) -> Floats:
    return np.column_stack([np.bincount(group, column, size) for column in values.T])


def _means(values: Floats, weights: Floats, group: Ints, size: int) -> Floats:
    """Weighted means by group, measured from one member so that equal values stay exact."""
    anchor = np.zeros((size, values.shape[1]))
    anchor[group] = values
    total = _sums(weights, group, size)
    shift = _sums(weights * (values - anchor[group]), group, size)
    return anchor + shift / np.where(total > 0, total, 1)


def _merged(parts: Moments, group: Ints, size: int) -> Moments:
    counts = parts.count[:, None].astype(float)
    means = _means(parts.mean, counts, group, size)
    squares = _sums(parts.squares + counts * (parts.mean - means[group]) ** 2, group, size)
    return Moments(np.bincount(group, parts.count, size).astype(np.int64), means, squares)


def _precision_weighted(
    parts: Moments, noise_std: Floats, group: Ints, size: int
) -> tuple[Floats, Floats]:
    """Each group's best mean, and the noise of one run that gives that mean its variance."""
    least = np.full((size, noise_std.shape[1]), np.inf)
    np.minimum.at(least, group, noise_std)
    ratios = np.divide(least[group], noise_std, out=np.ones_like(noise_std), where=noise_std > 0)
    weights = parts.count[:, None] * ratios**2
    runs = np.bincount(group, parts.count, size)[:, None]
    means = _means(parts.mean, weights, group, size)
    return means, least * np.sqrt(runs / _sums(weights, group, size))
