"""Turning a study's loop with a runner."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

from hlsframework._errors import InputError
from hlsframework.contracts import Batch, Oracle
from hlsframework.engine.loop import Loop
from hlsframework.execution.progress import progress_bar
from hlsframework.execution.results import advice, is_external
from hlsframework.execution.runner import Runner
from hlsframework.execution.selection import local_threads, open_runner
from hlsframework.execution.signals import Terminated, orderly_termination
from hlsframework.fitting.blend.workers import fitting_workers
from hlsframework.runs.dispatch import waiting_batches
from hlsframework.runs.failures.breakdown import Watch
from hlsframework.runs.warnings import COPIED_GENERATOR
from hlsframework.surrogate.model import Surrogate


def drive(loop: Loop, *, n_jobs: Any, executor: Any, progress: bool | None) -> Surrogate:
    """Make the remaining runs and fit them. Whatever stops that, the finished runs are kept."""
    with orderly_termination():
        try:
            if (oracle := loop.setup.oracle) is None:
                raise InputError("There is no simulator to run. Give a function or an oracle.")
            bar = progress_bar(progress, done=loop.state.told, total=loop.setup.budget)
            with bar as shown, fitting_workers(local_threads(n_jobs), shown.say):
                with open_runner(oracle, n_jobs=n_jobs, executor=executor) as runner:
                    copied = runner.copies_generator and loop.advance()
                    try:
                        seeded = _make_runs(loop, oracle, runner, shown.advance)
                    finally:
                        loop.recorder.forget_working_values(oracle)
                return loop.surrogate(warnings=[COPIED_GENERATOR] * copied, seeded=seeded)
        except BaseException as error:
            if note := loop.recorder.after_stop(loop.state, error):
                error.add_note(note)
                if isinstance(error, Terminated):  # Python prints nothing for an exit
                    print(note, file=sys.stderr)
            raise


def _make_runs(loop: Loop, oracle: Oracle, runner: Runner, show: Callable[..., None]) -> bool:
    """Returns False if runs succeeded, and none of them used its seed or rng."""
    state, external = loop.state, is_external(oracle)
    declared = getattr(oracle, "n_outputs", None) if external else None
    if declared and state.layout and state.layout.proper.width != declared:
        loop.adopt_width(declared)
    watch, seeded = Watch(state, advice(oracle)), set()
    batches = _batches(loop, getattr(oracle, "batch_size", None))
    while True:
        while runner.has_room() and (batch := next(batches)) is not None:
            runner.submit(batch)
        if not runner.busy():
            break
        for result in runner.collect():
            results = loop.take(result.ids, result.outcome, program=external)
            if results.good.any():
                seeded.add(result.seeded)
            show(len(results), state.failed)
            watch.observe(results)
    if state.failed == state.told:
        raise watch.error(f"all {state.told:,} runs failed")
    return seeded != {False}


def _batches(loop: Loop, size: int | None) -> Iterator[Batch | None]:
    """Every call that is still to be made, and None whenever the next cannot be planned yet."""
    begun = 0
    while True:
        if begun == len(loop.state.tallies):
            loop.advance(early=True)
        if begun == len(loop.state.tallies):
            yield None
            continue
        if not (tally := loop.state.tallies[begun]).complete:
            yield from map(
                loop.batch, waiting_batches(tally, size, loop.state.curve_width(tally.plan))
            )
        begun += 1
