"""How an output is read off the scalars that were fitted for it."""

import attrs
import numpy as np

from hlsframework._arrays import Floats


def _zeros(readout: "Readout") -> Floats:
    return np.zeros(readout.shapes.shape[1])


@attrs.frozen(kw_only=True, eq=False)
class Readout:
    """The output is `unit` (`centre` + z `shapes`), for the row z of its scalars.

    A curve has a column of `shapes` for each place on its `grid`, and its scalars are called
    components. Its shapes are orthogonal with a mean square of 1, so the components' mean square
    errors add up to the curve's. Any other output is its one scalar. An output that too few runs
    defined has no scalar, and is NaN.

    Attributes
    ----------
    unit : float
        It keeps squares in range. `lower` and `upper` alone are not in multiples of it.
    truncation : ndarray
        The mean square error of each value that lies outside the shapes.
    noise_gain, noise_rest : ndarray
        The variance of a value in one run is `noise_gain` times what independent components would
        give it, plus `noise_rest` from outside the shapes.
    scatter : float
        The mean square of the design's means outside the shapes, noise included.
    """

    shapes: Floats = attrs.field(factory=lambda: np.ones((1, 1)))
    grid: Floats | None = None
    unit: float = 1.0
    lower: float = -np.inf
    upper: float = np.inf
    centre: Floats = attrs.field(default=attrs.Factory(_zeros, takes_self=True))
    truncation: Floats = attrs.field(default=attrs.Factory(_zeros, takes_self=True))
    noise_gain: Floats = attrs.field(default=attrs.Factory(lambda r: _zeros(r) + 1, True))
    noise_rest: Floats = attrs.field(default=attrs.Factory(_zeros, takes_self=True))
    scatter: float = 0.0

    @property
    def count(self) -> int:
        """The number of its scalars."""
        return self.shapes.shape[0]

    @property
    def width(self) -> int:
        """The number of its values."""
        return self.shapes.shape[1]

    @property
    def is_plain(self) -> bool:
        """Whether the output is its scalar, unchanged."""
        return self.grid is None and self.count == 1 and self.unit == 1

    def values(self, scalars: Floats) -> Floats:
        """From (..., count) to (..., width), before any clipping."""
        return self.changes(scalars) + self.unit * self.centre

    def changes(self, scalars: Floats) -> Floats:
        """What derivatives or errors of the scalars make of the values."""
        return self.unit * (scalars @ self.shapes) + (0 if self.count else np.nan)

    def std(self, stds: Floats) -> Floats:
        """Of the values, given those of the scalars, whose errors are taken as independent."""
        return self._root(stds**2 @ self.shapes**2 + self.truncation)

    def noise_std(self, stds: Floats) -> Floats:
        return self._root(self.noise_gain * (stds**2 @ self.shapes**2) + self.noise_rest)

    def scalars(self, values: Floats) -> Floats:
        """The scalars that come nearest to `values`, (..., width)."""
        return (values / self.unit - self.centre) @ self.shapes.T / self.width

    def _root(self, variances: Floats) -> Floats:
        return self.unit * np.sqrt(variances) + (0 if self.count else np.nan)
