"""A round's results, reduced as they arrive."""

from collections.abc import Iterator

import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.runs.rounds import BLOCK, Round
from hlsframework.runs.totals import Totals

ABSURD = 1e100
"""A result that is this many times both 1 and the median of its block is left out of the fit.

It is an overflow or a code for failure. Beside its square, the others' would round to nothing.
"""
_BLOCK_VALUES = 2**19  # 4 MiB


class Tally:
    """A round's results, reduced to totals that do not depend on the order of arrival.

    Runs wait in fixed blocks. A full block is reduced at once, and reduced blocks are always
    merged in order, so that even the rounding is the same for any number of workers. A run has
    `width` values, which are all NaN if it failed. That is 0 while no run has shown how many.
    """

    def __init__(self, plan: Round, width: int = 0) -> None:
        self.plan, self.width = plan, width
        self.block = min(BLOCK, 1 << (_BLOCK_VALUES // max(1, width)).bit_length() - 1)
        self.told = self.failed = 0
        self._open: dict[int, tuple[Bools, Floats]] = {}
        self._missing: dict[int, int] = {}
        self._closed: dict[int, tuple[Ints, Totals] | None] = {}
        self._joined = 0  # the blocks before this one are closed, and hold no group twice
        self._last: tuple[Ints, Totals] | None = None
        self._absurd: dict[int, dict[int, float]] = {}

    @property
    def complete(self) -> bool:
        return self.told == self.plan.stop - self.plan.start

    def widen(self, width: int) -> None:
        """Learn the width, when only failures have come so far."""
        fresh = Tally(self.plan, width)
        for block in sorted(self._open.keys() | self._closed.keys()):
            low = self.plan.start + block * self.block
            ids = np.arange(low, min(low + self.block, self.plan.stop))
            told = ids[~self.unseen(ids)]
            fresh.add(told, np.broadcast_to(np.nan, (len(told), width)))
        vars(self).update(vars(fresh), failed=self.failed)

    def waiting(self, start: int, stop: int) -> Ints:
        """The runs from `start` to `stop` that have no result yet."""
        parts = [np.empty(0, dtype=np.int64)]
        for block, low, high in self._blocks(start, stop):
            if block not in self._closed:
                ids = np.arange(max(start, low), min(stop, high))
                parts.append(ids[~self._open[block][0][ids - low]] if block in self._open else ids)
        return parts[1] if len(parts) == 2 else np.concatenate(parts)

    def unseen(self, ids: Ints) -> Bools:
        """Which of the increasing `ids` have no result yet."""
        new = np.ones(len(ids), dtype=bool)
        for block, low, _, rows in self._shares(ids):
            if block in self._closed:
                new[rows] = False
            elif block in self._open:
                new[rows] = ~self._open[block][0][ids[rows] - low]
        return new

    def add(self, ids: Ints, values: Floats) -> None:
        """Take the results of increasing `ids` that have none yet."""
        for block, low, high, rows in self._shares(ids):
            self._fill(block, low, high, ids[rows], values[rows])
        self.told += len(ids)

    def reduced(self) -> Iterator[tuple[Ints, Totals]]:
        """The successful runs so far, in order: groups, as 2 * point + fold, and their totals."""
        for block in sorted(self._open.keys() | self._closed.keys()):
            held = self._open.get(block)
            if found := self._reduce(block, held[1]) if held else self._closed[block]:
                yield found

    def absurd(self) -> dict[int, float]:
        """By run, the results that are left out for their size. See `ABSURD`."""
        for block, (_, held) in self._open.items():
            self._usable(block, held)
        return {run: value for found in self._absurd.values() for run, value in found.items()}

    def _fill(self, block: int, low: int, high: int, ids: Ints, values: Floats) -> None:
        if len(ids) < high - low:
            if block not in self._open:
                held = np.full((high - low, values.shape[1]), np.nan)
                self._open[block] = np.zeros(high - low, dtype=bool), held
            seen, held = self._open[block]
            seen[ids - low], held[ids - low] = True, values
            self._missing[block] = self._missing.get(block, high - low) - len(ids)
            if self._missing[block]:
                return
            values = self._open.pop(block)[1]
        self._closed[block] = self._reduce(block, values)
        while self._joined in self._closed:
            self._join(self._joined)
            self._joined += 1

    def _join(self, block: int) -> None:
        """Move a group that began in an earlier block there, so that memory follows the points."""
        if (found := self._closed[block]) and self._last and self._last[0][-1] == found[0][0]:
            groups, totals = found
            self._last[1].absorb(np.array([-1]), totals[np.array([0])])
            rest = np.arange(1, len(groups))
            found = self._closed[block] = (groups[rest], totals[rest]) if len(rest) else None
        self._last = found or self._last

    def _reduce(self, block: int, values: Floats) -> tuple[Ints, Totals] | None:
        low = self.plan.start + block * self.block
        points, folds = self.plan.groups(low, low + len(values))
        sizes = folds.ravel()
        if not (ordinary := _is_ordinary(values)):
            good = self._usable(block, values)
            if not good.any():
                return None
            sizes = np.bincount(np.repeat(np.arange(len(sizes)), sizes)[good])
            ordinary = _is_ordinary(values := values[good])
        groups = np.flatnonzero(sizes)
        totals = (Totals.of_ordinary if ordinary else Totals.of_any)(values, sizes[groups])
        return 2 * points.start + groups, totals

    def _usable(self, block: int, values: Floats) -> Bools:
        good = np.asarray(~np.isnan(values).all(axis=1))
        self._absurd[block] = {}
        if (huge := np.abs(values) > ABSURD).any():
            rows, suspect = np.flatnonzero(huge.any(axis=1)), values[:, huge.any(axis=0)]
            median = np.nanquantile(np.abs(suspect), 0.5, axis=0, method="lower")
            excess = np.nan_to_num(np.abs(suspect[rows])) / ABSURD / np.maximum(median, 1)
            for row, ratios in zip(rows.tolist(), excess, strict=True):
                if ratios.max() > 1:
                    run, good[row] = self.plan.start + block * self.block + row, False
                    self._absurd[block][run] = float(suspect[row, ratios.argmax()])
        return good

    def _shares(self, ids: Ints) -> Iterator[tuple[int, int, int, slice]]:
        for block, low, high in self._blocks(int(ids[0]), int(ids[-1]) + 1):
            first, last = ids.searchsorted([low, high])
            if last > first:
                yield block, low, high, slice(first, last)

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        origin, size = self.plan.start, self.block
        for block in range((start - origin) // size, (stop - 1 - origin) // size + 1):
            low = origin + block * size
            yield block, low, min(low + size, self.plan.stop)


def _is_ordinary(values: Floats) -> bool:
    """False also if there is a NaN."""
    return bool(-ABSURD < values.min() <= values.max() < ABSURD)
