"""From raw functions on a grid to orthonormal ones.

Each way gives a `transform` (n_raw, size), with which ``raw @ transform`` is orthonormal, and
`generators` (size, n_raw), the raw functions' coefficients. Dependent functions add nothing to
the size.
"""

import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints, row_blocks

_RANK = 1e-10  # a direction this much smaller than the functions it is made of is rounding


def triangular_factor(values: Floats, weights: Floats) -> Floats:
    """R of the QR factorisation of `values` (points, n_raw) under the points' `weights`."""
    size = values.shape[1]
    roots = np.sqrt(weights)[:, None]
    blocks = list(row_blocks(len(values), size, entries=max(2**18, 4 * size**2)))
    gram = np.zeros((size, size))
    for rows in blocks:
        block = values[rows] * roots[rows]
        gram += block.T @ block
    # Cholesky is several times faster, but squares the condition number.
    factor, failed = scipy.linalg.lapack.dpotrf(gram)
    if not failed:
        singular = scipy.linalg.svdvals(factor / np.sqrt(np.diag(gram)))
        if singular[-1] > 3e-6 * singular[0]:
            return factor
    factor = np.zeros((size, size), order="F")
    for rows in blocks:
        factor = scipy.linalg.lapack.dtpqrt(0, min(size, 32), factor, values[rows] * roots[rows])[0]
    return factor


def principal_directions(factor: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """The singular vectors of the raw functions, each divided by its scale, largest first."""
    _, singular, right = np.linalg.svd(factor / scales)
    kept = singular > _RANK * singular[0]
    singular, right = singular[kept, None], right[kept]
    right *= np.where(right.sum(axis=1, keepdims=True) < 0, -1, 1)
    return (right / singular / scales).T, right * singular * scales


def in_order(factor: Floats) -> tuple[Floats, Floats, Ints]:
    """Gram-Schmidt in the order given, and which raw function brought each orthonormal one."""
    norms = np.linalg.norm(factor, axis=0)
    directions, transform = np.zeros((2, *factor.shape))
    kept: list[int] = []
    for number, column in enumerate(factor.T):
        earlier, rest = slice(len(kept)), column.copy()
        recipe = np.eye(1, len(norms), number)[0]
        for _ in range(2):  # the second pass removes what rounding left of the earlier ones
            overlap = directions[earlier] @ rest
            rest -= overlap @ directions[earlier]
            recipe -= overlap @ transform[earlier]
        length = np.linalg.norm(rest)
        if length > _RANK * np.linalg.norm(recipe * norms):
            directions[len(kept)], transform[len(kept)] = rest / length, recipe / length
            kept.append(number)
    return transform[: len(kept)].T, directions[: len(kept)] @ factor, np.array(kept, dtype=int)
