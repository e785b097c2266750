"""Multivariate laws that are smooth maps of independent standard normal scores."""

from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, State
from hlsframework.inputs.codec import require, saved_array


@attrs.frozen(eq=False)
class Normal:
    mean: Floats
    covariance: Floats

    @property
    def n_scores(self) -> int:
        return len(self.mean)

    def from_scores(self, scores: Floats) -> Floats:
        return self.mean + scores @ _root(self.covariance).T

    def margins(self) -> list[Any]:
        pairs = zip(self.mean, np.sqrt(np.diag(self.covariance)), strict=True)
        return [scipy.stats.norm(mean, std) if std else float(mean) for mean, std in pairs]

    def contains(self, points: Floats) -> Bools:
        return np.asarray(np.isfinite(points).all(axis=1))

    def state(self) -> State:
        return {"mean": self.mean, "covariance": self.covariance}

    @classmethod
    def restore(cls, state: State) -> "Normal":
        mean = saved_array(state, "mean", (None,))
        return cls(mean, _saved_covariance(state, "covariance", len(mean)))


@attrs.frozen(eq=False)
class Student:
    centre: Floats
    shape: Floats
    freedom: float

    @property
    def n_scores(self) -> int:
        return len(self.centre) + 1

    def from_scores(self, scores: Floats) -> Floats:
        shrink = np.sqrt(_gamma(self.freedom / 2, scores[:, -1:]) * 2 / self.freedom)
        return self.centre + scores[:, :-1] @ _root(self.shape).T / shrink

    def margins(self) -> list[Any]:
        pairs = zip(self.centre, np.sqrt(np.diag(self.shape)), strict=True)
        return [
            scipy.stats.t(self.freedom, at, scale) if scale else float(at) for at, scale in pairs
        ]

    def contains(self, points: Floats) -> Bools:
        return np.asarray(np.isfinite(points).all(axis=1))

    def state(self) -> State:
        return {"centre": self.centre, "shape": self.shape, "freedom": self.freedom}

    @classmethod
    def restore(cls, state: State) -> "Student":
        centre, freedom = saved_array(state, "centre", (None,)), saved_array(state, "freedom", ())
        require(freedom > 0, f"a Student law has {freedom} degrees of freedom")
        return cls(centre, _saved_covariance(state, "shape", len(centre)), float(freedom))


@attrs.frozen(eq=False)
class Dirichlet:
    alpha: Floats

    @property
    def n_scores(self) -> int:
        return len(self.alpha)

    def from_scores(self, scores: Floats) -> Floats:
        parts = _gamma(self.alpha, scores)
        return parts / parts.sum(axis=1, keepdims=True)

    def margins(self) -> list[Any]:
        return [scipy.stats.beta(part, self.alpha.sum() - part) for part in self.alpha]

    def contains(self, points: Floats) -> Bools:
        return (points >= 0).all(axis=1) & (np.abs(points.sum(axis=1) - 1) < 1e-6)

    def state(self) -> State:
        return {"alpha": self.alpha}

    @classmethod
    def restore(cls, state: State) -> "Dirichlet":
        alpha = saved_array(state, "alpha", (None,))
        require(len(alpha) > 1 and alpha.min() > 0, f"a Dirichlet law has alpha = {alpha}")
        return cls(alpha)


FAMILIES: dict[str, Any] = {"normal": Normal, "student": Student, "dirichlet": Dirichlet}


def family_of(law: Any) -> Normal | Student | Dirichlet | None:
    """The family of a frozen scipy law, if it has one."""
    stats = scipy.stats
    if isinstance(law, type(stats.multivariate_normal())):  # also Student's with infinite freedom
        return Normal(np.array(law.mean, dtype=float), np.array(law.cov, dtype=float))
    if isinstance(law, type(stats.multivariate_t())):
        return Student(
            np.array(law.loc, dtype=float), np.array(law.shape, dtype=float), float(law.df)
        )
    if isinstance(law, type(stats.dirichlet([1, 1]))):
        return Dirichlet(np.array(law.alpha, dtype=float))
    return None


def _saved_covariance(state: State, key: str, size: int) -> Floats:
    matrix = saved_array(state, key, (size, size))
    units = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
    # Only the lower triangle counts, here as in scipy and in `_root`.
    least = np.linalg.eigvalsh(matrix / np.outer(units, units))[0]
    require(least > -1e-6, f"{key} is not positive semidefinite")
    return matrix


def _root(covariance: Floats) -> Floats:
    """A square root, found from the correlations so that inputs may differ widely in scale."""
    std = np.sqrt(np.diag(covariance))
    units = np.where(std > 0, std, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    lengths = np.sqrt(np.where(variances > 1e-14, variances, 0.0))
    return std[:, None] * (axes * lengths) @ axes.T


def _gamma(shape: Any, scores: Floats) -> Floats:
    """Quantiles of the gamma law at normal scores, accurate in both tails."""
    shapes, tail, upper = np.broadcast_arrays(shape, scipy.special.ndtr(-abs(scores)), scores > 0)
    quantiles = np.empty_like(scores)
    quantiles[upper] = scipy.special.gammainccinv(shapes[upper], tail[upper])
    quantiles[~upper] = scipy.special.gammaincinv(shapes[~upper], tail[~upper])
    return np.maximum(quantiles, 1e-150)
