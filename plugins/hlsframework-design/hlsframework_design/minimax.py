"""The ``minimax`` allocator."""

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from hlsframework.contracts import AllocatorContext, apportion

Floats = NDArray[np.float64]

_MAX_ENTRIES = 2**21  # of the matrix of influences; only the worst points are watched past it
_MAX_STEPS = 200


@attrs.frozen
class Minimax:
    """Makes the largest variance of the fit at any design point as small as it can be.

    The variance is that of weighted least squares. The built-in allocators cut its average over
    the inputs' law, which leaves the edges and the noisiest regions far less certain.
    """

    dense = True

    def allocate(self, context: AllocatorContext) -> NDArray[np.int64]:
        if not context.noise_std.any():
            return apportion(np.ones(len(context.points)), context)
        return apportion(_minimax_shares(_influences(context)), context)


def _influences(context: AllocatorContext) -> Floats:
    """Entry (j, i) over the runs at point i is what that point adds to the variance at j."""
    values = context.values
    weighted = values.T * context.weights
    gram = weighted @ values
    gram += 1e-8 * np.trace(gram) / len(gram) * np.eye(len(gram))
    noise = context.noise_std / context.noise_std.max()
    response = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), weighted * noise)
    at_equal_runs = np.sum(values @ (response @ response.T) * values, axis=1)
    watched = np.argsort(-at_equal_runs)[: max(100, _MAX_ENTRIES // len(values))]
    return (values[watched] @ response) ** 2


def _minimax_shares(influences: Floats) -> Floats:
    """Minimise ``max(influences @ (1 / shares))`` to within 1%, by ascent on the dual.

    For any mixture of the points, Neyman's rule gives the best shares and a lower bound. The
    mixture then moves towards the points where the variance is highest.
    """
    mixture = np.full(len(influences), 1 / len(influences))
    for _ in range(_MAX_STEPS):
        shares = np.sqrt(mixture @ influences) + 1e-100
        variances = influences @ (shares.sum() / shares)
        if variances.max() <= 1.01 * mixture @ variances:
            break
        mixture = mixture * variances / (mixture @ variances) + 1e-12
    return shares
