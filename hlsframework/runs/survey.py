"""What outputs a simulator has, from what was declared and what its runs gave.

The answer depends on the set of runs, and not on their order of arrival.
"""

import difflib
from collections import Counter
from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from hlsframework._text import counted
from hlsframework.contracts.outcomes import places_of
from hlsframework.runs.gradients import derivative_of, without_derivatives
from hlsframework.runs.layout import Layout
from hlsframework.runs.outputs import Declared, Output, declared_columns, length_of
from hlsframework.runs.results import Results

_MISSPELT = 0.8  # difflib's ratio, above which a name is taken for a slip of another


@attrs.define
class _Seen:
    """Of one name: its earliest (run, column), the runs that have it, and its defined lengths."""

    place: tuple[int, int]
    runs: int = 0
    lengths: Counter[int] = attrs.Factory(Counter)


@attrs.define
class Survey:
    """Counts of the runs that gave any number: `named` ones, and the others by their `widths`.

    `usual_names` belong to the columns of a plain array. Without them, `declared` names those.
    `width` is the count of outputs that a program is known to have, or 0.
    """

    declared: Declared = attrs.Factory(dict)
    usual_names: tuple[str, ...] = ()
    width: int = 0
    named: int = 0
    widths: Counter[int] = attrs.Factory(Counter)
    _seen: dict[str, _Seen] = attrs.field(factory=dict, init=False)

    @property
    def runs(self) -> int:
        return self.named + self.widths.total()

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The declared output of each column of a plain array."""
        return declared_columns(self.declared)

    def with_names(self, results: Results) -> Results:
        if results.names or not (self.usual_names or self.declared):
            return results
        names = self.usual_names or self.columns
        if len(names) != results.values.shape[1]:  # they may have been made without gradients
            names = without_derivatives(names)
        fits = len(names) == results.values.shape[1]
        return attrs.evolve(results, names=names) if fits else results

    def add(self, results: Results) -> None:
        if not results.names:
            if count := int(np.count_nonzero(results.good)):
                self.widths[results.values.shape[1]] += count
            return
        if not (count := int(np.count_nonzero(results.valued))):
            return
        self.named += count
        first = int(results.ids[np.argmax(results.valued)])
        for name, columns in places_of(results.names).items():
            seen = self._seen.setdefault(name, _Seen((first, columns[0])))
            seen.place, seen.runs = min(seen.place, (first, columns[0])), seen.runs + count
            finite = results.finite
            if defined := count if finite is None else int(finite[:, columns].any(axis=1).sum()):
                seen.lengths[len(columns)] += defined

    def agrees_with(self, layout: Layout | None) -> bool:
        if layout is None or not (lengths := self._lengths()):
            return (layout.width if layout and not layout.names else 0) == self._plain_width()
        return layout.names == tuple(lengths) and layout.lengths.tolist() == [*lengths.values()]

    def layout(self) -> Layout | None:
        """None until a run has given a number that is wanted."""
        if lengths := self._lengths():
            return Layout(tuple(map(self._output, lengths, lengths.values())), tuple(lengths))
        return Layout.plain(width) if (width := self._plain_width()) else None

    def rare_names(self) -> list[str]:
        """Those that had numbers, but are no output because most runs lack them."""
        kept = self._lengths().keys() | self.declared.keys()
        names = sorted(self._seen.keys() - kept - self._derivatives())
        return [name for name in names if self._seen[name].lengths]

    def complaint(self, results: Results, unread: Mapping[str, str]) -> str | None:
        """Why these results, `with_names`, cannot be what was declared.

        Once `outputs` is given, an entry that is `unread` matters only if it is declared.
        """
        for name, reason in unread.items():
            if not self.declared:
                return f"{reason} To pass it over, give outputs={{{name!r}: None}}."
            if self.declared.get(name):
                return reason
        if not results.valued.any():
            return None
        if not results.names:
            if not self.declared:
                return None
            wanted = len(self.usual_names or self.columns)
            return (
                f"A run gave {counted(results.values.shape[1], 'value')} with no names, but "
                f"outputs calls for {wanted:,}. For a plain array, declare every column in order; "
                "a curve takes as many as its grid has. To declare only some, return a dict."
            )
        places = places_of(without_derivatives(results.names))
        others = [name for name in places if name not in self.declared]
        for name, output in self.declared.items():
            if name in places:
                own = results.values[:, places[name]]
                gridded = output is not None and output.grid is not None
                if gridded and own.shape[1] != length_of(output) and not np.isnan(own).all():
                    return (
                        f"The output {name!r} has {counted(own.shape[1], 'value')}, but its grid "
                        f"has {length_of(output):,}. Give the grid one for each."
                    )
            elif output is not None and name not in self._seen:
                close = difflib.get_close_matches(name, others, 1, _MISSPELT)
                if close or not output.optional:
                    mend = f"Did you mean {close[0]!r}?" if close else "Use those names."
                    return f"outputs names {name!r}, but the results have {[*places][:20]}. {mend}"
        if all(self.declared.get(name, name) is None for name in [*places, *self.declared]):
            return "outputs leaves out every output. Keep at least one."
        return None

    def _plain_width(self) -> int:
        """The one that most runs have. A program that gives too few has had a fault."""
        if self.declared:
            return 0
        return self.width or max(self.widths, key=lambda n: (self.widths[n], n), default=0)

    def _lengths(self) -> dict[str, int]:
        """Of each output, in the order of the lowest run, or as declared if all of them are."""
        if not self.named or (not self.declared and self.named < self.widths.total()):
            return {}
        found = sorted(self._seen, key=lambda name: (self._seen[name].place, name))
        derivatives = self._derivatives()
        names = [name for name in found if name not in derivatives and self._is_wanted(name)]
        declared = [name for name, out in self.declared.items() if out and name not in derivatives]
        names = declared if set(names) <= set(declared) else [*dict.fromkeys(names + declared)]
        names += [name for name in found if (pair := derivative_of(name)) and pair[0] in names]
        return {name: self._length(name) for name in names}

    def _derivatives(self) -> set[str]:
        names = [*self._seen, *self.declared]
        return set(names).difference(without_derivatives(names))

    def _is_wanted(self, name: str) -> bool:
        if name in self.declared:
            return self.declared[name] is not None
        seen = self._seen[name]
        return 2 * seen.runs >= self.named and bool(seen.lengths or not self.declared)

    def _length(self, name: str) -> int:
        if (length := length_of(self.declared.get(name))) > 1 or name not in self._seen:
            return length
        votes = self._seen[name].lengths
        return max(votes, key=lambda n: (votes[n], n), default=1)

    def _output(self, name: str, length: int) -> Output:
        is_derivative = derivative_of(name) and name in self._derivatives()
        output = Output(optional=True) if is_derivative else self.declared.get(name) or Output()
        return output if length == length_of(output) else attrs.evolve(output, grid=range(length))
