import os
import pickle
import signal
import threading
import time
import warnings
from contextlib import suppress

import joblib
import numpy as np
import pytest
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")

INPUTS = {"a": (0, 1)}
OPTIONS = {"budget": 40, "method": "hls-1", "basis": hls.Polynomial(1), "n_points": 5, "rng": 2}
DOOMED = int(hls.Study(INPUTS, **OPTIONS).ask().seeds[6])


LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


def replenish(cluster, finished):
    """Dask does not always restart a worker that is killed, and a study waits for workers."""
    short = 0
    while not finished.wait(1):
        missing = 2 - len(cluster.scheduler.workers)
        short = short + 1 if missing > 0 else 0
        if short == 15:
            cluster.scale(len(cluster.worker_spec) + missing)
            short = 0


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **LOOPBACK
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        finished = threading.Event()
        threading.Thread(target=replenish, args=(cluster, finished), daemon=True).start()
        yield client
        finished.set()


def line(fault, **options):
    def simulate(seed, a):
        if seed == DOOMED:
            fault()
        return a + np.random.default_rng(seed).normal(0, 0.1)

    return hls.RunOracle(simulate, **options)


def serial_with_doomed_run_failed():
    return hls.fit(line(lambda: 1 / 0), INPUTS, **OPTIONS).coefficients


def test_run_that_stalls_is_made_again_on_an_idle_worker(client, tmp_path):
    def stall_once():
        with suppress(FileExistsError):
            (tmp_path / "stalled").touch(exist_ok=False)
            while not (tmp_path / "over").exists():
                time.sleep(0.05)

    client.wait_for_workers(2, timeout=120)
    rescue = threading.Timer(60, (tmp_path / "over").touch)
    rescue.start()
    model = hls.fit(line(stall_once), INPUTS, executor=client, **OPTIONS)
    rescue.cancel()
    (tmp_path / "over").touch(exist_ok=False)
    serial = hls.fit(line(lambda: None), INPUTS, **OPTIONS)
    assert np.array_equal(model.coefficients, serial.coefficients)


def test_worker_killed_once_changes_nothing(client, tmp_path):
    def die_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)

    model = hls.fit(line(die_once), INPUTS, executor=client, **OPTIONS)
    assert (tmp_path / "died").exists()
    assert model.report.failed == 0
    serial = hls.fit(line(lambda: None), INPUTS, **OPTIONS)
    assert np.array_equal(model.coefficients, serial.coefficients)


def test_run_that_always_kills_its_worker_fails_alone_and_costs_the_fewest(client, tmp_path):
    def crash():
        with suppress(ValueError), (tmp_path / "killed").open("a") as killed:
            print(distributed.get_worker().address, file=killed)
        os.kill(os.getpid(), signal.SIGKILL)

    with joblib.parallel_config(backend="dask", client=client):  # joblib.Parallel would hang
        model = hls.fit(line(crash), INPUTS, **OPTIONS)
    assert len((tmp_path / "killed").read_text().split()) <= 2  # allowed-failures, and one
    (failure,) = model.report.failures
    assert failure.seed == DOOMED
    assert "killed by SIGKILL" in failure.message
    assert np.array_equal(model.coefficients, serial_with_doomed_run_failed())


def test_timeout_holds_on_a_cluster(client, tmp_path, assert_gone):
    def hang():
        (tmp_path / "pids").write_text(str(os.getpid()))
        signal.pause()

    model = hls.fit(line(hang, timeout=1), INPUTS, executor=client, **OPTIONS)
    assert [failure.message for failure in model.report.failures] == ["timed out after 1 s"]
    assert np.array_equal(model.coefficients, serial_with_doomed_run_failed())
    assert_gone(tmp_path / "pids")


def test_cluster_without_workers_is_pointed_out(monkeypatch):
    monkeypatch.setattr("hlsframework.execution.cluster._PATIENCE", 1)
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        warnings.catch_warnings(action="error", category=hls.HLSWarning),
        pytest.raises(hls.HLSWarning, match="no workers"),
    ):
        hls.fit(line(lambda: None), INPUTS, executor=client, **OPTIONS)


def test_command_line_runs_on_a_scheduler(client, tmp_path):
    (tmp_path / "sim.py").write_text("import os\ndef pid(seed, a):\n    return os.getpid()\n")
    (study := tmp_path / "study.toml").write_text(
        'budget = 20\nmethod = "hls-0"\nbasis = {name = "polynomial", degree = 1}\n'
        'inputs = {a = [0, 1]}\noracle = {name = "run", fn = "sim.py:pid"}\n'
    )
    ran = CliRunner().invoke(main, ["run", str(study), "--scheduler", client.scheduler.address])
    assert ran.exit_code == 0, ran.output
    rows = CliRunner().invoke(main, ["runs", str(study)]).stdout.splitlines()[1:]
    assert len(rows) == 20
    assert {float(row.split(",")[3]) for row in rows} <= set(client.run(os.getpid).values())


def test_large_oracle_goes_once_to_each_worker_and_not_with_each_task(client):
    table = np.random.default_rng(0).normal(size=250_000)
    oracle = hls.RunOracle(lambda seed, a: a + table[seed % len(table)])
    sizes = []

    class Scale(distributed.SchedulerPlugin):
        def update_graph(self, scheduler, *, tasks, **others):
            sizes.extend(len(pickle.dumps(scheduler.tasks[key].run_spec)) for key in tasks)

    client.cluster.scheduler.add_plugin(Scale(), name="scale")
    model = hls.fit(oracle, INPUTS, executor=client, **OPTIONS)
    client.cluster.scheduler.remove_plugin("scale")
    assert len(sizes) >= 40
    assert sum(sizes) < table.nbytes
    assert not any(name.startswith("hls-") for name in client.cluster.scheduler.worker_plugins)
    assert np.array_equal(model.coefficients, hls.fit(oracle, INPUTS, **OPTIONS).coefficients)


def test_last_worker_that_leaves_with_a_result_is_pointed_out(monkeypatch):
    monkeypatch.setattr("hlsframework.execution.cluster._PATIENCE", 0.5)
    with (
        distributed.LocalCluster(
            n_workers=1,
            processes=False,
            protocol="tcp://",
            worker_dashboard_address="127.0.0.1:0",
            **LOOPBACK,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        warnings.catch_warnings(action="error", category=hls.HLSWarning),
    ):
        gather = cluster.scheduler.handlers["gather"]

        async def too_late(**request):
            await cluster.workers[0].close()
            return await gather(**request)

        cluster.scheduler.handlers["gather"] = too_late
        with pytest.raises(hls.HLSWarning, match="no workers"):
            hls.fit(line(lambda: None), INPUTS, executor=client, **OPTIONS)
