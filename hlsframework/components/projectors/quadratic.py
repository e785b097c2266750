"""The nearest point of a polyhedron, solved by daqp and then verified."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats

_ACCURACY = 1e-7  # of the optimality conditions, relative to the step
_DAQP_INFEASIBLE = -1


class InfeasibleError(Exception):
    """No point meets every constraint."""


class UnsolvedError(Exception):
    """No solver gave an answer that passed the check."""


@attrs.frozen(eq=False)
class Nearest:
    """The `point`, and a multiplier for each row, positive where it presses on the point."""

    point: Floats
    multipliers: Floats


def nearest_point(
    start: Floats, rows: Floats, lower: Floats, warm: Floats | None = None
) -> Nearest:
    """Minimise ``|point - start|`` subject to ``rows @ point >= lower``.

    `warm` holds multipliers to start from. Both solvers' tolerances are absolute, so they get
    the step from `start`, with rows of unit length and a largest shortfall of 1.
    """
    norms = np.linalg.norm(rows, axis=1)
    if (lower[norms == 0] > 0).any():
        raise InfeasibleError
    norms[norms == 0] = 1.0
    # Rounding in the shortfalls must not set a repeated or opposite pair of rows at odds.
    rounding = 1e-15 * (np.abs(rows) @ np.abs(start))
    units, shortfall = rows / norms[:, None], (lower - rows @ start - rounding) / norms
    scale = shortfall.max(initial=0.0)
    if scale <= 0:
        return Nearest(start, np.zeros(len(rows)))
    shortfall /= scale
    multipliers = (
        _verified(units, shortfall, None if warm is None else warm * norms / scale) * scale
    )
    return Nearest(start + multipliers @ units, multipliers / norms)


def is_optimal(units: Floats, shortfall: Floats, multipliers: Floats) -> bool:
    """Whether the step ``multipliers @ units`` is feasible and closes the duality gap."""
    step = multipliers @ units
    slack, length = units @ step - shortfall, max(1.0, float(np.linalg.norm(step)))
    return bool(
        multipliers.min() >= 0
        and slack.min() >= -min(_ACCURACY * length, 1e-3)
        and multipliers @ np.abs(slack) <= 100 * _ACCURACY * length**2
    )


def _verified(units: Floats, shortfall: Floats, warm: Floats | None) -> Floats:
    for start in (None,) if warm is None else (warm, None):
        multipliers, flag = _by_daqp(units, shortfall, start)
        if is_optimal(units, shortfall, multipliers):
            return multipliers
    multipliers = _by_nnls(units, shortfall)  # slower, but surer with nearly parallel rows
    if is_optimal(units, shortfall, multipliers):
        return multipliers
    raise InfeasibleError if flag == _DAQP_INFEASIBLE else UnsolvedError


def _by_daqp(units: Floats, shortfall: Floats, warm: Floats | None) -> tuple[Floats, int]:
    import daqp

    count, size = units.shape
    _, _, flag, info = daqp.solve(
        np.eye(size),
        np.zeros(size),
        np.ascontiguousarray(-units),
        -shortfall,
        np.full(count, -1e30),
        np.zeros(count, dtype=np.intc) if warm is None else (warm > 0).astype(np.intc),
        primal_tol=1e-10,
        iter_limit=20 * (count + size),
    )
    return (np.maximum(info["lam"], 0) if flag > 0 else np.zeros(count)), flag


def _by_nnls(units: Floats, shortfall: Floats) -> Floats:
    """The dual problem, as non-negative least squares."""
    matrix = np.vstack([units.T, shortfall])
    target = np.eye(1, len(matrix), len(matrix) - 1)[0]
    try:
        solution = scipy.optimize.nnls(matrix, target, maxiter=50 * len(units))[0]
    except RuntimeError:
        return np.zeros(len(units))
    room = 1 - shortfall @ solution
    return solution / room if room > 1e-15 else np.zeros(len(units))
