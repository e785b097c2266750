"""What the log variance of a coefficient is regressed on, and the rates expected before any run.

For a term with degree a_i in each input i that it involves, q such inputs and total degree t, the
features are, in the order of their rates:

    shared        1,  t - 1,  log t,  sum log a_i,  q - 1,  log(t! / prod a_i!)
    each input    1,  a_i - 1,  log a_i,  1/2 if a_i is even or else -1/2,  whether q > 1
    each input    whether a_i is 1, 2, ..., `_OWN_DEGREES`
    each pair     whether the term involves both

An analytic function's coefficients decay geometrically, which is linear in a degree. Those of a
function with a kink decay algebraically, which is linear in its logarithm. The hyperprior's means
and widths are empirical, and wide enough for a few dozen resolved terms to outweigh them.
"""

from typing import Any, TypeAlias

import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.components.decoders.auto.kinship import RELATIONS
from hlsframework.components.decoders.auto.prior import Prior

_OWN_DEGREES = 8  # the lowest degrees are resolved well enough to depart from any law of decay
_MAX_PAIRED = 40  # inputs up to which each pair has a rate, as their number is quadratic
_MAX_DENSE = 150  # features up to which a dense matrix is faster than a sparse one
_INPUT_STD = {  # how far one input's rates may be from the shared ones
    "presence": 3.0,
    "geometric decay": 0.7,
    "algebraic decay": 1.0,
    "parity": 2.0,
    "interacting": 2.0,
} | {f"degree {degree + 1}": 1.2 for degree in range(_OWN_DEGREES)}
_PAIR_STD = 1.5
_KINSHIP = (0.5, 1.0, 0.5)  # mean, std and start: a term inherits half its relatives' surprise
_LEVEL_STD, _SLOPE_STD = 2.0, 0.3  # of a regression on given log variances that is fully trusted

_Entries: TypeAlias = tuple[Ints, Ints, Any]
"""Rows, columns and values of a sparse matrix."""


def graded_prior(contrasts: Ints) -> Prior:
    """The prior of the rates of `graded_features` and then of `Kinship`, in the same order.

    `contrasts` is each input's number of functions of degree 1. They share its variance, as the
    inputs share a total of about 1.
    """
    dimension = len(contrasts)
    crowd = np.log(dimension)
    shared = [  # (mean, std, start)
        (-1 - crowd, 3.0, -1 - crowd),  # level
        (-0.8, 0.8, -0.25),  # total degree: geometric decay, at first slow so that all terms show
        (-0.5, 1.2, 0.0),  # its logarithm
        (-1.5, 1.5, -2.0),  # sum of log degrees: algebraic decay
        (-0.5 - crowd / 2, 2.0, -1 - crowd),  # order of interaction
        (0.0, 0.7, 0.0),  # log multinomial coefficient, as in a function of a sum of inputs
    ]
    pairs = [_PAIR_STD] * dimension**2 if dimension <= _MAX_PAIRED else []
    own_std = np.concatenate([np.repeat(list(_INPUT_STD.values()), dimension), pairs])
    own_mean = np.pad(np.log(1 / contrasts), (0, len(own_std) - dimension))
    own = np.column_stack([own_mean, own_std, own_mean])
    return Prior(*np.vstack([shared, own, [_KINSHIP] * RELATIONS]).T)


def graded_features(degrees: Ints) -> Any:
    """A matrix with a row for each row of `degrees`; sparse if there are many inputs."""
    count, dimension = degrees.shape
    shared = _shared_features(degrees)
    entries = [(np.arange(count), np.full(count, k), value) for k, value in enumerate(shared)]
    entries += _input_features(degrees, start=len(shared))
    width = len(shared) + len(_INPUT_STD) * dimension
    if dimension <= _MAX_PAIRED:
        entries += _pair_features(degrees, start=width)
        width += dimension**2
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    features = scipy.sparse.coo_array((values, (rows, columns)), shape=(count, width))
    return features.toarray() if width < _MAX_DENSE else features.tocsc()


def scaled_prior(log_variance: Floats, *, trust: float) -> tuple[Prior, Any]:
    """A prior and its features, where each log variance is known to within about 1 / `trust`."""
    level = log_variance.mean()
    features = np.column_stack([np.ones(len(log_variance)), log_variance - level])
    rates = np.array([level, 1.0])
    return Prior(rates, np.array([_LEVEL_STD, _SLOPE_STD]) / trust, rates), features


def _shared_features(degrees: Ints) -> list[Any]:
    count, (term, axis) = len(degrees), np.nonzero(degrees)
    degree, total = degrees[term, axis], np.maximum(degrees.sum(axis=1), 1)
    log_factorials = np.bincount(term, scipy.special.gammaln(degree + 1), count)
    return [
        np.ones(count),
        total - 1,
        np.log(total),
        np.bincount(term, np.log(degree), count),
        np.maximum(np.count_nonzero(degrees, axis=1) - 1, 0),
        scipy.special.gammaln(total + 1) - log_factorials,
    ]


def _input_features(degrees: Ints, *, start: int) -> list[_Entries]:
    dimension, (term, axis) = degrees.shape[1], np.nonzero(degrees)
    degree, interacting = degrees[term, axis], np.count_nonzero(degrees, axis=1)[term] > 1
    kinds = [np.ones(len(term)), degree - 1, np.log(degree), 0.5 - degree % 2, interacting]
    entries = [(term, start + k * dimension + axis, value) for k, value in enumerate(kinds)]
    low = degree <= _OWN_DEGREES
    columns = start + (len(kinds) + degree[low] - 1) * dimension + axis[low]
    return [*entries, (term[low], columns, np.ones(low.sum()))]


def _pair_features(degrees: Ints, *, start: int) -> list[_Entries]:
    dimension, (term, axis) = degrees.shape[1], np.nonzero(degrees)
    entries = []
    # A term's inputs stand side by side in `axis`, so its pairs are those 1, 2, ... places apart.
    for gap in range(1, np.count_nonzero(degrees, axis=1).max()):
        same = np.flatnonzero(term[gap:] == term[:-gap])
        pair = axis[same] * dimension + axis[same + gap]
        entries.append((term[same], start + pair, np.ones(len(same))))
    return entries
