"""How busy a study keeps a real local dask cluster, on runs whose times vary 100-fold.

Usage: python tests/benchmarks/cluster.py [--workers 32] [--runs 5000] [--shortest 0.05]

The simulator sleeps for a time that is log-uniform, and that only its seed decides. Each worker is
a process of about 150 MB. The study is run as it is, and then with no trailing rounds.
"""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import dask
import numpy as np
from distributed import Client, LocalCluster
from tables import print_table

import hlsframework as hls
from hlsframework.engine import loop, planning

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}
# The workers' self-monitoring would otherwise take much of a small machine.
FRUGAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def sleeper(log, shortest):
    def simulate(seed, a, b):
        rng, began = np.random.default_rng(seed), time.time()
        time.sleep(shortest * 100 ** rng.random())
        with open(log, "a") as file:
            file.write(f"{seed} {began} {time.time()}\n")
        return np.sin(3 * a) + a * b + rng.normal(0, 0.3)

    return hls.RunOracle(simulate)


def timed(function, spans):
    def wrapper(*arguments, **options):
        began = time.time()
        try:
            return function(*arguments, **options)
        finally:
            spans.append((began, time.time()))

    return wrapper


def measured(client, workers, runs, shortest):
    """From the first run's start to the last one's end. A second copy of a run is no work."""
    plans = []
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(loop, "next_rounds", timed(loop.next_rounds, plans)),
    ):
        oracle, store = sleeper(Path(folder, "log"), shortest), Path(folder, "runs.sqlite")
        options = {"executor": client, "store": store, "rng": 0, "progress": False}
        hls.fit(oracle, {"a": (0, 1), "b": (1, 2)}, budget=runs, **options)
        rows = np.loadtxt(Path(folder, "log"))
    _, began, ended = rows[np.unique(rows[:, 0], return_index=True)[1]].T
    plans = [(low, high) for low, high in plans if began.min() < low < began.max()]
    span, planned = ended.max() - began.min(), sum(high - low for low, high in plans)
    meanwhile = sum((ended.clip(*plan) - began.clip(*plan)).sum() for plan in plans)
    busy = ((ended - began).sum() - meanwhile) / workers / (span - planned)
    idled = planned - meanwhile / workers
    return f"{span:.1f} s", f"{busy:.1%}", f"{planned:.1f} s", f"{idled:.1f} s"


def call_rate(client, calls=2000):
    """Runs a second when they take no time, which is what the driver and scheduler can carry."""
    oracle, began = hls.RunOracle(lambda seed, a: seed % 10), time.perf_counter()
    options = {"method": "hls-0", "basis": hls.Polynomial(1), "progress": False}
    hls.fit(oracle, {"a": (0, 1)}, budget=calls, executor=client, **options)
    return calls / (time.perf_counter() - began)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--runs", type=int, default=5000)
    parser.add_argument("--shortest", type=float, default=0.05, help="seconds")
    given = parser.parse_args()
    warnings.simplefilter("ignore", hls.HLSWarning)
    with (
        dask.config.set(FRUGAL),
        LocalCluster(
            n_workers=given.workers,
            threads_per_worker=1,
            memory_limit=0,
            silence_logs=50,
            **LOOPBACK,
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(lambda: hls.RunOracle(os.getpid).batch_size)  # pays for the imports
        rows = [("as it is", *measured(client, given.workers, given.runs, given.shortest))]
        with mock.patch.object(planning, "_TRAILING_SHARE", 0):
            without = measured(client, given.workers, given.runs, given.shortest)
        header = ["Study", "Time", "Busy outside planning", "Planning", "Idle time from planning"]
        print_table(header, [*rows, ("with no trailing rounds", *without)])
        rate = call_rate(client, given.runs // 2)
    print(
        f"The driver and the scheduler carry {rate:.0f} calls a second here, so 1,000 workers "
        f"would need calls of {1000 / rate:.0f} s."
    )
