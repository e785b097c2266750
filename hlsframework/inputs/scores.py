"""Standard normal scores, and ones that reach the tails, where high degrees have their mass."""

import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.inputs.sequences import unit_points

_WIDTHS = np.array([1.0, 1.0, 1.7, 3.0])


def normal_scores(n_points: int, dimension: int, rng: np.random.Generator, draws: str) -> Floats:
    unit = unit_points(n_points, dimension, rng, draws=draws)
    return scipy.special.ndtri(np.clip(unit, 2.0**-53, 1 - 2.0**-53))


def wide_scores(n_points: int, dimension: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draws from a mixture of wider normal laws, with weights that make them standard normal."""
    each = max(1, n_points // len(_WIDTHS))
    scores = np.vstack([width * normal_scores(each, dimension, rng, "sobol") for width in _WIDTHS])
    squares = np.sum(scores**2, axis=1, keepdims=True)
    log_ratios = squares * (1 - _WIDTHS**-2) / 2 - dimension * np.log(_WIDTHS)
    return scores, scipy.special.softmax(-scipy.special.logsumexp(log_ratios, axis=1))
