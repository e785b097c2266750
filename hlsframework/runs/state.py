"""Everything that has happened in a study."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import InputError
from hlsframework.runs.gradients import without_derivatives
from hlsframework.runs.layout import Layout
from hlsframework.runs.moments import Moments, Observations
from hlsframework.runs.outputs import MAX_WIDTH, check_output_count, check_room
from hlsframework.runs.results import NOT_FINITE, Results
from hlsframework.runs.rounds import Round
from hlsframework.runs.single_runs import RunSample
from hlsframework.runs.survey import Survey
from hlsframework.runs.tally import Tally
from hlsframework.runs.totals import Totals, common_units

MAX_FAILURES_KEPT = 1000
_PARTICULARS = re.compile(r"\(see .*|-?\d*\.\d+(e[-+]?\d+)?|\d{4,}")


def commonest_causes(messages: Iterable[str]) -> list[tuple[str, int]]:
    """An example and the count of each cause of failure, whatever its run's numbers and folder."""
    examples: dict[str, str] = {}
    causes = (examples.setdefault(_PARTICULARS.sub("", text), text) for text in messages)
    return Counter(causes).most_common()


@attrs.define
class StudyState:
    """The rounds so far, with their results. Each next round is a function of this alone.

    `messages` has the reason for each of the earliest failed runs, by run number.
    `culprits` counts, by name, the runs that failed only because that output was missing.
    `layout` has the outputs as they were tallied, and `survey` what all the runs say of them.
    `sample` holds some of the runs' own values, which the tallies reduce to moments.
    """

    tallies: list[Tally] = attrs.Factory(list)
    survey: Survey = attrs.Factory(Survey)
    layout: Layout | None = None
    failed: int = 0
    messages: dict[int, str] = attrs.Factory(dict)
    culprits: Counter[str] = attrs.Factory(Counter)
    sample: RunSample = attrs.Factory(RunSample)

    @property
    def width(self) -> int:
        """The values of one run, or 0 while none has shown how many."""
        return self.layout.width if self.layout else 0

    @property
    def stale(self) -> bool:
        """Whether the runs must be tallied again, as later ones have shown other outputs."""
        return not self.survey.agrees_with(self.layout)

    @property
    def main_tallies(self) -> list[Tally]:
        return [tally for tally in self.tallies if not tally.plan.pilot]

    @property
    def last(self) -> Round | None:
        return self.tallies[-1].plan if self.tallies else None

    @property
    def planned(self) -> int:
        return self.last.stop if self.last else 0

    @property
    def told(self) -> int:
        return sum(tally.told for tally in self.tallies)

    @property
    def waiting(self) -> bool:
        """Whether any runs are still out."""
        return self.told < self.planned

    @property
    def settled(self) -> bool:
        """Whether all that the next round is planned from is in: all but a last trailing round."""
        needed = self.tallies[:-1] if self.last and self.last.trailing else self.tallies
        return all(tally.complete for tally in needed)

    def for_planning(self) -> "StudyState":
        """As if no run of a last trailing round had come back, however many have."""
        if self.last is None or not self.last.trailing:
            return self
        *earlier, trailing = self.tallies
        messages = {run: text for run, text in self.messages.items() if run < self.last.start}
        tallies, failed = [*earlier, Tally(self.last, self.width)], self.failed - trailing.failed
        return attrs.evolve(self, tallies=tallies, failed=failed, messages=messages)

    def is_followed_by(self, plan: Round) -> bool:
        """Whether `plan` can be the next round."""
        if (last := self.last) is None:
            return plan.start == 0 and not plan.trailing
        in_turn = not last.trailing if plan.trailing else self.settled
        extends = np.array_equal(plan.points[: len(last.points)], last.points)
        return in_turn and extends and plan.start == last.stop

    def begin(self, plan: Round) -> None:
        self.tallies.append(Tally(plan, self.width))

    def become(self, other: "StudyState") -> None:
        """Take on the state that a store gives after its results were rewritten."""
        for field in attrs.fields(StudyState):
            setattr(self, field.name, getattr(other, field.name))

    def curve_width(self, plan: Round) -> int:
        """The values of a run that has a curve, as far as is surely known before `plan`; else 1."""
        columns = self.survey.columns
        is_first = plan.start == 0 or (plan.trailing and plan is self.tallies[1].plan)
        if self.layout and self.layout.has_curve and not is_first:
            return self.layout.width
        return len(columns) if len(columns) > len(self.survey.declared) else 1

    def record(self, results: Results) -> tuple[Results, Results]:
        """Take results for increasing ids. Returns the new ones: as given, and `conformed`."""
        self.check(results)
        new = np.concatenate(
            [t.unseen(results.ids[rows]) for t, rows in self.by_round(results.ids)]
        )
        given = results if new.all() else results[new]
        self.survey.add(named := self.survey.with_names(given))
        if self.layout is None and (layout := self.survey.layout()):
            self.layout = layout
            for tally in self.tallies:
                tally.widen(layout.width)
        results, culprits = self._judged(named)
        ids, values, good = results.ids, results.values, results.good
        failed = ids[:0] if results.finite is None else ids[~good]
        for tally, rows in self.by_round(ids):
            tally.add(ids[rows], values[rows])
        for tally, rows in self.by_round(failed):
            tally.failed += len(failed[rows])
        self.sample.add(ids, values, self.planned)
        self.culprits.update(culprits)
        self.failed += len(failed)
        for run in failed[:MAX_FAILURES_KEPT].tolist():
            self.messages[run] = results.messages.get(run, NOT_FINITE)
        if len(self.messages) > MAX_FAILURES_KEPT:
            self.messages = dict(sorted(self.messages.items())[:MAX_FAILURES_KEPT])
        return given, results

    def check(self, results: Results) -> None:
        """Refuse results, for increasing ids, that are not of this study."""
        ids, width = results.ids, results.values.shape[1]
        if ids[0] < 0 or ids[-1] >= self.planned:
            raise InputError(
                f"Run {ids[0] if ids[0] < 0 else ids[-1]} was never asked for. The runs so far "
                f"are numbered 0 to {self.planned - 1}."
            )
        if not width:
            raise InputError("A run gave 0 outputs. It must give at least one.")
        # An array that does not fit what was declared is kept, as it may once that is mended.
        if results.names or not self.survey.declared or width > MAX_WIDTH:
            check_output_count(results.names, width)

    def complaint(self, results: Results, unread: Mapping[str, str]) -> str | None:
        """Why `results`, while no run has succeeded, cannot be what was declared."""
        if self.told > self.failed:
            return None
        return self.survey.complaint(self.survey.with_names(results), unread)

    def check_width(self, results: Results) -> None:
        """Only names can match a run to earlier ones with another count of values."""
        width, layout = (
            len(without_derivatives(results.names)) or results.values.shape[1],
            self.layout,
        )
        if layout is None or (layout.names and self.survey.with_names(results).names):
            return
        if (layout.names or width != layout.width) and results.good.any():
            raise InputError(
                f"A run gave {width} outputs, but earlier runs gave {layout.width}"
                f"{', with names' * bool(layout.names)}. Return the same values from every run."
            )

    def check_room(self) -> None:
        if self.layout and self.layout.has_curve:
            check_room(len(self.tallies[-1].plan.points), self.layout.width)

    def conformed(self, results: Results) -> Results:
        """`results` as they count: in the study's columns, and all NaN where a run has failed."""
        return self._judged(self.survey.with_names(results))[0]

    def _judged(self, results: Results) -> tuple[Results, Counter[str]]:
        if self.layout:
            return self.layout.conformed(results)
        reasons = dict.fromkeys(results.ids[results.good].tolist(), "it lacks the declared outputs")
        failures = np.full((len(results), 1), np.nan)
        return Results(results.ids, failures, reasons | dict(results.messages)), Counter()

    def by_round(self, ids: Ints) -> Iterator[tuple[Tally, slice]]:
        """Each round that the increasing `ids` touch, and which of them are its own."""
        for tally in self.tallies if len(ids) else ():
            start, stop = tally.plan.start, tally.plan.stop
            if start <= ids[0] and ids[-1] < stop:
                yield tally, slice(None)
            elif start <= ids[-1] and ids[0] < stop:
                low, high = np.searchsorted(ids, [start, stop])
                yield from [(tally, slice(low, high))] if high > low else ()

    def points_of(self, ids: Ints) -> Floats:
        """A new array of the points of the runs `ids`, which are increasing."""
        parts = [tally.plan.points_of(ids[rows]) for tally, rows in self.by_round(ids)]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([self.tallies[-1].plan.points[:0], *parts])

    def sobol_places(self, ids: Ints) -> tuple[Ints, Ints] | None:
        """For increasing `ids`, each run's Sobol sequence and its position there, if any has one.

        An independent run among them is the first of a sequence of its own.
        """
        rounds = [(tally.plan, rows) for tally, rows in self.by_round(ids) if tally.plan.sobol]
        if not rounds:
            return None
        sequences, positions = -1 - ids, np.zeros_like(ids)
        for plan, rows in rounds:
            earlier = self.sobol_counts([t for t in self.tallies if t.plan.start < plan.start])
            sequences[rows] = groups = plan.groups_of(ids[rows])
            positions[rows] = ids[rows] - plan.edges[groups] + earlier.ravel()[groups]
        return sequences, positions

    def sobol_counts(self, tallies: list[Tally]) -> Ints:
        """The Sobol draws that those rounds have planned, in each fold of every point so far."""
        counts = np.zeros_like(self.tallies[-1].plan.sizes)
        for plan in (tally.plan for tally in tallies if tally.plan.sobol):
            counts[: len(plan.sizes)] += plan.sizes
        return counts

    def absurd(self) -> dict[int, float]:
        """By run, the results that are left out for their size, though they have not failed."""
        return {run: value for tally in self.tallies for run, value in tally.absurd().items()}

    def single_runs(self) -> tuple[Ints, Ints, Floats, float]:
        """Of the sampled runs that count: numbers, rows among the points, values, and chance."""
        sample = self.sample
        sample.resize(self.planned, max(1, self.width))
        kept = np.isfinite(sample.values).any(axis=1) & ~np.isin(sample.ids, list(self.absurd()))
        ids = sample.ids[kept]
        places = [tally.plan.places(ids[rows]) for tally, rows in self.by_round(ids)]
        values = sample.values[kept, : self.layout and self.layout.proper.width]
        return ids, np.concatenate([ids[:0], *places]), values, sample.chance

    def counts(self, tallies: list[Tally]) -> Ints:
        """The successful runs of those rounds, in each fold of every point so far."""
        counts = np.zeros(self.tallies[-1].plan.sizes.size, dtype=np.int64)
        for groups, totals in chain.from_iterable(tally.reduced() for tally in tallies):
            counts[groups] += totals.count
        return counts.reshape(-1, 2)

    def moments(self, tallies: list[Tally]) -> Moments:
        """Of the successful runs of those rounds, at every point so far, in units of their own."""
        data = self._observed(tallies, [])
        return data.moments.of_columns(slice(data.width))

    def attempts(self) -> tuple[Ints, Ints]:
        """How many runs have been told at each point so far, and how many of them succeeded."""
        made = np.zeros(len(self.tallies[-1].plan.points), dtype=np.int64)
        for tally in self.tallies:
            plan = tally.plan
            made[: len(plan.points)] += plan.sizes.sum(axis=1)
            for start in range(plan.start, plan.start if tally.complete else plan.stop, 2**20):
                untold = tally.waiting(start, min(start + 2**20, plan.stop))
                made -= np.bincount(plan.places(untold), minlength=len(made))
        return made, self.counts(self.tallies).sum(axis=1)

    def observations(self, *, apart: bool = True) -> Observations:
        """At every point so far, also those with no successful run. The pilot is kept `apart`."""
        if not apart:
            return self._observed(self.tallies, [])
        return self._observed(self.main_tallies, [t for t in self.tallies if t.plan.pilot])

    def _observed(self, main: list[Tally], pilots: list[Tally]) -> Observations:
        last, layout = self.tallies[-1].plan, self.layout or Layout.plain(1)
        totals = [self._totals(each, layout) for each in ([main, pilots] if pilots else [main])]
        units = common_units(totals, layout)
        moments, defined = totals[0].into_moments(layout, units)
        pilot, pilot_defined = totals[1].into_moments(layout, units) if pilots else (None, None)
        data = Observations(
            last.points, last.weights, moments, pilot, layout, units, defined, pilot_defined
        )
        sobol = self.sobol_counts([tally for tally in main if tally.told])
        return attrs.evolve(data, sobol=sobol) if sobol.any() else data

    def _totals(self, tallies: list[Tally], layout: Layout) -> Totals:
        total = Totals.empty(self.tallies[-1].plan.sizes.size, layout)
        for groups, totals in chain.from_iterable(tally.reduced() for tally in tallies):
            total.absorb(groups, totals)
        return total
