"""Functions of one input, ordered from smooth to rough and orthonormal under its law."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_TAIL = 1e-5  # the probability beyond which splines in an unbounded input are constant
_MAX_GROWTH = 1e6  # of a function's coefficients, past which rounding spoils its orthogonality


@attrs.frozen(eq=False)
class Family:
    """Combinations, the columns of `mix`, of raw functions of s = (x - low) / width.

    The raw functions are the B-splines of that `degree` on `knots` or, where there are no knots,
    1, cos(2 pi s), sin(2 pi s), cos(4 pi s) and so on.
    """

    low: float
    width: float
    mix: Floats
    knots: Floats = attrs.Factory(lambda: np.empty(0))
    degree: int = 0

    @property
    def size(self) -> int:
        return self.mix.shape[1]

    @property
    def kinked(self) -> bool:
        """Whether slopes jump, as they do where a knot is repeated `degree` times."""
        inner = self.knots[self.degree + 1 : -self.degree - 1]
        return bool((np.unique(inner, return_counts=True)[1] >= self.degree).any())

    def table(self, x: Floats, count: int, order: int = 0) -> Floats:
        """Derivative `order` of the first `count` functions, (len(x), count)."""
        s, mix = (x - self.low) / self.width, self.mix[:, :count]
        if not len(self.knots):
            return _waves(s, mix, order) / self.width**order
        inside = np.clip(s, 0, 1)
        values = scipy.interpolate.BSpline(self.knots, mix, self.degree)(inside, order)
        return (
            values * (np.abs(s - inside) < 1e-12)[:, None] / self.width**order if order else values
        )


def fourier_family(marginal: Any, harmonics: int) -> Family:
    """Waves whose period is the support of `marginal`; for whole numbers, one step more."""
    low, high = marginal.support
    raw = Family(low, (high - low + marginal.integer) or 1.0, np.eye(2 * harmonics + 1))
    return _orthonormal(raw, *_quadrature(marginal, np.linspace(0, 1, 2 * harmonics + 2)))


def spline_family(marginal: Any, degree: int, intervals: int, kinks: Sequence[float]) -> Family:
    """Polynomials, then one function for each further knot: `kinks` first, then quantiles."""
    tails = np.array([_TAIL, 1 - _TAIL])
    low, high = np.where(np.isfinite(marginal.support), marginal.support, marginal.quantile(tails))
    width = float(high - low) or 1.0
    levels = np.array(_coarse_to_fine(intervals)) / intervals
    corners = (np.unique(kinks) - low) / width
    taken, inner = [0.0, 1.0, *corners], list(np.repeat(corners, degree))
    for knot in (marginal.quantile(levels) - low) / width:
        if np.abs(knot - np.array(taken)).min() > 1e-9:
            taken.append(knot)
            inner.append(knot)
    knots, mix = _hierarchy(inner, degree)
    grid = np.linspace(0, 1, 10_001)
    breaks = np.concatenate([levels, tails, np.interp(kinks, marginal.quantile(grid), grid)])
    raw = Family(float(low), width, mix, knots, degree)
    return _orthonormal(raw, *_quadrature(marginal, breaks))


def _waves(s: Floats, mix: Floats, order: int) -> Floats:
    number = np.flatnonzero(mix.any(axis=1))
    frequency = 2 * np.pi * ((number + 1) // 2)
    phase = np.pi / 2 * (order - ((number % 2 == 0) & (number > 0)))
    return np.cos(np.outer(s, frequency) + phase) * frequency**order @ mix[number]


def _coarse_to_fine(intervals: int) -> list[int]:
    """The numbers 1 to ``intervals - 1``, in the order of repeated bisection."""
    order, spans = [], [(0, intervals)]
    for start, stop in spans:
        if stop - start > 1:
            order.append(middle := (start + stop) // 2)
            spans += [(start, middle), (middle, stop)]
    return order


def _hierarchy(inner: list[float], degree: int) -> tuple[Floats, Floats]:
    """The full knot vector, and on it the coefficients of a basis nested in the order of `inner`.

    Each knot brings the B-spline centred on it, among the knots that came before.
    """
    spline = scipy.interpolate.BSpline

    def vector(count: int) -> Floats:
        return np.pad(np.sort(inner[:count]), degree + 1, constant_values=(0, 1))

    knots = vector(len(inner))
    sites = np.lib.stride_tricks.sliding_window_view(knots[1:-1], degree).mean(axis=1)
    columns = list(np.polynomial.legendre.legvander(2 * sites - 1, degree).T)
    for count, knot in enumerate(inner, start=1):
        coarse = vector(count)
        copies = np.flatnonzero(coarse == knot)
        chosen = np.arange(count + degree + 1) == copies[0] - (degree + 2 - len(copies)) // 2
        columns.append(spline(coarse, chosen.astype(float), degree)(sites))
    collocation = spline(knots, np.eye(len(sites)), degree)(sites)
    return knots, np.linalg.solve(collocation, np.column_stack(columns))


def _quadrature(marginal: Any, breaks: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for functions that are smooth between the quantiles `breaks`."""
    if marginal.discrete:
        return marginal.quadrature()
    # In normal scores, the tails of any law are as smooth as its bulk.
    edges = np.union1d(np.clip(scipy.special.ndtri(breaks), -8, 8), np.linspace(-8, 8, 65))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    scores = (edges[:-1, None] + half * (1 + nodes)).ravel()
    mass = (half * weights).ravel() * np.exp(-(scores**2) / 2)
    return marginal.quantile(scipy.special.ndtr(scores)), mass / mass.sum()


def _orthonormal(raw: Family, nodes: Floats, weights: Floats) -> Family:
    """Gram-Schmidt, less the functions that the law cannot tell from earlier ones."""
    columns = (raw.table(nodes, raw.size) * np.sqrt(weights)[:, None]).T
    done, mix, kept = np.empty_like(columns), np.empty_like(raw.mix.T), 0
    for column, recipe in zip(columns, raw.mix.T, strict=True):
        for _ in range(2):  # the second pass removes the first one's rounding error
            overlap = done[:kept] @ column
            column, recipe = column - overlap @ done[:kept], recipe - overlap @ mix[:kept]
        norm = np.linalg.norm(column)
        if norm * _MAX_GROWTH > np.abs(recipe).max():
            done[kept], mix[kept] = column / norm, recipe / norm
            kept += 1
    return attrs.evolve(raw, mix=mix[:kept].T.copy())
