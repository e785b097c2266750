"""Turning a study's loop with a runner."""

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
from hlsframework.engine.loop import Loop
from hlsframework.engine.run_warnings import COPIED_GENERATOR
from hlsframework.execution.progress import progress_bar
from hlsframework.execution.results import advice, is_external
from hlsframework.execution.runner import Runner
from hlsframework.execution.selection import make_runner
from hlsframework.execution.signals import Terminated, orderly_termination
from hlsframework.surrogate.model import Surrogate


def drive(loop: Loop, *, n_jobs: Any, executor: Any, progress: bool | None) -> Surrogate:
    """Make the remaining runs and fit them. Whatever stops that, the finished runs are kept."""
    with orderly_termination():
        try:
            if (oracle := loop.setup.oracle) is None:
                raise InputError("There is no simulator to run. Give a function or an oracle.")
            runner = make_runner(oracle, n_jobs=n_jobs, executor=executor)
            warnings = [COPIED_GENERATOR] if runner.copies_generator and loop.advance() else []
            bar = progress_bar(progress, done=loop.state.told, total=loop.setup.budget)
            with closing(runner), bar as show:
                seeded = _make_runs(loop, oracle, runner, show)
            return loop.surrogate(warnings=warnings, seeded=seeded)
        except BaseException as error:
            interrupted = not isinstance(error, Exception)
            if note := loop.recorder.after_stop(loop.state, interrupted=interrupted):
                error.add_note(note)
                if isinstance(error, Terminated):  # Python prints nothing for an exit
                    print(note, file=sys.stderr)
            raise


def _make_runs(loop: Loop, oracle: Oracle, runner: Runner, show: Callable[..., None]) -> bool:
    """Returns False if runs succeeded, and none of them used its seed or rng."""
    state, size = loop.state, getattr(oracle, "batch_size", None)
    watch, seeded = Watch(state, advice(oracle)), set()
    while loop.advance():
        for result in runner.run(map(loop.batch, waiting_batches(state.tallies[-1], size))):
            before, outcome = state.failed, result.outcome
            if is_external(oracle):
                outcome = _of_width(outcome, state.n_outputs)
            loop.record(result.ids, outcome.values, outcome.messages)
            if (failed := state.failed - before) < len(result.ids):
                seeded.add(result.seeded)
            show(len(result.ids), state.failed)
            watch.observe(result.ids, outcome, failed)
        if state.failed == state.told >= loop.setup.budget:
            raise watch.error(f"all {state.told:,} runs failed")
    return seeded != {False}


def _of_width(outcome: Outcome, usual: int) -> Outcome:
    """A program that gives too few numbers has had a fault; a function that does has a bug."""
    values = outcome.values
    width = values.size // len(values)
    if usual not in (0, width) and np.isfinite(values).any():
        return failure(len(values), f"got {width} outputs, but earlier runs gave {usual}")
    return outcome
