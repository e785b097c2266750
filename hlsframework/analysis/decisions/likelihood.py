"""The likelihood of n observations of some outputs, all made at the same unknown inputs.

Each observation is f(x) + e + noise + measurement error. The fit's error e is the same in all of
them, so it does not average out. With V the covariance of the last two and E that of e, the mean
of the observations is normal about f(x) with covariance V / n + E. Their scatter matrix S about
that mean is independent of it, and adds (n - 1) log det V + tr(V^-1 S) to -2 log L.
"""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, row_blocks
from hlsframework.analysis.decisions.run_law import levels, moments
from hlsframework.models.record import FittedModel, OutputModel, column

_RESOLUTION = 1e-4  # of an output's spread: the least error, so that an exact fit has a density
_FARTHEST = 1e50  # in units of that spread; beyond it squares could overflow


@attrs.frozen(kw_only=True, eq=False)
class Likelihood:
    """Of `observed`, (n, columns). `correlation` is that of one run's noise in those `outputs`."""

    outputs: list[OutputModel]
    observed: Floats
    measurement_std: Floats
    correlation: Floats
    spreads: Floats

    @classmethod
    def of(
        cls, model: FittedModel, columns: list[int], observed: Floats, measurement_std: Floats
    ) -> "Likelihood":
        spreads = np.array([np.nanstd(column(model.design.means, k)) or 1.0 for k in columns])
        return cls(
            outputs=[model.outputs[k] for k in columns],
            observed=np.clip(observed, -_FARTHEST * spreads, _FARTHEST * spreads),
            measurement_std=np.minimum(measurement_std, _FARTHEST * spreads),
            correlation=_noise_correlation(model, columns),
            spreads=spreads,
        )

    def log(self, points: Floats) -> Floats:
        return -self._terms(points).sum(axis=0) / 2

    def best_p_values(self, points: Floats) -> tuple[float, float]:
        """Of the chi-squared tests of the observations' mean and scatter, at the kindest points."""
        (n, width), (of_mean, of_scatter, _) = self.observed.shape, self._terms(points).min(axis=1)
        tail = scipy.special.chdtrc
        return tail(width, of_mean), tail((n - 1) * width, of_scatter) if n > 1 else 1.0

    def _terms(self, points: Floats) -> Floats:
        """The parts of -2 log L, (3, k): the mean's, the scatter's, and the determinants'."""
        blocks = row_blocks(len(points), self.correlation.size)
        return np.hstack([self._block(points[rows]) for rows in blocks])

    def _block(self, points: Floats) -> Floats:
        n, eye = len(self.observed), np.eye(len(self.outputs))
        parts = [moments(each, points) for each in self.outputs]
        means, errors, noise = np.transpose(parts, (1, 2, 0)) / self.spreads
        observed = self.observed / self.spreads
        each = noise[:, :, None] * self.correlation * noise[:, None]
        each += eye * ((self.measurement_std / self.spreads) ** 2 + _RESOLUTION**2)
        gaps = (observed.mean(axis=0) - means)[..., None]
        of_mean, volume = _squares(each / n + eye * errors[:, None] ** 2, gaps)
        if n == 1:
            return np.array([of_mean, np.zeros(len(points)), volume])
        root = np.transpose(np.linalg.qr(observed - observed.mean(axis=0), mode="r"))  # of S
        of_scatter, own = _squares(each, root[None])
        return np.array([of_mean, of_scatter, volume + (n - 1) * own])


def _squares(covariances: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """For each covariance C, the sum of v' C^-1 v over the columns of `vectors`, and log det C."""
    solved = np.linalg.solve(covariances, vectors)
    return np.sum(vectors * solved, axis=(1, 2)), np.linalg.slogdet(covariances)[1]


def _noise_correlation(model: FittedModel, columns: list[int]) -> Floats:
    """From the single runs, with one uncorrelated run for each column to keep it invertible."""
    eye = np.eye(len(columns))
    if len(columns) == 1 or (runs := model.single_runs) is None:
        return eye
    rows, place = np.unique(runs.rows, return_inverse=True)
    parts = [levels(model.outputs[k], model.design.points[rows]) for k in columns]
    means, _, scales = np.swapaxes(parts, 0, 1)[..., place]
    scores = np.nan_to_num((runs.values.T[columns] - means) / scales)
    products = scores @ scores.T + len(columns) * eye
    return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
