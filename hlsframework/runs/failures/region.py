"""A simple description of where runs fail, if they fail in one place more than in others."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, Ints

_MOST_POINTS = 20_000
_MOST_PAIRED = 12
_EVIDENCE = 12  # the deviance that a rule must explain, above what searching for it would


@attrs.frozen
class Region:
    """A `rule` on the inputs, and the share of runs that failed `inside` and `outside` it."""

    rule: str
    inside: float
    outside: float


def failure_region(
    names: tuple[str, ...], points: Floats, made: Ints, failed: Ints
) -> Region | None:
    """The half-space or box that best explains `failed` of `made` runs at each point.

    Rules are ranked by binomial deviance. Runs of one call may fail together, so a rule must
    stand out against the scatter between points that it leaves, not just against chance.
    """
    rows = np.flatnonzero(made)
    rows = rows[:: 1 + len(rows) // _MOST_POINTS]
    points, made, failed = points[rows], made[rows], failed[rows]
    if len(rows) < 2 or not failed.any():
        return None
    rules = [_half_space(*each, made, failed) for each in _directions(names, points)]
    rules.append(_box(names, points, failed > 0))
    null = _likelihood(made.sum(), failed.sum())
    saturated = _likelihood(made, failed).sum()
    best, region = float(_EVIDENCE), None
    for rule, inside, n_bounds in rules:
        runs, lost = (
            np.array([each[inside].sum(), each[~inside].sum()]) for each in (made, failed)
        )
        if runs.all():
            fitted = _likelihood(runs, lost).sum()
            scatter = max(1, 2 * (saturated - fitted) / max(1, len(rows) - 2))
            search = 2 * np.log(len(rules)) + n_bounds * np.log(len(rows))
            if (score := 2 * (fitted - null) / scatter - search) > best:
                best, region = score, Region(rule, *(lost / runs).tolist())
    return region


def _likelihood(made: Any, failed: Any) -> Floats:
    rate = failed / made
    return scipy.special.xlogy(failed, rate) + scipy.special.xlogy(made - failed, 1 - rate)


def _directions(names: tuple[str, ...], points: Floats) -> Iterator[tuple[str, Floats]]:
    """Each input, and sums and differences of two: as they are, and on a common scale."""
    spread = points.std(axis=0)
    varying = np.flatnonzero(spread > 0)
    for i in varying:
        yield names[i], points[:, i]
    for i, j in combinations(varying if len(varying) <= _MOST_PAIRED else (), 2):
        for scale in dict.fromkeys([1.0, float(f"{spread[i] / spread[j]:.2g}")]):
            term = names[j] if scale == 1 else f"{scale:g} {names[j]}"
            yield f"{names[i]} - {term}", points[:, i] - scale * points[:, j]
            yield f"{names[i]} + {term}", points[:, i] + scale * points[:, j]


def _half_space(label: str, values: Floats, made: Ints, failed: Ints) -> tuple[str, Bools, int]:
    order = np.argsort(values)
    cuts = np.flatnonzero(np.diff(values[order]) > 0)
    if not len(cuts):
        return "", np.ones(len(values), dtype=bool), 1
    runs, lost = np.cumsum(made[order])[cuts], np.cumsum(failed[order])[cuts]
    best = np.argmax(_likelihood(runs, lost) + _likelihood(made.sum() - runs, failed.sum() - lost))
    level = _roundest(*values[order[cuts[best] : cuts[best] + 2]])
    if lost[best] / runs[best] < failed.sum() / made.sum():
        return f"{label} > {level:.12g}", values > level, 1
    return f"{label} < {level:.12g}", values < level, 1


def _box(names: tuple[str, ...], points: Floats, failing: Bools) -> tuple[str, Bools, int]:
    """Round the failing points, with only the bounds that are needed to keep others out."""
    low, high = points[failing].min(axis=0), points[failing].max(axis=0)
    within = (points >= low) & (points <= high)
    needed = list(range(len(names)))
    outside = (~within).sum(axis=1)
    for i in np.argsort(-within.sum(axis=0)):
        let_in = np.count_nonzero((outside == 1) & ~within[:, i])
        if let_in <= 0.05 * np.count_nonzero(outside == 0):
            needed.remove(i)
            outside -= ~within[:, i]
    bounds = [
        f"{names[i]} = {low[i]:.6g}"
        if low[i] == high[i]
        else f"{low[i]:.4g} <= {names[i]} <= {high[i]:.4g}"
        for i in needed
    ]
    return " and ".join(bounds), outside == 0, 2 * len(needed)


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits strictly between two others."""
    middle = (low + high) / 2
    candidates = (0.0, *(float(f"{middle:.{digits}g}") for digits in range(1, 17)))
    return next((each for each in candidates if low < each < high), middle)
