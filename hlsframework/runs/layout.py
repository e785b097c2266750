"""Which columns hold which output, and results put into those columns."""

from collections import Counter
from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.contracts.outcomes import default_names, places_of
from hlsframework.runs.gradients import without_derivatives
from hlsframework.runs.outputs import Output, length_of
from hlsframework.runs.results import Results

_PLAIN = Output()


@attrs.frozen(eq=False)
class Layout:
    """The `outputs` of a study in order, with a grid for each curve. `names` may be empty.

    Any derivatives come last, as optional outputs.
    """

    outputs: tuple[Output, ...]
    names: tuple[str, ...] = ()

    @classmethod
    def plain(cls, width: int) -> "Layout":
        return cls((_PLAIN,) * width)

    @cached_property
    def proper(self) -> "Layout":
        """Without the derivatives."""
        names = without_derivatives(self.names)
        return self if names == self.names else Layout(self.outputs[: len(names)], names)

    @cached_property
    def lengths(self) -> Ints:
        return np.array([length_of(output) for output in self.outputs], dtype=np.int64)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def width(self) -> int:
        return int(self.lengths.sum())

    @cached_property
    def spans(self) -> list[slice]:
        return list(map(slice, self.starts.tolist(), (self.starts + self.lengths).tolist()))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The name of each column's output."""
        pairs = zip(self.names, self.lengths.tolist(), strict=False)
        return tuple(name for name, length in pairs for _ in range(length))

    @cached_property
    def optional(self) -> Bools:
        return np.array([output.optional for output in self.outputs], dtype=bool)

    @property
    def has_curve(self) -> bool:
        return self.width > len(self.outputs)

    def label(self, output: int) -> str:
        return (self.names or default_names(len(self.outputs)))[output]

    def over_outputs(self, reduction: np.ufunc, table: np.ndarray) -> np.ndarray:
        """`table`, (..., columns), with each curve's columns reduced to one."""
        return reduction.reduceat(table, self.starts, axis=-1) if self.has_curve else table

    def judged(self, values: Floats) -> tuple[Floats, Counter[str]]:
        """A copy that is NaN in all of a failed run, and in all of an undefined curve.

        Also counts, by name, the runs that failed only because that output was NaN.
        """
        gaps = self.over_outputs(np.logical_or, np.isnan(values))
        needed, overflows = gaps & ~self.optional, np.isinf(values).any(axis=1)
        failed = needed.any(axis=1) | overflows
        blank = np.repeat(gaps | failed[:, None], self.lengths, axis=1)
        only_one = (needed.sum(axis=1) == 1) & ~overflows & ~gaps.all(axis=1)
        culprits = zip(self.names, needed[only_one].sum(axis=0).tolist(), strict=False)
        return np.where(blank, np.nan, values), +Counter(dict(culprits))

    def conformed(self, results: Results) -> tuple[Results, Counter[str]]:
        """`results` in these columns, and `judged`. Those that do not fit have failed."""
        reasons: dict[int, str] = {}
        if results.names == self.columns and results.values.shape[1] == self.width:
            if results.finite is None:
                return results, Counter()
            values = results.values
        elif results.names and self.names:
            values, reasons = self._matched(results)
        else:
            values = np.full((len(results), self.width), np.nan)
            reasons = dict.fromkeys(results.ids[results.good].tolist(), self._misfit(results))
        judged, culprits = self.judged(values)
        failed = np.isnan(judged).all(axis=1)
        if self.names:
            reasons = self._gaps_in_words(results.ids[failed], values[failed]) | reasons
        given = reasons | dict(results.messages)
        runs = results.ids[failed].tolist() if given else []
        messages = {run: given[run] for run in runs if run in given}
        return Results(results.ids, judged, messages, self.columns, gaps=True), culprits

    def _matched(self, results: Results) -> tuple[Floats, dict[int, str]]:
        """By name. An output that is not there is NaN, and one of another length fails its run."""
        values, places = np.full((len(results), self.width), np.nan), places_of(results.names)
        reasons: dict[int, str] = {}
        wrong = np.zeros(len(results), dtype=bool)
        for name, span, length in zip(self.names, self.spans, self.lengths, strict=True):
            own = results.values[:, places.get(name, [])]
            if own.shape[1] == length:
                values[:, span] = own
            elif (rows := ~np.isnan(own).all(axis=1)).any():
                reason = f"the output {name!r} has {own.shape[1]} values, not {length}"
                reasons |= dict.fromkeys(results.ids[rows].tolist(), reason)
                wrong |= rows
        values[wrong] = np.nan
        return values, reasons

    def _misfit(self, results: Results) -> str:
        if self.names:
            return f"got {results.values.shape[1]} values with no names, not {self.width}"
        others = "earlier" if results.ids[0] else "later"
        return f"got {results.values.shape[1]} outputs, but {others} runs gave {self.width}"

    def _gaps_in_words(self, ids: Ints, values: Floats) -> dict[int, str]:
        """For failed runs that gave some outputs, the first that is at fault."""
        finite = self.over_outputs(np.logical_and, np.isfinite(values))
        faults = (~finite & ~self.optional) | self.over_outputs(np.logical_or, np.isinf(values))
        rows = faults.any(axis=1) & finite.any(axis=1)
        texts = [f"the output {name!r} was missing, or not finite" for name in self.names]
        first = faults[rows].argmax(axis=1).tolist()
        return dict(zip(ids[rows].tolist(), map(texts.__getitem__, first), strict=True))


def optional_advice(culprits: Counter[str]) -> str:
    """What to do about runs that `Layout.judged` has counted."""
    if not culprits:
        return ""
    name, count = min(culprits.items(), key=lambda item: (-item[1], item[0]))
    return (
        f"In {count:,} of them only {name!r} was missing. If it may be undefined, declare "
        f"outputs={{{name!r}: hls.Output(optional=True)}}, and those runs count for the others."
    )
