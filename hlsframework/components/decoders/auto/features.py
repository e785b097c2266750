"""What the size of a coefficient may depend on, and what is expected before any run.

Sizes are log variances, for data scaled to unit variance.
"""

from typing import Any

import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.components.decoders.auto.kinship import RELATIONS
from hlsframework.components.decoders.auto.prior import Prior

_OWN_DEGREES = 8  # each input has a separate rate for each of its first degrees
_PAIRED = 40  # and, up to this many inputs, for each pair


def graded_prior(dimension: int) -> Prior:
    """The prior of the rates of `graded_features` and then of `Kinship`, in the same order."""
    crowd = np.log(dimension)
    shared = [  # (centre, spread, start)
        (-1 - crowd, 3.0, -1 - crowd),  # level
        (-0.8, 0.8, -0.25),  # total degree: geometric decay, at first slow so that all terms show
        (-0.5, 1.2, 0.0),  # its logarithm
        (-1.5, 1.5, -2.0),  # sum of log degrees: algebraic decay
        (-0.5 - crowd / 2, 2.0, -1 - crowd),  # order of interaction
        (0.0, 0.7, 0.0),  # log multinomial coefficient, as in a function of a sum of inputs
    ]
    each_input = [3.0, 0.7, 1.0, 2.0, 2.0, *[1.2] * _OWN_DEGREES]
    pairs = [1.5] * dimension**2 if dimension <= _PAIRED else []
    own = np.concatenate([np.repeat(each_input, dimension), pairs])
    kin = [(0.5, 1.0, 0.5)] * RELATIONS
    return Prior(*np.vstack([shared, np.outer(own, [0, 1, 0]), kin]).T)


def graded_features(indices: Ints) -> Any:
    """A matrix with a row for each multi-index; sparse if there are many inputs."""
    count, dimension = indices.shape
    term, axis = np.nonzero(indices)
    degree = indices[term, axis]
    total, order = np.maximum(indices.sum(axis=1), 1), np.bincount(term, minlength=count)
    factorials = np.bincount(term, scipy.special.gammaln(degree + 1), count)
    shared = [
        np.ones(count),
        total - 1,
        np.log(total),
        np.bincount(term, np.log(degree), count),
        np.maximum(order - 1, 0),
        scipy.special.gammaln(total + 1) - factorials,
    ]
    # Presence, geometric and algebraic decay, parity, taking part in an interaction, own degree.
    each_input = [np.ones(len(term)), degree - 1, np.log(degree), 0.5 - degree % 2, order[term] > 1]
    entries = [(np.arange(count), np.full(count, k), value) for k, value in enumerate(shared)]
    first = len(shared)
    entries += [(term, first + k * dimension + axis, value) for k, value in enumerate(each_input)]
    first += len(each_input) * dimension
    low = degree <= _OWN_DEGREES
    entries.append(
        (term[low], first + (degree[low] - 1) * dimension + axis[low], np.ones(low.sum()))
    )
    first += _OWN_DEGREES * dimension
    if dimension <= _PAIRED:
        for gap in range(1, order.max()):
            same = np.flatnonzero(term[gap:] == term[:-gap])
            pair = axis[same] * dimension + axis[same + gap]
            entries.append((term[same], first + pair, np.ones(len(same))))
        first += dimension**2
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    features = scipy.sparse.coo_array((values, (rows, columns)), shape=(count, first))
    return features.toarray() if first < 150 else features.tocsc()


def scaled_prior(log_variance: Floats, *, trust: float) -> tuple[Prior, Any]:
    """A prior and its features, where each log variance is known to within about 1 / `trust`."""
    level = log_variance.mean()
    features = np.column_stack([np.ones(len(log_variance)), log_variance - level])
    centre = np.array([level, 1.0])
    return Prior(centre, np.array([2.0, 0.3]) / trust, centre), features
