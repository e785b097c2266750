"""Everything that has happened in a study."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework._errors import InputError
from hlsframework.runs.moments import Moments, Observations
from hlsframework.runs.rounds import Results, Round, Tally
from hlsframework.runs.single_runs import RunSample

MAX_FAILURES_KEPT = 1000
MAX_OUTPUTS = 1000
NOT_FINITE = "the result was not a finite number"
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
    `other_widths` counts, by their number of outputs, runs that failed only for that number.
    `sample` holds some of the runs' own values, which the tallies reduce to moments.
    """

    tallies: list[Tally] = attrs.Factory(list)
    n_outputs: int = 0
    failed: int = 0
    messages: dict[int, str] = attrs.Factory(dict)
    other_widths: Counter[int] = attrs.Factory(Counter)
    sample: RunSample = attrs.Factory(RunSample)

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
        tallies, failed = [*earlier, Tally(self.last)], self.failed - trailing.failed
        return attrs.evolve(self, tallies=tallies, failed=failed, messages=messages)

    def is_followed_by(self, plan: Round) -> bool:
        """Whether `plan` can be the next round."""
        if (last := self.last) is None:
            return plan.start == 0 and not plan.trailing
        in_turn = not last.trailing if plan.trailing else self.settled
        extends = np.array_equal(plan.points[: len(last.points)], last.points)
        return in_turn and extends and plan.start == last.stop

    def begin(self, plan: Round) -> None:
        self.tallies.append(Tally(plan))

    def become(self, other: "StudyState") -> None:
        """Take on the state that a store gives after its results were rewritten."""
        for field in attrs.fields(StudyState):
            setattr(self, field.name, getattr(other, field.name))

    def record(self, results: Results) -> Bools:
        """Take results for increasing ids. Returns which were new."""
        ids, values = results.ids, results.values
        self.check(results)
        if results.good.any():
            self.n_outputs = values.shape[1]
        else:
            values = np.full((len(ids), max(1, self.n_outputs)), np.nan)
        new = np.zeros(len(ids), dtype=bool)
        for tally, rows in self.by_round(ids):
            new[rows] = tally.add(ids[rows], values[rows])
            tally.failed += int(np.count_nonzero(new[rows] & ~results.good[rows]))
        fresh = slice(None) if new.all() else new
        self.sample.add(ids[fresh], values[fresh], self.planned)
        failed = ids[new & ~results.good]
        self.failed += len(failed)
        for run in failed[:MAX_FAILURES_KEPT].tolist():
            self.messages[run] = results.messages.get(run, NOT_FINITE)
        if len(self.messages) > MAX_FAILURES_KEPT:
            self.messages = dict(sorted(self.messages.items())[:MAX_FAILURES_KEPT])
        return new

    def check(self, results: Results) -> None:
        """Refuse results, for increasing ids, that are not of this study."""
        ids, width = results.ids, results.values.shape[1]
        if ids[0] < 0 or ids[-1] >= self.planned:
            raise InputError(
                f"Run {ids[0] if ids[0] < 0 else ids[-1]} was never asked for. The runs so far "
                f"are numbered 0 to {self.planned - 1}."
            )
        if not 1 <= width <= MAX_OUTPUTS:
            raise InputError(f"A run gave {width} outputs. It must give 1 to {MAX_OUTPUTS}.")
        if self.n_outputs not in (0, width) and results.good.any():
            raise InputError(
                f"A run gave {width} outputs, but earlier runs gave {self.n_outputs}. Return the "
                "same number of values from every run."
            )

    def of_usual_width(self, results: Results) -> Results:
        """`results`, or failures in their place if they have another count of outputs."""
        width = results.values.shape[1]
        if self.n_outputs in (0, width) or not results.good.any():
            return results
        self.other_widths[width] += int(np.count_nonzero(results.good))
        others = "earlier" if results.ids[0] else "later"
        reason = f"got {width} outputs, but {others} runs gave {self.n_outputs}"
        messages = dict.fromkeys(results.ids.tolist(), reason) | dict(results.messages)
        return Results(results.ids, np.full((len(results), 1), np.nan), messages)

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

    def absurd(self) -> dict[int, float]:
        """By run, the results that are left out for their size, though they have not failed."""
        return {run: value for tally in self.tallies for run, value in tally.absurd().items()}

    def single_runs(self) -> tuple[Ints, Floats, float]:
        """Of the sampled runs that count: their rows among the points, values, and chance."""
        sample = self.sample
        sample.resize(self.planned, max(1, self.n_outputs))
        kept = np.isfinite(sample.values).all(axis=1) & ~np.isin(sample.ids, list(self.absurd()))
        ids = sample.ids[kept]
        places = [tally.plan.places(ids[rows]) for tally, rows in self.by_round(ids)]
        return np.concatenate([ids[:0], *places]), sample.values[kept], sample.chance

    def moments(self, tallies: list[Tally]) -> Moments:
        """Of the successful runs of those rounds, at every point so far."""
        total = Moments.empty(self.tallies[-1].plan.sizes.shape, max(1, self.n_outputs))
        for tally in tallies:
            tally.add_to(total)
        return total

    def attempts(self) -> tuple[Ints, Ints]:
        """How many runs have been told at each point so far, and how many of them succeeded."""
        made = np.zeros(len(self.tallies[-1].plan.points), dtype=np.int64)
        for tally in self.tallies:
            plan = tally.plan
            made[: len(plan.points)] += plan.sizes.sum(axis=1)
            for start in range(plan.start, plan.start if tally.complete else plan.stop, 2**20):
                untold = tally.waiting(start, min(start + 2**20, plan.stop))
                made -= np.bincount(plan.places(untold), minlength=len(made))
        return made, self.moments(self.tallies).count.sum(axis=1)

    def observations(self) -> Observations:
        """At every point so far, also those with no successful run."""
        pilots = [tally for tally in self.tallies if tally.plan.pilot]
        main = self.moments([tally for tally in self.tallies if not tally.plan.pilot])
        last = self.tallies[-1].plan
        return Observations(
            last.points, last.weights, main, self.moments(pilots) if pilots else None
        )
