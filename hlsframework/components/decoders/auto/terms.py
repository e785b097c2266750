"""The terms that the decoder chooses among: a fixed list, or a pool that grows."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework._errors import InputError
from hlsframework.components.bases.index_sets import index_set
from hlsframework.components.decoders.auto.features import graded_features
from hlsframework.components.decoders.auto.kinship import Kinship
from hlsframework.components.decoders.auto.prior import Prior
from hlsframework.contracts import GradedSpace, ProductSpace, Space

_BASE_TERMS = 300


@attrs.frozen(eq=False)
class Terms:
    """The functions of `space`, with the `features` of their prior.

    The first `kept` of them are always in the pool. Those marked `free` are not shrunk.
    """

    space: Space
    features: Any
    free: Bools
    kept: int

    @classmethod
    def of_product(cls, space: ProductSpace, indices: Ints, kept: int) -> "Terms":
        constant = indices.sum(axis=1) == 0
        return cls(space.with_indices(indices), graded_features(indices), constant, kept)

    @classmethod
    def around(cls, space: ProductSpace) -> "Terms":
        """The space's own terms first, then a hyperbolic cross, so that lone terms get seen."""
        caps = space.max_indices
        cross = index_set("total", 1, caps)
        for degree in (2, 3, 5, 7, 11, 15, 23, 31, 47, 63, 127, 255):
            try:
                larger = index_set("hyperbolic", degree, caps)
            except InputError:
                break
            if len(larger) > (_BASE_TERMS if degree > 3 else 5 * _BASE_TERMS):
                break
            cross = larger
        indices = np.vstack([space.indices, _not_in(cross, space.indices)])
        return cls.of_product(space, indices, len(indices))

    @cached_property
    def kinship(self) -> Kinship | None:
        return Kinship.of(self.space.indices) if isinstance(self.space, GradedSpace) else None

    def values(self, points: Floats, which: Ints) -> Floats:
        if isinstance(self.space, ProductSpace):
            return self.space.with_indices(self.space.indices[which]).evaluate(points)
        return self.space.evaluate(points)[:, which]

    def grown(self, strength: Floats, prior: Prior, room: int) -> tuple["Terms", Ints]:
        """The pool for the next step, and which present terms make up its beginning.

        It holds the kept terms, those of positive `strength` (prior over sampling variance), and
        the `room` likeliest neighbours of the strong ones.
        """
        space = self.space
        if not isinstance(space, ProductSpace):
            return self, np.arange(space.size)
        stay = np.flatnonzero((strength > 0) | (np.arange(space.size) < self.kept))
        strongest = np.argsort(-strength, kind="stable")[: 10_000 // space.indices.shape[1]]
        parents = space.indices[strongest[strength[strongest] > 0.3]]
        nearby = _not_in(_neighbours(parents, space.max_indices), space.indices[stay])
        if len(nearby) > room:
            likely = prior.scales(graded_features(nearby))
            nearby = nearby[np.argsort(-likely, kind="stable")[:room]]
        return Terms.of_product(space, np.vstack([space.indices[stay], nearby]), self.kept), stay


def _neighbours(indices: Ints, caps: Ints) -> Ints:
    """Steps of one input. Longer ones leap the gaps of odd and even functions."""
    dimension = indices.shape[1]
    lengths = (-1, 1, 2) if dimension > 3 else (-2, -1, 1, 2, 3, 4)
    if dimension == 1:
        lengths = (*lengths, *range(5, 17))
    steps = np.concatenate([length * np.eye(dimension, dtype=np.int64) for length in lengths])
    moved = (indices[:, None] + steps).reshape(-1, dimension)
    return moved[((moved >= 0) & (moved <= caps)).all(axis=1)]


def _not_in(indices: Ints, known: Ints) -> Ints:
    """The distinct rows of `indices` that `known` lacks."""
    rows = np.ascontiguousarray(np.vstack([known, indices]), dtype=np.uint16)
    first = np.unique(rows.view(f"V{rows.strides[0]}"), return_index=True)[1]
    return indices[np.sort(first[first >= len(known)]) - len(known)]
