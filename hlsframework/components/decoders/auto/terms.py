"""The terms that the decoder chooses among: a fixed list, or a pool that grows."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework._errors import InputError
from hlsframework.components.bases.index_sets import graded_set
from hlsframework.components.decoders.auto.blocks import Blocks
from hlsframework.components.decoders.auto.features import graded_features
from hlsframework.components.decoders.auto.kinship import Kinship
from hlsframework.components.decoders.auto.prior import Prior
from hlsframework.contracts import GradedSpace, ProductSpace, Space
from hlsframework.contracts.grading import Grading

_CROSS_DEGREES = (2, 3, 5, 7, 11, 15, 23, 31, 47, 63, 127, 255)  # the last that fits is taken
_CROSS_TERMS = 300  # it stays in the pool, so every step of the search pays for it
_PAIRS_DEGREE, _PAIRS_TERMS = 3, 1500  # the cross that first holds every pair is worth more
_PARENT_STRENGTH = 0.3  # a term shrunk to under a quarter of its estimate is no lead to follow
_MAX_MOVES = 10_000  # parents times inputs, which bounds the memory that their neighbours take


@attrs.frozen(eq=False)
class Terms:
    """The functions of `space`, with the `features` of their prior.

    The first `kept` of them are always in the pool. Those marked `free` are not shrunk. A space
    whose terms have degrees has a `grading`.
    """

    space: Space
    features: Any
    free: Bools
    kept: int
    grading: Grading | None = None

    @classmethod
    def of_product(cls, space: ProductSpace, grading: Grading, indices: Ints, kept: int) -> "Terms":
        features, constant = graded_features(grading.degrees(indices)), ~indices.any(axis=1)
        return cls(space.with_indices(indices), features, np.asarray(constant), kept, grading)

    @classmethod
    def around(cls, space: ProductSpace, grading: Grading) -> "Terms":
        """The space's own terms first, then a hyperbolic cross, so that lone terms get seen."""
        indices = np.vstack([space.indices, _not_in(_cross(grading), space.indices)])
        return cls.of_product(space, grading, indices, len(indices))

    @cached_property
    def degrees(self) -> Ints:
        assert self.grading is not None
        assert isinstance(self.space, GradedSpace)
        return self.grading.degrees(self.space.indices)

    @cached_property
    def blocks(self) -> Blocks:
        if self.grading is None or not self.grading.categorical.any():
            return Blocks.singles(self.space.size)
        return Blocks.of(self.degrees)

    @cached_property
    def kinship(self) -> Kinship | None:
        return None if self.grading is None else Kinship.of(self.degrees, self.blocks)

    def values(self, points: Floats, which: Ints) -> Floats:
        if isinstance(self.space, ProductSpace):
            return self.space.with_indices(self.space.indices[which]).evaluate(points)
        return self.space.evaluate(points)[:, which]

    def grown(self, strength: Floats, prior: Prior, room: int) -> tuple["Terms", Ints]:
        """The pool for the next step, and which present terms make up its beginning.

        A term's `strength` is its prior variance over the variance of its estimate. The pool holds
        the kept terms, those of positive strength, and up to `room` neighbours of the strong ones:
        those that the `prior` expects to be largest. A block comes and goes whole.
        """
        space, grading = self.space, self.grading
        if not isinstance(space, ProductSpace) or grading is None:
            return self, np.arange(space.size)
        strength = self.blocks.levelled(strength)
        stay = np.flatnonzero((strength > 0) | (np.arange(space.size) < self.kept))
        leaders = self.blocks.first
        ranked = leaders[np.argsort(-strength[leaders], kind="stable")]
        strongest = ranked[: _MAX_MOVES // space.indices.shape[1]]
        parents = self.degrees[strongest[strength[strongest] > _PARENT_STRENGTH]]
        nearby = _not_in(_neighbours(parents, grading.max_degrees), self.degrees[stay])
        if grading.block_sizes(nearby).sum() > room:
            likeliest = np.argsort(-prior.scales(graded_features(nearby)), kind="stable")
            nearby = grading.fitting(nearby[likeliest], room)
        indices = np.vstack([space.indices[stay], grading.indices(nearby)])
        return Terms.of_product(space, grading, indices, self.kept), stay


def _cross(grading: Grading) -> Ints:
    """The largest hyperbolic cross that is affordable, and at least the linear terms."""
    cross = graded_set("total", 1, grading)
    for degree in _CROSS_DEGREES:
        try:
            larger = graded_set("hyperbolic", degree, grading)
        except InputError:
            break
        if len(larger) > (_CROSS_TERMS if degree > _PAIRS_DEGREE else _PAIRS_TERMS):
            break
        cross = larger
    return cross


def _neighbours(degrees: Ints, max_degrees: Ints) -> Ints:
    """The rows that differ from one of `degrees` in a single input.

    A step of two leaps the gaps of odd and even functions. With few inputs there are few
    neighbours, so longer steps are cheap, and high degrees are reached sooner.
    """
    dimension = degrees.shape[1]
    lengths = (-1, 1, 2) if dimension > 3 else (-2, -1, 1, 2, 3, 4)
    if dimension == 1:
        lengths = (*lengths, *range(5, 17))
    steps = np.concatenate([length * np.eye(dimension, dtype=np.int64) for length in lengths])
    moved = (degrees[:, None] + steps).reshape(-1, dimension)
    return moved[((moved >= 0) & (moved <= max_degrees)).all(axis=1)]


def _not_in(indices: Ints, known: Ints) -> Ints:
    """The distinct rows of `indices` that `known` lacks."""
    rows = np.ascontiguousarray(np.vstack([known, indices]), dtype=np.uint16)
    first = np.unique(rows.view(f"V{rows.strides[0]}"), return_index=True)[1]
    return indices[np.sort(first[first >= len(known)]) - len(known)]
