"""Which runner the arguments of `fit`, and an active ``joblib.parallel_config``, ask for."""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from numbers import Integral
from typing import Any

from hlsframework._errors import InputError
from hlsframework.contracts import Oracle
from hlsframework.execution.results import time_limit
from hlsframework.execution.runner import ProcessRunner, Runner, SerialRunner, cores


class _Unset(int):
    """The default of `n_jobs`. It is 1, but gives way to joblib's configuration as None does."""


UNSET_JOBS = _Unset(1)


@contextmanager
def open_runner(oracle: Oracle, *, n_jobs: Any, executor: Any) -> Iterator[Runner]:
    """It starts no process until it has a batch, and leaves none behind."""
    jobs = _checked_jobs(n_jobs)
    with ExitStack() as stack:
        if executor is not None:
            runner = _on_executor(oracle, executor, -1 if jobs in (None, 1) else jobs)
        elif jobs == 1 or "joblib" not in sys.modules:  # then nothing has been configured
            runner = _local(oracle, jobs or 1)
        else:
            runner = _as_configured(oracle, jobs, stack)
        yield stack.enter_context(closing(runner))


def local_threads(n_jobs: Any) -> int:
    """How many threads of this machine `n_jobs` allows for fitting."""
    if (jobs := _checked_jobs(n_jobs) or 1) == 1:
        return 1
    return min(jobs, cores()) if jobs > 0 else max(1, cores() + 1 + jobs)


def _checked_jobs(n_jobs: Any) -> Any:
    if n_jobs is None or isinstance(n_jobs, _Unset):
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(
            f"n_jobs must be a whole number of workers, or -1 for one per core, not {n_jobs!r}."
        )
    return int(n_jobs)


def _local(oracle: Oracle, n_jobs: int, **options: Any) -> Runner:
    workers = n_jobs if n_jobs > 0 else max(1, cores() + 1 + n_jobs)
    if workers == 1 and time_limit(oracle) is None:
        return SerialRunner(oracle)
    return ProcessRunner(oracle, workers, **options)


def _on_executor(oracle: Oracle, executor: Any, n_jobs: int) -> Runner:
    if _is_dask(executor):
        from hlsframework.execution.cluster import DaskRunner

        return DaskRunner(oracle, executor, n_jobs)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor must be a dask Client or a concurrent.futures.Executor, not "
            f"{executor!r}. For a scheduler's address, give dask.distributed.Client(address)."
        )
    from hlsframework.execution.executors import ExecutorRunner

    return ExecutorRunner(oracle, executor, n_jobs)


def _as_configured(oracle: Oracle, n_jobs: int | None, stack: ExitStack) -> Runner:
    """joblib's own kinds of worker are driven directly, and any other through `joblib.Parallel`.

    There one dead loky worker ends every call, a call that kills its dask workers hangs, and no
    call can be added while others are out.
    """
    from joblib.parallel import LokyBackend, ThreadingBackend, get_active_backend

    backend, configured = get_active_backend()
    if _is_dask(client := getattr(backend, "client", None)):
        from hlsframework.execution.cluster import DaskRunner

        stack.enter_context(backend.retrieval_context())  # in a task, it frees the task's thread
        return DaskRunner(oracle, client, -1, backend.submit_kwargs)  # joblib ignores n_jobs too
    jobs = n_jobs or _checked_jobs(configured) or getattr(backend, "default_n_jobs", 1)
    if type(backend) is LokyBackend:
        options = getattr(backend, "backend_kwargs", {})
        initializer = options.get("initializer")
        prepare = initializer and partial(initializer, *options.get("initargs", ()))
        return _local(oracle, jobs, threads=backend.inner_max_num_threads, prepare=prepare)
    if backend.nesting_level and configured is None:
        return _local(oracle, jobs)  # inside its own tasks joblib chose threads, not the user
    if (workers := backend.effective_n_jobs(jobs)) == 1:
        return _local(oracle, 1)
    if type(backend) is ThreadingBackend:
        threads = ThreadPoolExecutor(workers, thread_name_prefix="hls")
        stack.callback(threads.shutdown, wait=False)
        return _on_executor(oracle, threads, -1)
    from hlsframework.execution.backends import BackendRunner

    return BackendRunner(oracle, backend, jobs, workers)


def _is_dask(executor: Any) -> bool:
    """Without importing dask: if it is not loaded, nothing is one of its clients."""
    return isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ()))
