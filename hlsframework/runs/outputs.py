"""What a user may declare about an output."""

import attrs
import numpy as np

from hlsframework._arrays import Floats


@attrs.frozen(kw_only=True, eq=False)
class Output:
    """One output of a simulator.

    Parameters
    ----------
    lower, upper : float, optional
        The range that its mean lies in. Predictions and intervals keep to it.
    optional : bool
        Whether a run may leave it undefined, as NaN, and still count for the other outputs.
    grid : sequence of float, optional
        For a curve, the increasing times or places of its values.
    """

    lower: float = -np.inf
    upper: float = np.inf
    optional: bool = False
    grid: Floats | None = None
