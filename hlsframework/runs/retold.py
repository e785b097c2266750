"""Results for runs that have one already: which agree with it, and which do not."""

from collections.abc import Iterable

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework._text import counted
from hlsframework.runs.results import Results

GIVEN_UP = "the run did not come back, and was given up"
_ROUNDING = 1e-12  # a spreadsheet keeps 15 digits


@attrs.frozen
class Retold:
    """How many results of a `tell` were not new, by what became of them."""

    known: int = 0
    replaced: int = 0
    conflicting: int = 0
    example: str = ""

    def __add__(self, other: "Retold") -> "Retold":
        return Retold(
            self.known + other.known,
            self.replaced + other.replaced,
            self.conflicting + other.conflicting,
            self.example or other.example,
        )

    def warning(self, option: str) -> str:
        """About the conflicts. `option` is how the user asks for a replacement."""
        return (
            f"{counted(self.conflicting, 'result')} conflicted with an earlier one: "
            f"{self.example}. The first counts. To put the new one in its place, tell it with "
            f"{option}; a NaN told so withdraws the old one."
        )


def without_repeats(told: Results) -> tuple[Results, Retold]:
    """Each run's first result, in order of run, and what the further ones came to."""
    if (told.ids[1:] > told.ids[:-1]).all():
        return told, Retold()
    _, first, place = np.unique(told.ids, return_index=True, return_inverse=True)
    kept = told[first]
    kept = attrs.evolve(kept, messages=kept[~kept.good].messages)
    old = kept.values[place]
    return kept, _summary(told, old, _differ(old, told.values), len(told) - len(kept))


def compared(told: Results, stored: Iterable[Results], *, replace: bool) -> tuple[Results, Retold]:
    """Those of `told` that are to take the place of `stored` ones, and what became of all.

    Both are in the same columns.
    """
    old, given_up = _earlier_values(told, stored)
    differs = _differ(old, told.values)
    changed = differs & (given_up | replace)
    count = int(np.count_nonzero(changed))
    others = _summary(told, old, differs & ~changed, len(told) - count)
    return told[changed], Retold(replaced=count) + others


def _summary(told: Results, old: Floats, conflicts: Bools, repeats: int) -> Retold:
    if not (count := int(np.count_nonzero(conflicts))):
        return Retold(known=repeats)
    row = int(np.argmax(conflicts))
    example = _in_words(int(told.ids[row]), old[row], told.values[row], told.names)
    return Retold(known=repeats - count, conflicting=count, example=example)


def _earlier_values(told: Results, stored: Iterable[Results]) -> tuple[Floats, Bools]:
    """For each run `told`, its values in `stored` (NaN if it failed), and if it was given up."""
    values, given_up = np.full_like(told.values, np.nan), np.zeros(len(told), dtype=bool)
    for old in stored:
        rows = np.minimum(np.searchsorted(told.ids, old.ids), len(told) - 1)
        if (both := told.ids[rows] == old.ids).any():
            values[rows[both]] = old.values[both]
            given_up[rows[both]] = [old.messages.get(n) == GIVEN_UP for n in old.ids[both].tolist()]
    return values, given_up


def _differ(old: Floats, new: Floats) -> Bools:
    """Row by row. Two failures agree."""
    either = np.isfinite(old).any(axis=1) | np.isfinite(new).any(axis=1)
    return np.asarray(either & ~_agree(old, new).all(axis=1))


def _agree(old: Floats, new: Floats) -> Bools:
    return np.isclose(old, new, rtol=_ROUNDING, atol=0, equal_nan=True)


def _in_words(run: int, old: Floats, new: Floats, names: tuple[str, ...]) -> str:
    """One run's two results, in words."""
    column = int(np.argmin(_agree(old, new)))
    which = f"output {repr(names[column]) if names else column + 1} of " if len(old) > 1 else ""
    return f"{which}run {run} was {old[column]:.15g}, and is now {new[column]:.15g}"
