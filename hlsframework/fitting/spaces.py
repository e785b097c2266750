"""One space for fits that have each chosen their own terms."""

from collections.abc import Sequence

import attrs
import numpy as np

from hlsframework._arrays import Ints, distinct_rows
from hlsframework.contracts import Fit, ProductSpace, Space


def common_space(start: Space, spaces: Sequence[Space | None]) -> tuple[Space, list[Ints]]:
    """One space that holds all of `spaces`, and the place of each one's functions in it."""
    if all(space is start for space in spaces):
        return start, [np.arange(start.size)] * len(spaces)
    assert isinstance(start, ProductSpace)  # a decoder may leave no other kind
    own = [space.indices for space in spaces if isinstance(space, ProductSpace)]
    first, place = distinct_rows(np.vstack(own))
    terms = np.split(place, np.cumsum([len(indices) for indices in own])[:-1])
    return start.with_indices(np.vstack(own)[first]), terms


def including(start: Space, fit: Fit) -> Fit:
    """`fit`, with a zero for each function of `start` that the decoder left out."""
    space = common_space(start, [fit.space, start])[0]
    added = (0, space.size - len(fit.coefficients))
    return attrs.evolve(
        fit,
        space=space,
        coefficients=np.pad(fit.coefficients, added),
        covariance=np.pad(np.asarray(fit.covariance), added),
        prior_variance=None if fit.prior_variance is None else np.pad(fit.prior_variance, added),
    )
