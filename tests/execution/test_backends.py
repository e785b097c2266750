"""Where joblib's configuration, `n_jobs` and an executor send the runs."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing

import joblib
import numpy as np
import pytest
from joblib.parallel import ParallelBackendBase

import hlsframework as hls
from hlsframework.execution.runner import ProcessRunner

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")

INPUTS = {"a": (0, 1)}
SMALL = {"budget": 48, "method": "hls-0", "basis": hls.Polynomial(1), "n_points": 6, "rng": 1}
FORK = multiprocessing.get_context("fork")


def noisy(seed, a):
    return a + np.random.default_rng(seed).normal()


def coefficients(simulate=noisy, **where):
    return hls.fit(hls.RunOracle(simulate), INPUTS, **SMALL, **where).coefficients


def every_run_gives(probe, **where):
    """The one number that `probe` gives in all the runs."""
    model = hls.fit(hls.RunOracle(lambda seed, a: float(probe())), INPUTS, **SMALL, **where)
    (value,) = np.unique(model.design.means)
    return value


def meeting(count):
    """A simulator whose runs succeed only if `count` of them are made at once."""
    barrier = threading.Barrier(count, timeout=10)
    return lambda seed, a: noisy(seed, a) + 0 * barrier.wait()


class PoolBackend(ParallelBackendBase):
    """A third party's backend, written from joblib's documentation."""

    supports_retrieve_callback = True
    calls = 0

    def effective_n_jobs(self, n_jobs):
        return n_jobs

    def configure(self, n_jobs=1, parallel=None, **options):
        self.pool, self.n_jobs = ThreadPoolExecutor(n_jobs), n_jobs
        return n_jobs

    def submit(self, func, callback=None):
        self.calls += 1
        future = self.pool.submit(func)
        future.add_done_callback(callback)
        return future

    apply_async = submit

    def retrieve_result_callback(self, future):
        return future.result()

    def terminate(self):
        self.pool.shutdown()


@pytest.mark.parametrize(
    ("configured", "given"), [(4, {}), (4, {"n_jobs": None}), (2, {"n_jobs": 4})]
)
def test_threading_backend_makes_that_many_runs_at_once(configured, given):
    with joblib.parallel_config(backend="threading", n_jobs=configured):
        threaded = coefficients(meeting(4), **given)
    assert np.array_equal(threaded, coefficients())


def test_one_job_is_this_thread_whatever_is_configured():
    with joblib.parallel_config(backend="threading", n_jobs=4):
        assert every_run_gives(threading.get_native_id, n_jobs=1) == threading.get_native_id()
    assert every_run_gives(os.getpid, n_jobs=None) == os.getpid()


def test_third_partys_backend_gets_every_run():
    with joblib.parallel_config(backend=(backend := PoolBackend()), n_jobs=3):
        theirs = coefficients()
    assert (backend.calls, backend.n_jobs) == (48, 3)
    assert np.array_equal(theirs, coefficients())


def test_backend_that_gives_its_results_together_gives_the_serial_model():
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        pooled = coefficients(lambda seed, a: a + np.random.default_rng(seed).normal())
    assert np.array_equal(pooled, coefficients())


@pytest.mark.skipif(joblib.__version__.startswith("1.4."), reason="its loky takes no initializer")
def test_loky_backend_keeps_its_options_and_a_crash_among_quick_runs_costs_one():
    doomed = hls.Study(INPUTS, **SMALL).ask().seeds[7]

    def simulate(seed, a):
        if seed == doomed:
            os._exit(3)
        return [float(os.environ[name]) for name in ("VECLIB_MAXIMUM_THREADS", "PREPARED")]

    prepare = {"initializer": lambda text: os.environ.update(PREPARED=text), "initargs": ("7",)}
    with joblib.parallel_config("loky", n_jobs=2, inner_max_num_threads=3, **prepare):
        model = hls.fit(hls.RunOracle(simulate), INPUTS, **SMALL)
    assert [failure.run for failure in model.report.failures] == [7]
    assert (model.design.means == [3, 7]).all()


@pytest.mark.parametrize("n_jobs", [-1, None])
def test_all_jobs_of_an_executor_are_its_own_workers_and_not_our_cores(n_jobs):
    with ThreadPoolExecutor(16) as pool:
        wide = coefficients(meeting(16), executor=pool, n_jobs=n_jobs)
    assert np.array_equal(wide, coefficients())


def test_worker_that_dies_while_idle_fails_no_run():
    batch = hls.Study(INPUTS, **SMALL).ask(1)
    with closing(ProcessRunner(hls.RunOracle(lambda seed, a: os.getpid()), 1)) as runner:

        def pid_of_a_run():
            runner.submit(batch)
            while not (results := list(runner.collect())):
                pass
            return results[0].outcome.values[0]

        os.kill(first := int(pid_of_a_run()), signal.SIGKILL)
        os.waitid(os.P_PID, first, os.WEXITED | os.WNOWAIT)
        assert pid_of_a_run() > 0


def test_workers_start_inside_a_daemon():
    def study():
        parent = os.getpid()
        os._exit(0 if every_run_gives(os.getppid, n_jobs=2) == parent else 2)

    daemon = FORK.Process(target=study, daemon=True)
    daemon.start()
    daemon.join()
    assert daemon.exitcode == 0


def test_forked_workers_do_not_inherit_our_handler_of_sigterm():
    """A broken pool ends its other workers with that signal, and waits for them."""
    with ProcessPoolExecutor(1, mp_context=FORK) as pool:
        assert every_run_gives(lambda: signal.getsignal(15) == signal.SIG_DFL, executor=pool)


def test_next_round_begins_while_a_trailing_run_is_out_and_the_model_is_the_same(tmp_path):
    options = {"budget": 20_000, "basis": hls.Polynomial(2), "n_points": 20, "rng": 0}
    options["decoder"] = "plain"
    last, next_begun = hls.Study(INPUTS, **options).ask().ids[-1], threading.Event()

    class Straggling:
        def run(self, batch):
            if batch.ids[0] > last:
                next_begun.set()
            if last in batch.ids and threading.current_thread() is not threading.main_thread():
                assert next_begun.wait(20)
                raise KeyboardInterrupt
            return batch.rng.normal(batch.points[:, 0])

    oracle, store = Straggling(), tmp_path / "runs.sqlite"
    with ThreadPoolExecutor(3) as pool, pytest.raises(KeyboardInterrupt):
        hls.fit(oracle, INPUTS, executor=pool, store=store, **options)
    resumed, serial = (hls.fit(oracle, INPUTS, store=each, **options) for each in (store, None))
    assert np.array_equal(resumed.coefficients, serial.coefficients)
