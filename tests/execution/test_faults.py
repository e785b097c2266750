import os
import re
import shutil
import signal
import sqlite3
import subprocess
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from multiprocessing import get_context

import numpy as np
import pytest

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")

INPUTS = {"a": (0, 1)}
SMALL = {"budget": 24, "method": "hls-0", "basis": hls.Polynomial(1), "n_points": 6, "rng": 1}
DOOMED = int(hls.Study(INPUTS, **SMALL).ask().seeds[7])


def line(fault=None):
    """A one-run function that meets `fault` in the run with the seed DOOMED."""

    def simulate(seed, a):
        if fault and seed == DOOMED:
            fault()
        return a + np.random.default_rng(seed).normal(0, 0.1)

    return simulate


def assert_only_doomed_failed(model, message):
    (failure,) = model.report.failures
    assert (model.report.runs, model.design.counts.sum()) == (24, 23)
    assert (failure.run, failure.seed, list(failure.inputs)) == (7, DOOMED, ["a"])
    assert re.search(message, failure.message)


def test_workers_and_threads_give_the_serial_model():
    def simulate(x, rng):
        return np.column_stack([x[:, 0], x[:, 0] ** 2]) + rng.normal(size=(len(x), 2))

    options = {"budget": 3000, "basis": hls.Polynomial(3), "decoder": "plain", "rng": 5}
    serial = hls.fit(simulate, INPUTS, **options).coefficients
    assert np.array_equal(hls.fit(simulate, INPUTS, n_jobs=2, **options).coefficients, serial)
    with ThreadPoolExecutor(3) as threads:
        threaded = hls.fit(simulate, INPUTS, executor=threads, **options)
    assert np.array_equal(threaded.coefficients, serial)


@pytest.mark.parametrize(("n_jobs", "threads"), [(1, False), (2, False), (1, True)])
def test_function_that_hangs_costs_one_run_and_leaves_no_process(
    n_jobs, threads, tmp_path, assert_gone
):
    def hang():
        child = subprocess.Popen(["sleep", "60"], start_new_session=True)
        (tmp_path / "pids").write_text(f"{os.getpid()} {child.pid}")
        time.sleep(60)

    with ThreadPoolExecutor(1) as pool:
        where = {"executor": pool} if threads else {"n_jobs": n_jobs}
        model = hls.fit(hls.RunOracle(line(hang), timeout=1), INPUTS, **SMALL, **where)
    assert_only_doomed_failed(model, "timed out after 1 s")
    assert_gone(tmp_path / "pids")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_script_that_hangs_costs_one_run_and_leaves_no_process(n_jobs, tmp_path, assert_gone):
    (tmp_path / "sim.sh").write_text(
        f'if [ "$2" = {DOOMED} ]; then\n'
        '  (sleep 60 & echo $! >> "$3/pids")\n'  # an orphan, which no tree shows
        '  sleep 60 & echo $$ $! >> "$3/pids"; echo stuck >&2; wait\n'
        'fi\necho "$1"\n'
    )
    command = ["sh", "sim.sh", "{a}", "{seed}", "{folder}"]
    oracle = hls.CommandOracle(command, folder=tmp_path, timeout=1)
    model = hls.fit(oracle, INPUTS, n_jobs=n_jobs, **SMALL)
    assert_only_doomed_failed(model, "timed out after 1 s; stderr: stuck")
    assert_gone(tmp_path / "pids")


def test_import_of_a_named_function_does_not_count_towards_the_timeout(tmp_path):
    (tmp_path / "heavy.py").write_text(
        f"import os, time\nif os.getpid() != {os.getpid()}: time.sleep(1.1)\n"
        "def simulate(seed, a): return a + seed % 3"
    )
    oracle = hls.RunOracle(f"{tmp_path / 'heavy.py'}:simulate", timeout=1)
    assert hls.fit(oracle, INPUTS, **SMALL).report.failed == 0


def test_run_that_kills_its_worker_is_named_and_its_child_is_ended(tmp_path, assert_gone):
    def crash():
        (tmp_path / "pids").write_text(str(subprocess.Popen(["sleep", "60"]).pid))
        os.kill(os.getpid(), signal.SIGKILL)

    model = hls.fit(hls.RunOracle(line(crash)), INPUTS, n_jobs=2, **SMALL)
    assert_only_doomed_failed(model, "worker process was killed by SIGKILL")
    assert_gone(tmp_path / "pids")


def test_study_outlives_a_broken_process_pool():
    oracle = hls.RunOracle(line(lambda: os._exit(3)))
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        model = hls.fit(oracle, INPUTS, executor=pool, **SMALL)
    assert_only_doomed_failed(model, "exited with status 3")


