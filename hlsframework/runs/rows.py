"""Rows of existing runs, reduced to the statistics at their distinct points."""

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints, distinct_rows
from hlsframework.runs.layout import Layout
from hlsframework.runs.moments import Moments, Observations, units_for


@attrs.frozen(eq=False)
class Rows:
    """At each of `points`, the `moments` of one or more runs, and their `noise_std` if known.

    `weights` say how much each row counts in a least-squares fit; by default, points are equal.
    A mean is NaN where an optional output is undefined.
    """

    points: Floats
    moments: Moments
    noise_std: Floats | None
    weights: Floats | None = None

    def __getitem__(self, kept: Bools) -> "Rows":
        noise_std = None if self.noise_std is None else self.noise_std[kept]
        weights = None if self.weights is None else self.weights[kept]
        return Rows(self.points[kept], self.moments[kept], noise_std, weights)


def in_units(
    points: Floats,
    values: Floats,
    counts: Ints,
    sample_std: Floats | None,
    noise_std: Floats | None,
    layout: Layout,
) -> tuple[Rows, Floats]:
    """The rows in multiples of a unit for each output, in which squares are safe; and the units."""
    given = [each for each in (values, sample_std, noise_std) if each is not None]
    sizes = np.max([np.fmax.reduce(np.abs(each), axis=0, initial=0) for each in given], axis=0)
    units = units_for(layout.over_outputs(np.maximum, sizes))
    scale, squares = np.repeat(units, layout.lengths), np.zeros_like(values)
    if sample_std is not None:
        squares = (sample_std / scale) ** 2 * np.maximum(counts - 1, 0)[:, None]
    moments = Moments(counts, values / scale, squares)
    return Rows(points, moments, None if noise_std is None else noise_std / scale), units


def observe(rows: Rows, layout: Layout, units: Floats) -> tuple[Observations, Floats | None]:
    """The statistics at each distinct point, and there the known standard deviation of one run.

    Each output of `rows`, and of both results, is in multiples of its entry in `units`.
    """
    first, point = distinct_rows(rows.points)
    # A row is never split: two halves of one summary would agree better than real runs do.
    folds, shape = 2 * point + _occurrence(point) % 2, (len(first), 2, -1)
    values, counts, defined = rows.moments.mean, rows.moments.count[:, None].astype(float), None
    if layout.optional.any():
        counts = counts * ~np.isnan(values)
        runs = _sums(counts[:, layout.starts], folds, 2 * len(first))
        values, defined = np.nan_to_num(values), runs.astype(np.int64).reshape(shape)
    means = _means(values, counts, folds, 2 * len(first))
    within = np.where(counts > 0, rows.moments.squares, 0)
    squares = _sums(within + counts * (values - means[folds]) ** 2, folds, 2 * len(first))
    count = np.bincount(folds, rows.moments.count, 2 * len(first)).astype(np.int64)
    moments = Moments(count.reshape(-1, 2), means.reshape(shape), squares.reshape(shape))
    noise_std = None
    if rows.noise_std is not None:
        means, noise_std = _precision_weighted(values, counts, rows.noise_std, point, len(first))
        moments.mean[:] = np.where(moments.count[..., None] > 0, means[:, None], 0)
    weights = np.ones(len(first)) if rows.weights is None else np.bincount(point, rows.weights)
    points, weights = rows.points[first], weights / weights.mean()
    data = Observations(points, weights, moments, layout=layout, units=units, defined=defined)
    return data, noise_std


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
    if weights.all():
        anchor[group] = values
    else:
        rows, columns = np.nonzero(np.broadcast_to(weights, values.shape))
        anchor[group[rows], columns] = values[rows, columns]
    total = _sums(weights, group, size)
    shift = _sums(weights * (values - anchor[group]), group, size)
    return anchor + shift / np.where(total > 0, total, 1)


def _precision_weighted(
    values: Floats, counts: Floats, noise_std: Floats, group: Ints, size: int
) -> tuple[Floats, Floats]:
    """Each group's best mean, and the noise of one run that gives that mean its variance."""
    least = np.full((size, noise_std.shape[1]), np.inf)
    np.minimum.at(least, group, np.where(counts > 0, noise_std, np.inf))
    least[np.isinf(least)] = 0  # where no run defines the output
    counted = (noise_std > 0) & (counts > 0)
    ratios = np.divide(least[group], noise_std, out=np.ones_like(noise_std), where=counted)
    weights = counts * ratios**2
    runs, total = _sums(counts, group, size), _sums(weights, group, size)
    means = _means(values, weights, group, size)
    return means, least * np.sqrt(runs / np.where(total > 0, total, 1))
