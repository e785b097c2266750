"""A-optimal shares, with a proof of how near to optimal they are.

The problem is to minimise the convex H(p) = tr((sum_i p_i a_i a_i')^-1) over shares p >= floor
that sum to 1. With M the matrix inverted there, the gains -dH/dp_i are |M^-1 a_i|^2, and the
Hessian is twice the Hadamard product of A M^-1 A' and A M^-2 A'.

A few multiplicative updates find the scale of each share. A primal-dual interior-point method
then solves the problem on a working set of the likeliest points, with the others at their floor,
and the set is renewed until the certificate holds for all points.
"""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints

_WARM_UP_STEPS = 6
_MAX_NEWTON_STEPS = 50
_MAX_WORKING_SETS = 30
_MAX_WORKING_POINTS = 8_000  # two square matrices of this size are held at once


@attrs.frozen(eq=False)
class Solution:
    """`shares` whose H exceeds the least possible by at most the fraction `gap`."""

    shares: Floats
    gap: float


def a_optimal_shares(rows: Floats, floor: Floats, *, tolerance: float) -> Solution:
    """Minimise H for the a_i in `rows`, (m, n), until the gap is within `tolerance`.

    `floor`, (m,), is positive and sums to at most 1. Directions that no row measures are left out
    of H. If rounding or the limit on steps intervenes, the gap returned is above `tolerance`.
    """
    spare = 1 - floor.sum()
    if spare <= 1e-12 or not rows.any():
        return Solution(floor / floor.sum(), 0.0)
    problem = _Problem.of(rows, floor)
    state = problem.at(np.full(len(rows), spare / len(rows)))
    for _ in range(_WARM_UP_STEPS):
        extra = state.extra * np.sqrt(state.gains / state.gains.max() + 1e-12)
        state = problem.at(extra * (spare / extra.sum()))
    size = min(max(5 * problem.rows.shape[1], 200), _MAX_WORKING_POINTS)
    working = _draw(state.extra, size)
    for _ in range(_MAX_WORKING_SETS):
        if state.gap <= tolerance:
            break
        best = _interior_point(
            attrs.evolve(problem, rows=problem.rows[working]),
            state.extra[working] * (spare / state.extra[working].sum()),
            tolerance if len(working) == len(rows) else tolerance / 2,
        )
        extra = np.zeros(len(rows))
        extra[working] = best.extra
        state = problem.at(extra)
        if state.gap <= 1.01 * best.gap:  # no point outside the working set could help
            break
        working = _renewed(state, size)
    return Solution(floor + state.extra, state.gap)


def _draw(priority: Floats, size: int) -> Ints:
    """A repeatable sample by `priority`. The very highest would often be all one cluster."""
    lots = 1 - np.arange(len(priority)) * (np.sqrt(5) - 1) / 2 % 1
    return np.argsort(-priority / lots, kind="stable")[:size]


