"""Which runner the arguments of `fit` ask for."""

from numbers import Integral
from typing import Any

from hlsframework._errors import InputError
from hlsframework.contracts import Oracle
from hlsframework.execution.results import time_limit
from hlsframework.execution.runner import ProcessRunner, Runner, SerialRunner, cores


def make_runner(oracle: Oracle, *, n_jobs: Any, executor: Any) -> Runner:
    """The runner that `fit`'s arguments ask for. It starts no process until it has a batch."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(
            f"n_jobs must be a whole number of workers, or -1 for one per core, not {n_jobs!r}."
        )
    workers = int(n_jobs) if int(n_jobs) > 0 else max(1, cores() + 1 + int(n_jobs))
    if executor is not None:
        from hlsframework.execution.executors import ExecutorRunner

        return ExecutorRunner(oracle, executor, None if n_jobs == 1 else workers)
    if workers == 1 and time_limit(oracle) is None:
        return SerialRunner(oracle)
    return ProcessRunner(oracle, workers)
