"""The ``a-optimal`` allocator."""

import warnings
from numbers import Real

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import HLSWarning, InputError
from hlsframework.components.allocators.a_optimal_solver import a_optimal_shares
from hlsframework.components.allocators.neyman import neyman_shares
from hlsframework.contracts import AllocatorContext, apportion


def _is_fraction(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1


@attrs.frozen(kw_only=True)
class AOptimal:
    """Minimises the variance of the reweighted fit, the paper's H(p) (HLS-2).

    Runs already spent, and each point's minimum, enter as further lower bounds on the shares.

    Parameters
    ----------
    delta : float or "neyman", optional
        The least share of the runs that each of the m points gets, from 0 to 1 / m; by default
        0.01 / m. ``"neyman"`` is the smallest share of the Neyman allocation, which is then among
        the candidates. A larger `delta` guards better against a basis that does not fit.
    tolerance : float
        The fraction by which the variance may exceed the least possible, before rounding to whole
        runs. The solver proves this bound, or warns.
    """

    delta: float | str | None = attrs.field(default=None)
    tolerance: float = attrs.field(default=1e-3)

    dense = True

    @delta.validator
    def _check_delta(self, _: object, delta: object) -> None:
        if not (delta is None or _is_fraction(delta) or str(delta) == "neyman"):
            raise InputError(
                f"delta={delta!r} is not a share of the runs. Give a number from 0 to "
                "1 / n_points, or 'neyman'."
            )

    @tolerance.validator
    def _check_tolerance(self, _: object, tolerance: object) -> None:
        if not _is_fraction(tolerance) or tolerance == 0:
            raise InputError(
                f"The 'a-optimal' allocator's tolerance must be above 0 and at most 1, such as "
                f"0.001, not {tolerance!r}."
            )

    def allocate(self, context: AllocatorContext) -> Ints:
        floor = self._floor(context)
        largest = context.noise_std.max()
        # A point without noise counts as very precise, by the same ratio as in the decoder.
        relative = np.maximum(context.noise_std / (largest or 1.0), 1e-7)
        rows = context.values / relative[:, None]
        solution = a_optimal_shares(rows, floor, tolerance=self.tolerance)
        if solution.gap > self.tolerance:
            warnings.warn(
                f"The 'a-optimal' allocation is proved only within {solution.gap:.2g} of the least "
                f"variance, not the tolerance of {self.tolerance:.2g}. The fit is still valid. "
                "Raise the allocator's tolerance or delta.",
                HLSWarning,
                stacklevel=2,
            )
        return apportion(solution.shares, context)

    def _floor(self, context: AllocatorContext) -> Floats:
        """Each point's least share of all runs, spent and to come."""
        committed = context.spent + context.minimum
        total = max(1, context.budget + int(context.spent.sum()))
        wanted = np.maximum(self._delta(context) - committed / total, 0)
        spare = 1 - committed.sum() / total
        if wanted.sum() > spare:
            wanted *= spare / wanted.sum()
        return np.maximum(committed / total + wanted, 1e-9 / len(committed))

    def _delta(self, context: AllocatorContext) -> float:
        n_points = len(context.points)
        if self.delta is None:
            return 0.01 / n_points
        if isinstance(self.delta, str):
            return float(neyman_shares(context).min())
        if self.delta * n_points > 1 + 1e-9:
            raise InputError(
                f"delta={self.delta} asks for more than all the runs, as there are {n_points} "
                f"points. Lower it to at most 1 / {n_points}, or use fewer points."
            )
        return self.delta
