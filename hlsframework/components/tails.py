"""How far the ``auto`` components trust points in the far tails of the input law."""

import numpy as np

from hlsframework._arrays import Floats


def tail_variance(variances: Floats, weights: Floats) -> Floats:
    """An extra variance for means at points whose weight is below a tenth of the average.

    Polynomials grow without bound in a tail, and most functions do not. Taken at face value, a
    few points there would force the high-degree coefficients to 0 everywhere.
    """
    typical = np.mean(variances * weights) / weights.mean()
    return 0.3 * typical * np.maximum(weights.mean() / weights - 10, 0)
