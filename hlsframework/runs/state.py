"""Everything that has happened in a study."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework._errors import InputError
from hlsframework.runs.moments import Moments, Observations
from hlsframework.runs.rounds import Round, Tally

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
    """

    tallies: list[Tally] = attrs.Factory(list)
    n_outputs: int = 0
    failed: int = 0
    messages: dict[int, str] = attrs.Factory(dict)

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
        """Whether runs of the last round are still out."""
        return self.told < self.planned

    def begin(self, plan: Round) -> None:
        self.tallies.append(Tally(plan))

    def record(self, ids: Ints, values: Floats, messages: Mapping[int, str]) -> Bools:
        """Take results, (k, outputs), for increasing `ids`. Returns which were new.

        `messages` is keyed by run number.
        """
        if ids[0] < 0 or ids[-1] >= self.planned:
            raise InputError(
                f"Run {ids[0] if ids[0] < 0 else ids[-1]} was never asked for. The runs so far "
                f"are numbered 0 to {self.planned - 1}."
            )
        finite = np.isfinite(values)
        bad = np.zeros(len(ids), dtype=bool) if finite.all() else ~finite.all(axis=1)
        if bad.all():
            values = np.full((len(ids), max(1, self.n_outputs)), np.nan)
        else:
            self._fix_outputs(values.shape[1])
        new = np.zeros(len(ids), dtype=bool)
        current = int(np.searchsorted(ids, self.tallies[-1].plan.start))
        if current < len(ids):  # earlier rounds are complete
            new[current:] = self.tallies[-1].add(ids[current:], values[current:])
        failed = ids[new & bad]
        self.failed += len(failed)
        for run in failed[:MAX_FAILURES_KEPT].tolist():
            self.messages[run] = messages.get(run, NOT_FINITE)
        if len(self.messages) > MAX_FAILURES_KEPT:
            self.messages = dict(sorted(self.messages.items())[:MAX_FAILURES_KEPT])
        return new

    def points_of(self, ids: Ints) -> Floats:
        """A new array of the points of the runs `ids`, which are increasing and of one round."""
        plans = (tally.plan for tally in reversed(self.tallies))
        return next(plan for plan in plans if not len(ids) or ids[0] >= plan.start).points_of(ids)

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

    def _fix_outputs(self, width: int) -> None:
        if not 1 <= width <= MAX_OUTPUTS:
            raise InputError(f"A run gave {width} outputs. It must give 1 to {MAX_OUTPUTS}.")
        if self.n_outputs not in (0, width):
            raise InputError(
                f"A run gave {width} outputs, but earlier runs gave {self.n_outputs}. Return the "
                "same number of values from every run."
            )
        self.n_outputs = width
