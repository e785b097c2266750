"""The ``discretized`` sampler."""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework._arrays import Floats, check_fits_in_memory
from hlsframework._errors import InputError
from hlsframework.components.grid import Grid, check_grid_size, default_grid_size
from hlsframework.contracts import ExactSpace, Sample, SamplerContext, evaluate_in_blocks
from hlsframework.inputs.sequences import check_draws, unit_points

_FLOOR = 0.05  # the least density of the draws, relative to the input law


@attrs.frozen(kw_only=True)
class Discretized:
    """Draws from the Christoffel law of any space, on a grid that stands in for the input law.

    With Phi the sum of the n squared basis functions, a grid point is drawn in proportion to
    Phi / n, but to no less than 0.05. So the weights stay bounded where every function vanishes,
    and a misfit there can still be seen.

    Parameters
    ----------
    grid_size : int, optional
        Scrambled Sobol points in the grid. By default, a space that was orthonormalised on a grid
        is sampled on that one, which costs no evaluation; any other gets about 65,536.
    draws : "independent", "halton" or "sobol"
        The last two stratify the draws, so that fewer points repeat.
    """

    grid_size: int | None = attrs.field(default=None, converter=check_grid_size)
    draws: str = attrs.field(default="independent", converter=check_draws)

    def sample(self, context: SamplerContext) -> Sample:
        return self.prepare(context)(context.n_points)

    def prepare(self, context: SamplerContext) -> Callable[[int], Sample]:
        """A function that draws that many points, as often as wanted, from one grid."""
        points, weights, phi = self._grid(context)
        if not weights @ phi > 0:
            raise InputError(
                f"Every function of the basis is 0 at all {len(points):,} points of the grid. "
                "Raise grid_size, or use another basis."
            )
        density = np.maximum(phi / (weights @ phi), _FLOOR)
        running = np.cumsum(weights * density)

        def draw(n_points: int) -> Sample:
            unit = unit_points(n_points, 1, context.rng, draws=self.draws)[:, 0]
            rows = np.searchsorted(running[:-1], unit * running[-1], side="right")
            return Sample(points[rows], running[-1] / density[rows])

        return draw

    def _grid(self, context: SamplerContext) -> tuple[Floats, Floats, Floats]:
        """The points, their share of the input law, and Phi there."""
        space, inputs = context.space, context.inputs
        own = getattr(space, "grid", None)
        if self.grid_size is None and isinstance(own, Grid):
            return own.points, own.weights, own.phi
        size = self.grid_size or max(default_grid_size(space.size), 2 * context.n_points)
        check_fits_in_memory(size, inputs.dimension, what="The grid", mend="Lower grid_size.")
        unbounded = not np.isfinite([marginal.support for marginal in inputs.marginals]).all()
        if unbounded and isinstance(space, ExactSpace):
            # High degrees live further out in the tails than any grid of the input law reaches.
            unit = unit_points(size, inputs.dimension, context.rng, draws="sobol")
            points = space.christoffel_points(unit)
            phi = _phi(context, points)
            return points, space.size / (size * phi), phi
        points, weights = inputs.quadrature(size, context.rng)
        return points, weights, _phi(context, points)


def _phi(context: SamplerContext, points: Floats) -> Floats:
    blocks = evaluate_in_blocks(context.space, points)
    return np.concatenate([np.einsum("ij,ij->i", values, values) for _, values in blocks])