@pytest.mark.parametrize("error", [ZeroDivisionError("no queue"), SystemExit("no queue")])
def test_exception_is_recorded_with_its_place(error):
    def fail():
        raise error

    model = hls.fit(hls.RunOracle(line(fail)), INPUTS, **SMALL)
    assert_only_doomed_failed(model, r"no queue \(test_faults.py, line \d+\)")


def test_closure_that_cannot_be_pickled_is_refused_with_a_remedy_that_works():
    lock, calls = threading.Lock(), []

    def simulate(x, rng):
        with lock:
            calls.append(len(x))
        return rng.normal(size=len(x))

    with pytest.raises(hls.SimulatorError, match=r"cannot be pickled.*n_jobs=1"):
        hls.fit(simulate, INPUTS, n_jobs=2, **SMALL)
    assert not calls
    assert hls.fit(simulate, INPUTS, n_jobs=1, **SMALL).report.runs == sum(calls) == 24


def test_captured_generator_on_two_workers_draws_a_warning():
    own = np.random.default_rng(0)
    oracle = hls.RunOracle(lambda seed, a: a + own.normal())
    with pytest.warns(hls.HLSWarning, match="identical replicates"):
        hls.fit(oracle, INPUTS, n_jobs=2, **SMALL)


@pytest.mark.parametrize("where", [{"n_jobs": 0}, {"n_jobs": 1.5}, {"executor": "cluster"}])
def test_bad_choice_of_workers_is_refused(where):
    with pytest.raises(hls.InputError, match=next(iter(where))):
        hls.fit(hls.RunOracle(line()), INPUTS, **SMALL, **where)


STALLING = """
import concurrent.futures, signal, hlsframework as hls
signal.signal(signal.SIGINT, signal.default_int_handler)
oracle = hls.CommandOracle(["sh", "sim.sh", "{{a}}", "{{folder}}"])
sampler = dict(name="exact", draws="independent")  # which spares the import of scipy.stats
study = dict(budget=24, method="hls-0", basis=hls.Polynomial(1), sampler=sampler)
hls.fit(oracle, {{"a": (0, 1)}}, {where}, **study)
"""
STALLS_AFTER_TEN = """
if [ -e "$2/stall" ] && [ "$(wc -l < "$2/log")" -ge 10 ]; then
  sleep 60 & echo $$ $! >> "$2/pids"; wait
fi
echo run >> "$2/log"; echo "$1"
"""


@pytest.mark.parametrize(
    ("number", "where", "workers"),
    [
        (signal.SIGINT, "n_jobs=2", 2),
        (signal.SIGTERM, "n_jobs=1", 1),
        (signal.SIGTERM, "executor=concurrent.futures.ThreadPoolExecutor(2)", 2),
    ],
)
def test_signal_leaves_no_process_and_keeps_the_runs_of_a_study_with_no_store(
    number, where, workers, tmp_path, script, until, assert_gone
):
    (tmp_path / "sim.sh").write_text(STALLS_AFTER_TEN)
    pids, log = tmp_path / "pids", tmp_path / "log"
    for path in (pids, log, tmp_path / "stall"):
        path.touch()
    driver = script(STALLING.format(where=where))
    until(lambda: len(pids.read_text().splitlines()) == workers)
    time.sleep(0.2)
    driver.send_signal(number)
    said = driver.communicate(timeout=30)[1]
    assert driver.returncode != 0
    assert_gone(pids)

    (tmp_path / "stall").unlink()
    store = re.search(r"store='(.*)'", said)[1]
    oracle = hls.CommandOracle(["sh", "sim.sh", "{a}", "{folder}"], folder=tmp_path)
    model = hls.fit(oracle, INPUTS, budget=24, method="hls-0", basis=hls.Polynomial(1), store=store)
    assert (model.report.runs, model.report.failed) == (24, 0)
    assert len(log.read_text().splitlines()) == 24


@pytest.mark.skipif(not shutil.which("setsid"), reason="needs setsid")
def test_run_that_a_scheduler_ends_just_before_the_driver_is_not_a_failure(tmp_path, script):
    (tmp_path / "sim.sh").write_text(
        'setsid sh -c "touch left; sleep 0.1; kill $PPID" &\n'
        "until [ -e left ]; do sleep 0.01; done; kill $$"
    )
    assert script(STALLING.format(where="store='runs.sqlite'")).wait(120) == 128 + signal.SIGTERM
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as store:
        assert not store.execute("SELECT * FROM results").fetchall()


def test_workers_end_with_their_runs_when_the_driver_is_killed(
    tmp_path, script, until, assert_gone
):
    (tmp_path / "sim.sh").write_text('sleep 60 & echo $PPID $$ $! >> "$2/pids"; wait')
    (pids := tmp_path / "pids").touch()
    driver = script(STALLING.format(where="n_jobs=2"))
    until(lambda: len(pids.read_text().splitlines()) == 2)
    driver.kill()
    assert_gone(pids)
