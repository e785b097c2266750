"""Generalised linear models with normal priors, whose variances are learnt block by block."""

from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.models.kernel import distances, matern

Loss: TypeAlias = Callable[[Floats], tuple[Any, Floats, Floats]]
"""Of the linear predictor at each point: -log L, its slopes, and its expected curvatures."""

_MOST_STEPS, _MOST_HALVINGS = 30, 20
_TOLERANCE = 0.1  # of a step: in posterior standard deviations, and in a variance's logarithm
_RATE = 2.0  # of a Matern process, over a typical distance between points


@attrs.frozen(eq=False)
class Regression:
    """Coefficients with the posterior `mode`, and the covariance R'R for R the `root`."""

    mode: Floats
    root: Floats

    def value(self, blocks: list[Floats]) -> Floats:
        return np.hstack(blocks) @ self.mode

    def std(self, blocks: list[Floats]) -> Floats:
        return np.asarray(np.linalg.norm(np.hstack(blocks) @ self.root.T, axis=1))


def regress(blocks: list[Floats], loss: Loss, *, usual: float) -> Regression:
    """Laplace's approximation, for a linear predictor in the columns of `blocks`.

    Fisher scoring alternates with MacKay's update of each block's prior variance,
    v = (|c|^2 + usual^2) / (g + 1), where g counts the coefficients c that the data determine.
    So the size `usual` weighs as much as one coefficient, and keeps v above 0.
    """
    features = np.hstack(blocks)
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    mode, variances = np.zeros(len(groups)), np.ones(len(blocks))

    def objective(c: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return loss(features @ c)[0] + np.sum(c**2 / variances[groups]) / 2

    for _ in range(_MOST_STEPS):
        (_, slopes, curvatures), prior = loss(features @ mode), variances[groups]
        weighted = features * np.sqrt(curvatures)[:, None]
        hessian = weighted.T @ weighted
        factor = np.linalg.cholesky(hessian + np.diag(1 / prior + 1e-12 * np.diag(hessian)))
        root = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
        pull = -root @ (features.T @ slopes + mode / prior)
        before, steps = objective(mode), (root.T @ pull / 2**k for k in range(_MOST_HALVINGS))
        mode = mode + next((step for step in steps if objective(mode + step) <= before), 0)
        determined = np.bincount(groups, 1 - np.sum(root**2, axis=0) / prior)
        earlier, variances = variances, (np.bincount(groups, mode**2) + usual**2) / (determined + 1)
        if max(np.abs(pull).max(), np.abs(np.log(variances / earlier)).max()) < _TOLERANCE:
            break
    return Regression(mode, root)


def binomial(place: Ints, happened: Bools, offsets: Floats | float = 0.0) -> Loss:
    """For log odds less `offsets`, from whether it `happened` in each run, made at `place`."""
    events, trials = np.bincount(place, happened), np.bincount(place)

    def loss(eta: Floats) -> tuple[Any, Floats, Floats]:
        odds = offsets + eta
        p = scipy.special.expit(odds)
        total = trials @ np.logaddexp(0, odds) - events @ odds
        return total, trials * p - events, trials * p * (1 - p)

    return loss


def normal(means: Floats, precisions: Floats) -> Loss:
    return lambda eta: (precisions @ (eta - means) ** 2 / 2, precisions * (eta - means), precisions)


def exponential(totals: Floats, counts: Floats) -> Loss:
    """For the logarithm of the mean of positive numbers, of which `counts` sum to `totals`."""
    return lambda eta: (
        totals @ np.exp(-eta) + counts @ eta,
        counts - totals * np.exp(-eta),
        counts,
    )


def process(variables: Floats, n_sites: int) -> Callable[[Floats], Floats]:
    """Nystrom's features, whose standard normal combinations are near a Matern process."""
    rate = _RATE / (np.sqrt(2 * variables.var(axis=0).sum()) or 1.0)
    chosen = np.random.default_rng(0).permutation(len(variables))[:n_sites]
    sites = rate * variables[chosen].T
    spectrum, axes = np.linalg.eigh(matern(distances(sites, sites)))
    kept = spectrum > 1e-8 * spectrum[-1]
    whiten = axes[:, kept] / np.sqrt(spectrum[kept])
    return lambda given: matern(distances(rate * given.T, sites)) @ whiten


def ranks(values: Floats, among: Floats, labels: tuple[object, ...] | None = None) -> Floats:
    """From 0 to 1; or for categories, corners that are 1 apart."""
    if labels is not None:
        return (values[:, None] == np.arange(len(labels))) / np.sqrt(2)
    distinct, counts = np.unique(among, return_counts=True)
    return np.interp(values, distinct, (np.cumsum(counts) - counts / 2) / len(among))
