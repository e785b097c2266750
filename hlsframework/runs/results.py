"""The values of some runs."""

from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework._text import encodable
from hlsframework.contracts import Outcome

NOT_FINITE = "the result was not a finite number"


@attrs.frozen(eq=False)
class Results:
    """The `values`, (k, columns), of the runs `ids`, and by run the `messages` of failures.

    `names` is empty, or names each column's output. `gaps` is set by a layout with optional
    outputs: only a row that is all NaN has then failed.
    """

    ids: Ints
    values: Floats
    messages: Mapping[int, str] = attrs.Factory(dict)
    names: tuple[str, ...] = ()
    gaps: bool = False

    @classmethod
    def of(cls, ids: Ints, outcome: Outcome) -> "Results":
        values, messages = outcome.values, outcome.messages
        table = values if values.ndim == 2 else values[:, None]
        failed = [
            row for row in sorted(messages)[::-1] if not np.isfinite(table[row : row + 1]).all()
        ]
        reasons = {int(ids[row]): encodable(str(messages[row])) for row in failed}
        return cls(ids, table, reasons, outcome.names)

    @cached_property
    def finite(self) -> Bools | None:
        """Which values are, or None if all are."""
        finite = np.isfinite(self.values)
        return None if finite.all() else finite

    @cached_property
    def valued(self) -> Bools:
        """Which runs gave any number."""
        if self.finite is None:
            return np.ones(len(self), dtype=bool)
        return np.asarray(self.finite.any(axis=1))

    @cached_property
    def good(self) -> Bools:
        """Which runs succeeded."""
        if self.finite is None or self.gaps:
            return self.valued
        return np.asarray(self.finite.all(axis=1))

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Bools | Ints | slice) -> "Results":
        ids = self.ids[rows]
        runs = filter(self.messages.__contains__, ids.tolist()) if self.messages else ()
        messages = {run: self.messages[run] for run in runs}
        return Results(ids, self.values[rows], messages, self.names, self.gaps)
