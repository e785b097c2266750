"""The statistics that a study gathers, for values of any size and with gaps."""

from collections.abc import Sequence

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.runs.layout import Layout
from hlsframework.runs.moments import Moments, units_for

_TINY = 1e-100  # below which the squares of a column's deviations may have vanished


@attrs.define(eq=False)
class Totals:
    """Of groups of runs: their `count`, (g,), and each column's `mean` and `norm`, (g, columns).

    The norm is the root of the centred sum of squares, so it neither overflows nor vanishes.
    `defined` counts the values that are not NaN: (g, columns), or (g, 1) if there are no gaps.
    """

    count: Ints
    defined: Ints
    mean: Floats
    norm: Floats

    @classmethod
    def empty(cls, groups: int, layout: Layout) -> "Totals":
        defined = np.zeros((groups, layout.width if layout.optional.any() else 1), dtype=np.int64)
        shape = (groups, layout.width)
        return cls(np.zeros(groups, dtype=np.int64), defined, np.zeros(shape), np.zeros(shape))

    @classmethod
    def of_ordinary(cls, values: Floats, sizes: Ints) -> "Totals":
        """As `of_any`, but quicker, for values with no gaps and with finite squares."""
        moments = Moments.of_groups(values, sizes)
        totals = cls(sizes, sizes[:, None].copy(), moments.mean, np.sqrt(moments.squares))
        faint = totals.sizes() < _TINY
        return cls.of_any(values, sizes) if faint.any() and values[:, faint].any() else totals

    @classmethod
    def of_any(cls, values: Floats, sizes: Ints) -> "Totals":
        """Of consecutive groups of `sizes` rows, none of them empty."""
        starts, known = np.cumsum(sizes) - sizes, ~np.isnan(values)
        units = units_for(np.fmax.reduce(np.abs(values), axis=0, initial=0))
        values, defined = values / units, np.add.reduceat(known, starts, dtype=np.int64)
        # Measuring from one of each group's values keeps 0 spread exact.
        anchor = np.nan_to_num(np.fmin.reduceat(values, starts))
        deviations = np.where(known, values - np.repeat(anchor, sizes, axis=0), 0)
        shift = np.add.reduceat(deviations, starts) / np.maximum(defined, 1)
        deviations = np.where(known, deviations - np.repeat(shift, sizes, axis=0), 0)
        norm = np.sqrt(np.add.reduceat(deviations**2, starts))
        defined = sizes[:, None].copy() if known.all() else defined
        return cls(sizes, defined, (anchor + shift) * units, norm * units)

    def absorb(self, groups: Ints, other: "Totals") -> None:
        """Add further runs to `groups`: S = S_a + S_b + (mean_b - mean_a)^2 n_a n_b / n."""
        if self.defined.shape[1] < other.defined.shape[1]:
            self.defined = np.repeat(self.defined, other.defined.shape[1], axis=1)
        before, step = self.defined[groups], other.mean - self.mean[groups]
        share = other.defined / np.maximum(before + other.defined, 1)
        between = step * np.sqrt(share * before)
        self.norm[groups] = np.hypot(np.hypot(self.norm[groups], other.norm), between)
        self.mean[groups] += share * step
        self.count[groups] += other.count
        self.defined[groups] += other.defined

    def __getitem__(self, groups: Ints) -> "Totals":
        return Totals(
            self.count[groups], self.defined[groups], self.mean[groups], self.norm[groups]
        )

    def sizes(self) -> Floats:
        """About the largest magnitude in each column."""
        spread = self.norm / np.sqrt(np.maximum(self.defined, 1))
        return np.maximum(np.abs(self.mean).max(axis=0), spread.max(axis=0))

    def into_moments(self, layout: Layout, units: Floats) -> tuple[Moments, Ints | None]:
        """For groups that are each point's two folds. It uses up these totals, to save memory.

        Also gives how many runs define each output, if any is optional.
        """
        shape = (-1, 2, layout.width)
        mean, norm = self.mean.reshape(shape), self.norm.reshape(shape)
        mean /= (each := np.repeat(units, layout.lengths))
        norm /= each
        moments = Moments(self.count.reshape(-1, 2), mean, np.square(norm, out=norm))
        if not layout.optional.any():
            return moments, None
        defined = self.defined.reshape(shape)
        # A fold whose runs all lack an output must add no spread when the folds are pooled.
        np.copyto(mean, mean[:, ::-1], where=(defined == 0) & (moments.count[..., None] > 0))
        return moments, defined[..., layout.starts]


def common_units(totals: Sequence[Totals], layout: Layout) -> Floats:
    """One for each output."""
    sizes = np.max([each.sizes() for each in totals], axis=0)
    return units_for(layout.over_outputs(np.maximum, sizes))
