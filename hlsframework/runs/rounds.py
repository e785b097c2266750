"""One round of runs: its plan, and its results as they arrive."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework._text import encodable
from hlsframework.runs.moments import Moments

BLOCK = 2**16
ABSURD = 1e100
"""A result that is this many times both 1 and the median of its block is left out of the fit.

It is an overflow or a code for failure. Beside its square, the others' would round to nothing.
"""


@attrs.frozen(eq=False)
class Results:
    """The `values`, (k, outputs), of the runs `ids`, and by run the `messages` of failures."""

    ids: Ints
    values: Floats
    messages: Mapping[int, str] = attrs.Factory(dict)

    @classmethod
    def by_row(cls, ids: Ints, values: Floats, messages: Mapping[int, str]) -> "Results":
        """From `values` of shape (k,) or (k, outputs), and `messages` by row."""
        table = values if values.ndim == 2 else values[:, None]
        failed = [
            row for row in sorted(messages)[::-1] if not np.isfinite(table[row : row + 1]).all()
        ]
        return cls(ids, table, {int(ids[row]): encodable(str(messages[row])) for row in failed})

    @cached_property
    def good(self) -> Bools:
        """Which runs succeeded."""
        finite = np.isfinite(self.values)
        return np.ones(len(self), dtype=bool) if finite.all() else np.asarray(finite.all(axis=1))

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Bools | Ints | slice) -> "Results":
        ids = self.ids[rows]
        runs = filter(self.messages.__contains__, ids.tolist()) if self.messages else ()
        return Results(ids, self.values[rows], {run: self.messages[run] for run in runs})


@attrs.frozen(kw_only=True, eq=False)
class Round:
    """Runs that are planned together, and can be made in any order.

    Attributes
    ----------
    start : int
        The number of its first run. Runs are numbered by point, then by fold.
    points, weights : ndarray
        Every distinct point so far; a later round only appends.
    draws : int
        The points drawn so far, before repeats were merged.
    sizes : ndarray of int, shape (m, 2)
        Its runs at each point, in each fold.
    pilot : bool
        Whether its runs only measure the noise.
    attempt : int
        0, or how many rounds of retries lead to this one.
    rmse : tuple of float
        The estimated error of each output before it, if there was a fit.
    trailing : bool
        Whether the next round is planned without its results. It then keeps the workers busy
        while the last runs of the round before it come in.
    """

    start: int
    points: Floats
    weights: Floats
    draws: int
    sizes: Ints
    pilot: bool = False
    attempt: int = 0
    rmse: tuple[float, ...] = ()
    trailing: bool = False

    @cached_property
    def edges(self) -> Ints:
        """The number of the first run of each (point, fold) in turn, then `stop`."""
        return self.start + np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def stop(self) -> int:
        return int(self.edges[-1])

    def groups(self, start: int, stop: int) -> tuple[slice, Ints]:
        """The points that runs `start` to `stop` touch, and how many fall in each fold."""
        first, last = (self.edges.searchsorted([start, stop - 1], side="right") - 1) // 2
        edges: Ints = np.minimum(np.maximum(self.edges[2 * first : 2 * last + 3], start), stop)
        return slice(first, last + 1), (edges[1:] - edges[:-1]).reshape(-1, 2)

    def points_of(self, ids: Ints) -> Floats:
        """A new array of the points of the runs `ids`, which must be increasing."""
        if len(ids) > 1 and ids[-1] - ids[0] + 1 == len(ids):
            points, sizes = self.groups(ids[0], ids[-1] + 1)
            return np.repeat(self.points[points], sizes.sum(axis=1), axis=0)
        return self.points[self.places(ids)]

    def places(self, ids: Ints) -> Ints:
        """The row of `points` at which each of the runs `ids` is made."""
        return (np.searchsorted(self.edges, ids, side="right") - 1) // 2


class Tally:
    """A round's results, reduced to moments that do not depend on the order of arrival.

    Runs wait in fixed blocks. A full block is reduced at once, and reduced blocks are always
    merged in order, so that even the rounding is the same for any number of workers.
    """

    def __init__(self, plan: Round) -> None:
        self.plan = plan
        self.told = self.failed = 0
        self._open: dict[int, tuple[Bools, Floats]] = {}
        self._missing: dict[int, int] = {}
        self._closed: dict[int, tuple[slice, Moments]] = {}
        self._absurd: dict[int, dict[int, float]] = {}

    @property
    def complete(self) -> bool:
        return self.told == self.plan.stop - self.plan.start

    def waiting(self, start: int, stop: int) -> Ints:
        """The runs from `start` to `stop` that have no result yet."""
        parts = [np.empty(0, dtype=np.int64)]
        for block, low, high in self._blocks(start, stop):
            if block not in self._closed:
                ids = np.arange(max(start, low), min(stop, high))
                parts.append(ids[~self._open[block][0][ids - low]] if block in self._open else ids)
        return parts[1] if len(parts) == 2 else np.concatenate(parts)

    def add(self, ids: Ints, values: Floats) -> Bools:
        """Take results, (k, outputs), for increasing `ids`. Returns which of them were new."""
        new = np.zeros(len(ids), dtype=bool)
        for block, low, high in self._blocks(int(ids[0]), int(ids[-1]) + 1):
            rows = slice(*np.searchsorted(ids, [low, high]))
            if block not in self._closed and rows.stop > rows.start:
                new[rows] = self._fill(block, low, high, ids[rows], values[rows])
        self.told += int(np.count_nonzero(new))
        return new

    def add_to(self, total: Moments) -> None:
        """Merge every successful run so far into `total`, of groups (m, 2)."""
        reduced = self._closed | {b: self._reduce(b, held) for b, (_, held) in self._open.items()}
        for block in sorted(reduced):
            points, moments = reduced[block]
            if moments.count.any():
                total[points] = total[points] + moments

    def absurd(self) -> dict[int, float]:
        """By run, the results that are left out for their size. See `ABSURD`."""
        for block, (_, held) in self._open.items():
            self._usable(block, held)
        return {run: value for found in self._absurd.values() for run, value in found.items()}

    def _fill(self, block: int, low: int, high: int, ids: Ints, values: Floats) -> Bools | bool:
        if block not in self._open and len(ids) == high - low:
            self._closed[block] = self._reduce(block, values)
            return True
        seen, held = self._open.get(block) or (np.zeros(high - low, dtype=bool), np.empty((0, 0)))
        if held.shape[1] < values.shape[1]:  # only failures came before the outputs were known
            held = np.full((high - low, values.shape[1]), np.nan)
        new = ~seen[ids - low]
        seen[ids - low], held[ids[new] - low] = True, values[new]
        self._open[block] = seen, held
        self._missing[block] = self._missing.get(block, high - low) - int(np.count_nonzero(new))
        if not self._missing[block]:
            self._closed[block] = self._reduce(block, self._open.pop(block)[1])
        return new

    def _reduce(self, block: int, values: Floats) -> tuple[slice, Moments]:
        low = self.plan.start + block * BLOCK
        points, sizes = self.plan.groups(low, low + len(values))
        if not -ABSURD < values.min() <= values.max() < ABSURD:  # also if there is a NaN
            good = self._usable(block, values)
            groups = np.repeat(np.arange(sizes.size), sizes.ravel())[good]
            values, sizes = values[good], np.bincount(groups, minlength=sizes.size).reshape(-1, 2)
        return points, Moments.of_groups(values, sizes)

    def _usable(self, block: int, values: Floats) -> Bools:
        good = np.asarray(np.isfinite(values).all(axis=1))
        self._absurd[block] = {}
        if (huge := good & (np.abs(values) > ABSURD).any(axis=1)).any():
            median = np.quantile(np.abs(values[good]), 0.5, axis=0, method="lower")
            excess = np.abs(values[huge]) / ABSURD / np.maximum(median, 1)
            for row, ratios in zip(np.flatnonzero(huge).tolist(), excess, strict=True):
                if ratios.max() > 1:
                    run = self.plan.start + block * BLOCK + row
                    self._absurd[block][run], good[row] = float(values[row, ratios.argmax()]), False
        return good

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        origin = self.plan.start
        for block in range((start - origin) // BLOCK, (stop - 1 - origin) // BLOCK + 1):
            low = origin + block * BLOCK
            yield block, low, min(low + BLOCK, self.plan.stop)
