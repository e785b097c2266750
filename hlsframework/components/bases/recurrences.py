"""Three-term recurrences of orthonormal polynomials.

With ``centres`` a and ``norms`` b (b[0] = 1): b[k+1] p[k+1] = (t - a[k]) p[k] - b[k] p[k-1].
Each function returns both, for degrees 0 to `degree`.
"""

import numpy as np

from hlsframework._arrays import Floats


def hermite(degree: int) -> tuple[Floats, Floats]:
    """For the standard normal law."""
    return np.zeros(degree + 1), np.sqrt(np.maximum(np.arange(degree + 1), 1))


def laguerre(degree: int, shape: float) -> tuple[Floats, Floats]:
    """For the gamma law of unit scale."""
    k = np.arange(degree + 1)
    return 2.0 * k + shape, np.sqrt(np.where(k > 0, k * (k + shape - 1), 1.0))


def jacobi(degree: int, left: float, right: float) -> tuple[Floats, Floats]:
    """For the beta law with shapes `left` and `right`, moved to [-1, 1]."""
    total = left + right
    k = np.arange(1, degree + 1)
    s = 2 * k + total - 2
    centres = (left - right) * np.concatenate([[1 / total], (total - 2) / (s * (s + 2))])
    # At k = 1 this ratio is 1, also where both of its terms vanish.
    ratio = np.concatenate([[1.0], (k[1:] + total - 2) / (s[1:] - 1)])
    squares = 4 * k * (k + left - 1) * (k + right - 1) * ratio / (s**2 * (s + 1))
    return centres, np.sqrt(np.concatenate([[1.0], squares]))


def stieltjes(degree: int, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For the law with `weights` on more than `degree` `nodes`."""
    centres, norms = np.zeros(degree + 1), np.ones(degree + 1)
    previous, current = np.zeros(len(nodes)), np.sqrt(weights)
    for k in range(degree + 1):
        centres[k] = nodes @ current**2
        if k < degree:
            following = (nodes - centres[k]) * current - norms[k] * previous
            norms[k + 1] = np.linalg.norm(following)
            previous, current = current, following / norms[k + 1]
    return centres, norms


def evaluate(centres: Floats, norms: Floats, t: Floats, degree: int, order: int = 0) -> Floats:
    """Derivatives 0 to `order` of degrees 0 to `degree`, shape (order + 1, degree + 1, len(t))."""
    table = np.zeros((order + 1, degree + 1, len(t)))
    table[0, 0] = 1
    for k in range(degree):
        following = np.multiply(t - centres[k], table[:, k], out=table[:, k + 1])
        if k:
            following -= norms[k] * table[:, k - 1]
        for derivative in range(1, order + 1):
            following[derivative] += derivative * table[derivative - 1, k]
        following /= norms[k + 1]
    return table