def _renewed(state: "_State", size: int) -> Ints:
    """The points in use, and up to `size` of those that would gain more than they do."""
    level = np.average(state.gains, weights=state.extra)
    used = (state.extra > 0) & (state.gains > 0.8 * level)
    excess = np.where(used, 0, np.maximum(state.gains - level, 0)) ** 2
    added = _draw(excess, min(size, int(np.count_nonzero(excess))))
    kept = np.argsort(-state.extra * used, kind="stable")[: _MAX_WORKING_POINTS * 3 // 4]
    return np.union1d(kept[used[kept]], added[: _MAX_WORKING_POINTS // 4])


@attrs.frozen(eq=False)
class _State:
    """H and its derivatives where the shares are `extra` above their floor.

    A M^-1 A' is the product of `whitened` with its transpose, and A M^-2 A' that of `solved`.
    """

    extra: Floats
    objective: float
    gains: Floats
    whitened: Floats
    solved: Floats

    @property
    def slack(self) -> float:
        """A bound on H - H*: H is convex, so it lies above its tangent plane."""
        return float(self.extra @ (self.gains.max() - self.gains))

    @property
    def gap(self) -> float:
        least = self.objective - self.slack
        return self.slack / least if least > 0 else np.inf

    def hessian(self) -> Floats:
        """The lower triangle only, in Fortran order."""
        syrk = scipy.linalg.blas.dsyrk
        product = syrk(2.0, self.whitened.T, trans=1, lower=1)
        product *= syrk(1.0, self.solved.T, trans=1, lower=1)
        return product


@attrs.frozen(eq=False)
class _Problem:
    """H in the rows' singular basis, where M is as well conditioned as the shares themselves.

    `scales` are the inverse singular values, and `base` is what the floor adds to M.
    """

    rows: Floats
    scales: Floats
    base: Floats

    @classmethod
    def of(cls, rows: Floats, floor: Floats) -> "_Problem":
        left, singular, _ = np.linalg.svd(rows, full_matrices=False)
        seen = singular > 1e-13 * singular[0]
        left = np.ascontiguousarray(left[:, seen])
        return cls(left, singular[seen][-1] / singular[seen], left.T * floor @ left)

    def at(self, extra: Floats) -> _State:
        weighted = self.rows * np.sqrt(extra)[:, None]
        factor = np.linalg.cholesky(self.base + weighted.T @ weighted)
        root = scipy.linalg.lapack.dtrtri(factor, lower=1)[0]
        whitened, scaled = self.rows @ root.T, root * self.scales
        solved = whitened @ scaled
        gains = np.einsum("ij,ij->i", solved, solved)
        return _State(extra, float(np.sum(scaled**2)), gains, whitened, solved)


def _interior_point(problem: _Problem, start: Floats, tolerance: float) -> _State:
    """The best shares above the floor with the same sum as `start`."""
    best = state = problem.at(0.9 * start + 0.1 * start.mean())
    prices = min(state.slack, 0.2 * state.objective) / len(start) / state.extra
    for _ in range(_MAX_NEWTON_STEPS):
        if best.gap <= tolerance:
            break
        try:
            state, prices = _newton_step(problem, state, prices)
        except np.linalg.LinAlgError:  # the barrier has shrunk below rounding
            break
        best = state if state.gap <= best.gap else best
    return best


def _newton_step(problem: _Problem, state: _State, prices: Floats) -> tuple[_State, Floats]:
    """One predictor-corrector step. `prices` are the multipliers of ``extra >= 0``."""
    extra = state.extra
    matrix = state.hessian()
    matrix[np.diag_indices(len(extra))] += prices / extra
    factor = scipy.linalg.cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
    level = scipy.linalg.cho_solve(factor, np.ones(len(extra)), check_finite=False)
    pull = state.gains - state.gains.max()  # a constant is absorbed by the fixed sum

    def direction(target: Floats | float) -> tuple[Floats, Floats]:
        """Towards ``extra * prices == target``, keeping the sum of `extra`."""
        move = scipy.linalg.cho_solve(factor, pull + target / extra, check_finite=False)
        move -= level * (move.sum() / level.sum())
        return move, (target - prices * move) / extra - prices

    move, change = direction(0.0)
    reached = (extra + _reach(extra, move) * move) @ (prices + _reach(prices, change) * change)
    now = extra @ prices
    barrier = float(now / len(extra) * np.clip((reached / now) ** 2, 0.05, 1))
    move, change = direction(barrier - move * change)
    if (pull + barrier / extra) @ move <= 0:  # the correction has spoilt the descent
        move, change = direction(barrier)
    moved = _line_search(problem, state, _reach(extra, move) * move, barrier)
    return moved, prices + _reach(prices, change) * change


def _reach(values: Floats, move: Floats) -> float:
    """The longest step, up to 1, that keeps a twentieth of each of the positive `values`."""
    return 0.95 / max(0.95, float(np.max(-move / values)))


def _line_search(problem: _Problem, state: _State, move: Floats, barrier: float) -> _State:
    """Halve `move` until it lowers H plus the logarithmic barrier."""
    for _ in range(10):
        moved = problem.at(state.extra + move)
        rise = moved.objective - state.objective - barrier * np.log1p(move / state.extra).sum()
        if rise <= 1e-13 * state.objective:
            break
        move = move / 2
    return moved
