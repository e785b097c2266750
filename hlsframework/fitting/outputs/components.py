"""The few shapes that the mean of a curve varies in: principal components, with the noise sifted.

The principal components of the points' means span the signal, and much noise too. Within that span
the axes are turned to those of the signal alone, so that the leading ones hold the most of it.
"""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, row_blocks
from hlsframework.fitting.outputs.signal import Sieve
from hlsframework.models.readout import Readout
from hlsframework.runs.moments import Moments, Observations

_SPAN, _POWER_STEPS = 64, 2
_ROUNDING = 1e-26  # of the mean square of the means


@attrs.frozen(kw_only=True, eq=False)
class Components:
    """Of the runs `data`: a `centre`, and `shapes` as in a `Readout`, by falling `signal`.

    `signal` is the variance of each one's mean under the input law, or 0 if it may be noise.
    `means` are centred, and the square of `spreads` estimates the variance of one run. `sizes`,
    (m, 2), are the independent runs that each fold is worth.
    """

    data: Observations
    sizes: Ints
    sieve: Sieve
    centre: Floats
    means: Floats
    spreads: Floats
    shapes: Floats
    signal: Floats

    @classmethod
    def of(cls, data: Observations, sizes: Ints, rng: np.random.Generator) -> "Components":
        halves, counts = data.moments.mean, sizes.sum(axis=1)
        gaps = halves[:, 1] - halves[:, 0]
        means = halves[:, 0] + (sizes[:, 1] / counts)[:, None] * gaps
        spreads = np.sqrt(sizes.prod(axis=1) / counts)[:, None] * gaps
        sieve = Sieve.of(data.points, data.weights, counts, sizes.min(axis=1) > 0)
        centre = means[0] + sieve.shares @ (means - means[0])  # exact where nothing varies
        means -= centre
        span = _leading_axes(np.sqrt(sieve.shares)[:, None] * means, rng)
        axes, signal = _sifted(sieve, means, spreads, span)
        width = len(centre)
        signal[signal <= _ROUNDING * (signal.sum() + centre @ centre)] = 0
        shapes = np.sqrt(width) * (span @ axes).T
        shapes *= means.any(axis=0)  # rounding must not make a fixed value vary
        shapes *= np.where(shapes.sum(axis=1, keepdims=True) < 0, -1, 1)
        return cls(
            data=data,
            sizes=sizes,
            sieve=sieve,
            centre=centre,
            means=means,
            spreads=spreads,
            shapes=shapes,
            signal=signal / width,
        )

    def runs(self, number: int) -> tuple[Moments, Moments]:
        """The `halves` and the `replicates` of one component, as in `OutputRuns`.

        A study keeps no covariances along a curve, so only the gap between a point's halves shows
        a component's noise. Two pseudo-runs, sqrt(2) spreads apart, have that sum of squares and
        its one degree of freedom.
        """
        sizes, shape = self.sizes, self.shapes[number] / len(self.centre)
        halves = np.where(sizes > 0, self.data.moments.mean @ shape - self.centre @ shape, 0)
        pair = np.outer(self.spreads @ shape, [-1, 1]) / np.sqrt(2)
        none = np.zeros((*sizes.shape, 1))
        return (
            Moments(sizes, halves[..., None], none),
            Moments(np.minimum(sizes, 1), pair[..., None], none),
        )

    def readout(self, noises: Floats) -> Readout:
        """For the leading components, whose variances of one run are `noises`, (m, count).

        The truncation is the signal left outside their shapes, and the error of the shapes and
        the centre themselves. At each place, those are in effect a regression on count + 1 terms.
        """
        shapes, sieve, width = self.shapes[: noises.shape[1]], self.sieve, len(self.centre)
        scores, gaps = (each @ shapes.T / width for each in (self.means, self.spreads))
        left, scatter = np.empty((2, width))
        for own in row_blocks(width, len(scores)):
            rest = self.means[:, own] - scores @ shapes[:, own]
            found = sieve.split(rest, self.spreads[:, own] - gaps @ shapes[:, own])
            left[own] = found.in_smooth(picked=False) + found.in_rough()
            scatter[own] = sieve.shares @ rest**2
        noise = np.maximum(scatter - left, 0)
        rest = noise / (sieve.shares @ (1 / sieve.counts))
        gain, rest = self._matched_noise(noises, shapes, rest)
        return Readout(
            centre=self.centre,
            shapes=shapes,
            truncation=left + (len(shapes) + 1) * (sieve.shares @ sieve.shares) * noise,
            noise_gain=gain,
            noise_rest=rest,
            scatter=float(scatter.mean()),
        )

    def _matched_noise(self, noises: Floats, shapes: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """The gain and the rest at which each value's noise is, on average, its replicates'."""
        if self.sieve.neighbours is not None or not self.sieve.replicated.any():
            return np.ones(len(rest)), rest
        pooled = self.data.moments.pooled()
        weights = np.where(pooled.freedom > 0, self.sieve.shares, 0)
        seen, within = (np.average(x, axis=0, weights=weights) for x in (pooled.variance, noises))
        rest, within = np.minimum(rest, seen), within @ shapes**2
        carried = within > _ROUNDING * within.max()
        gain = np.divide(seen - rest, within, out=np.zeros(len(rest)), where=carried)
        return gain, np.where(carried, rest, seen)


def _leading_axes(rows: Floats, rng: np.random.Generator) -> Floats:
    """The leading right singular vectors, as columns, by randomised subspace iteration."""
    span = rng.standard_normal((rows.shape[1], min(_SPAN, *rows.shape)))
    for _ in range(_POWER_STEPS + 1):
        span = np.linalg.qr(rows.T @ np.linalg.qr(rows @ span)[0])[0]
    return span @ np.linalg.svd(rows @ span, full_matrices=False)[2].T


def _sifted(sieve: Sieve, means: Floats, spreads: Floats, span: Floats) -> tuple[Floats, Floats]:
    """The principal axes of the signal within `span`, as columns, and its variance along each."""
    rest = (each - each @ span @ span.T for each in (means, spreads))
    outside = float(sieve.split(*rest).rough_limit.sum())
    means, spreads = means @ span, spreads @ span
    found = sieve.split(means, spreads, outside=outside)
    kept = found.in_rough() / np.maximum(np.sum(found.rough**2, axis=0), 1e-300)
    rough = found.rough * np.sqrt(kept)
    axes = np.linalg.svd(np.vstack([found.smooth, rough]), full_matrices=False)[2].T
    signal = sieve.split(means @ axes, spreads @ axes, outside=outside).in_smooth(picked=True)
    signal += np.sum((rough @ axes) ** 2, axis=0)
    order = np.argsort(-signal, kind="stable")
    return axes[:, order], signal[order]
