"""Sets of multi-indices: which products of one-input polynomials a basis holds."""

from typing import Any

import numpy as np

from hlsframework._arrays import Ints
from hlsframework._errors import InputError
from hlsframework.contracts.grading import Grading, counting_up

MAX_TERMS = 8_000
NAMES = ("total", "tensor", "hyperbolic")


def index_set(name: str, degree: int, caps: Ints) -> Ints:
    """The named set, by rising total degree, with input j's degree at most ``caps[j]``.

    ``total`` bounds the sum of the degrees by `degree`, ``tensor`` each degree, and
    ``hyperbolic`` the product of (degree + 1) by ``degree + 1``.
    """
    indices = np.zeros((1, 0), dtype=np.int64)
    for cap in caps:
        if name == "total":
            room = degree - indices.sum(axis=1)
        elif name == "hyperbolic":
            room = (degree + 1) // (indices + 1).prod(axis=1) - 1
        else:
            room = np.full(len(indices), degree)
        choices = np.minimum(room, cap) + 1
        _check_size(choices.sum(), name, degree, len(caps))
        indices = np.column_stack([np.repeat(indices, choices, axis=0), counting_up(choices)])
    return indices[np.lexsort((*(-indices.T[::-1]), indices.sum(axis=1)))]


def graded_set(name: str, degree: int, grading: Grading) -> Ints:
    """The indices of the named set, in which each contrast between categories has degree 1."""
    degrees = index_set(name, degree, grading.max_degrees)
    _check_size(grading.block_sizes(degrees).sum(), name, degree, degrees.shape[1])
    return grading.indices(degrees)


def _check_size(count: float, name: str, degree: int, dimension: int) -> None:
    if count > MAX_TERMS:
        raise InputError(
            f"The {name} index set of degree {degree} in {dimension} inputs has at least "
            f"{count:,.0f} terms, and the limit is {MAX_TERMS:,}. Lower the degree, use "
            "index_set='hyperbolic', or leave the degree out for the data to choose."
        )


def given_indices(rows: Any) -> tuple[tuple[int, ...], ...]:
    """A user's own index set, checked."""
    try:
        indices = np.asarray(rows, dtype=float)
    except (TypeError, ValueError):
        indices = np.empty(0)
    if indices.ndim != 2 or not indices.size or not ((indices >= 0) & (indices % 1 == 0)).all():
        raise InputError(
            f"index_set must be one of {', '.join(NAMES)}, or rows of whole degrees with one "
            "column per input, such as [[0, 0], [1, 0], [0, 1]]."
        )
    if len(indices) > MAX_TERMS:
        raise InputError(f"index_set has {len(indices):,} terms, and the limit is {MAX_TERMS:,}.")
    if len(np.unique(indices, axis=0)) < len(indices):
        raise InputError("index_set lists a term twice. Remove the repeated row.")
    return tuple(map(tuple, indices.astype(np.int64).tolist()))
