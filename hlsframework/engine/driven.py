"""A study that makes its own runs."""

import sys
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from hlsframework._errors import InputError
from hlsframework.contracts import Oracle, Outcome
from hlsframework.contracts.batch import failure
from hlsframework.engine.breakdown import Watch
from hlsframework.engine.dispatch import waiting_batches
from hlsframework.engine.doubts import COPIED_GENERATOR
from hlsframework.engine.journal import Journal, ScratchJournal
from hlsframework.engine.study import Study
from hlsframework.execution.calls import Result, advice
from hlsframework.execution.progress import progress_bar
from hlsframework.execution.runner import Runner, make_runner
from hlsframework.execution.signals import Terminated, orderly_termination
from hlsframework.surrogate.model import Surrogate


class DrivenStudy(Study):
    """Hands each round to a runner, and records the results as they come."""

    _CALLER = 4

    def run(self, *, n_jobs: Any, executor: Any, progress: bool | None) -> Surrogate:
        """Make the remaining runs and fit them. Whatever stops that, the finished runs are kept."""
        with orderly_termination():
            try:
                runner = make_runner(self._oracle, n_jobs=n_jobs, executor=executor)
                bar = progress_bar(progress, done=self.runs, total=self._setup.budget)
                with closing(runner), bar as advance:
                    self._run_rounds(runner, advance)
                return self.surrogate()
            except BaseException as error:
                interrupted = not isinstance(error, Exception)
                if note := self._journal.after_stop(self._ledger, interrupted=interrupted):
                    error.add_note(note)
                    if isinstance(error, Terminated):  # Python prints nothing for an exit
                        print(note, file=sys.stderr)
                raise

    @property
    def _oracle(self) -> Oracle:
        if self._setup.oracle is None:
            raise InputError("There is no simulator to run. Give a function or an oracle.")
        return self._setup.oracle

    def _open_journal(self, store: Any) -> Journal:
        return ScratchJournal() if store is None else super()._open_journal(store)

    def _finish(self) -> None:
        """The journal stays open, as the final fit may yet fail or be interrupted."""

    def _run_rounds(self, runner: Runner, advance: Callable[[int, int], None]) -> None:
        ledger, size = self._ledger, getattr(self._oracle, "batch_size", None)
        watch = Watch(ledger, advice(self._oracle))
        if runner.copies_generator and not self.done:
            self._warnings.append(COPIED_GENERATOR)
        while not self.done:
            for result in runner.run(map(self._batch, waiting_batches(ledger.tallies[-1], size))):
                before, outcome = ledger.failed, self._of_usual_width(result)
                reasons = {int(result.ids[row]): text for row, text in outcome.messages.items()}
                self._record(result.ids, outcome.values.reshape(len(result.ids), -1), reasons)
                if ledger.failed - before < len(result.ids):
                    self._seeded = self._seeded or result.seeded
                advance(len(result.ids), ledger.failed)
                watch.observe(result.ids, outcome, ledger.failed - before)
            if ledger.failed == ledger.told >= self._setup.budget:
                raise watch.error(f"all {ledger.told:,} runs failed")

    def _of_usual_width(self, result: Result) -> Outcome:
        """A program that gives too few numbers has had a fault; a function that does has a bug."""
        values, usual = result.outcome.values, self._ledger.n_outputs
        width = values.size // len(values)
        odd = usual not in (0, width) and np.isfinite(values).any()
        if odd and getattr(self._oracle, "external", False):
            return failure(len(values), f"got {width} outputs, but earlier runs gave {usual}")
        return result.outcome
