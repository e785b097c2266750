"""A mixture of normal laws fitted to particles, from which to propose new ones."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats

_MOST_PARTS = 12  # enough to bend round a ridge, and still cheap beside a likelihood
_POINTS_PER_PARAMETER = 3  # with fewer, a part fits its own particles and no others
_EM_STEPS = 6  # a rough fit costs only some refused proposals
_WIDER = 1.3  # in variance, since a proposal that is too narrow leaves particles stuck in the tails
_JITTER = 1e-9  # of a variance, to keep a covariance invertible when particles coincide


@attrs.frozen(eq=False)
class Mixture:
    """Part j has the chance ``shares[j]``, the mean ``centres[j]`` and the covariance L L'.

    L is ``roots[j]``.
    """

    shares: Floats
    centres: Floats
    roots: Floats

    @classmethod
    def of(cls, points: Floats, rng: np.random.Generator) -> "Mixture":
        """By expectation-maximisation, from the cells round some of the `points`."""
        count, dimension = points.shape
        parameters = (dimension + 1) * (dimension + 2) // 2
        parts = np.clip(count // (_POINTS_PER_PARAMETER * parameters), 1, _MOST_PARTS)
        seeds = rng.choice(points, parts, replace=False)
        nearest = np.sum((points - seeds[:, None]) ** 2, axis=2).argmin(axis=0)
        found = cls._maximised(points, np.eye(parts)[:, nearest])
        for _ in range(_EM_STEPS):
            found = cls._maximised(points, scipy.special.softmax(found._logs(points), axis=0))
        return attrs.evolve(found, roots=np.sqrt(_WIDER) * found.roots)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        parts = rng.choice(len(self.shares), count, p=self.shares)
        scores = rng.standard_normal((count, self.centres.shape[1]))
        for part, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            scores[parts == part] = centre + scores[parts == part] @ root.T
        return scores

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant."""
        logs = self._logs(points)
        return logs.max(axis=0) + np.log(np.exp(logs - logs.max(axis=0)).sum(axis=0))

    def _logs(self, points: Floats) -> Floats:
        """Of each part's share times its density, (parts, k)."""
        scores = np.linalg.inv(self.roots) @ (points.T - self.centres[..., None])
        volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return (np.log(self.shares) - volumes)[:, None] - np.sum(scores**2, axis=1) / 2

    @classmethod
    def _maximised(cls, points: Floats, responsibilities: Floats) -> "Mixture":
        """Each covariance leans to the parts' average one, which counts as `dimension` points."""
        (count, dimension), weights = points.shape, responsibilities + _JITTER**2
        sizes = weights.sum(axis=1)
        centres = weights @ points / sizes[:, None]
        gaps = points.T - centres[..., None]
        scatters = (weights[:, None] * gaps) @ np.swapaxes(gaps, 1, 2)
        average = scatters.sum(axis=0) / count
        covariances = (scatters + dimension * average) / (sizes + dimension)[:, None, None]
        covariances += _JITTER * (covariances + _JITTER**2) * np.eye(dimension)
        return cls(sizes / sizes.sum(), centres, np.linalg.cholesky(covariances))
