"""What running through hlsframework costs, as ratios of times taken side by side.

Usage: python tests/benchmarks/execution.py [--runs 3000]

It needs two idle cores. Each time is of a whole `fit`, with the start of its workers.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import hlsframework as hls
from hlsframework.problems import synthetic

INPUTS = {"a": (0, 1)}
OPTIONS = {"method": "hls-1", "basis": hls.Polynomial(3), "rng": 0, "progress": False}
PROGRAM = ["sh", "-c", 'sleep 0.008; echo "$0"']  # about 10 ms with its start-up


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def busy(seed, a):
    until = time.process_time() + 0.01
    while time.process_time() < until:
        pass
    return a + seed % 10


def two_workers(runs):
    oracle = hls.RunOracle(busy)
    one = timed(lambda: hls.fit(oracle, INPUTS, budget=runs, **OPTIONS))
    two = timed(lambda: hls.fit(oracle, INPUTS, budget=runs, n_jobs=2, **OPTIONS))
    return f"On {runs:,} runs of 10 ms, two workers are {one / two:.2f} times as fast as one."


def stored_command(runs):
    def loop():
        for a in np.linspace(0, 1, runs).tolist():
            float(subprocess.run([*PROGRAM, repr(a)], capture_output=True, check=True).stdout)

    oracle = hls.CommandOracle([*PROGRAM, "{a}"], timeout=60)
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "runs.sqlite")
        ours = timed(lambda: hls.fit(oracle, INPUTS, budget=runs, store=store, **OPTIONS))
    bare = timed(loop)
    return (
        f"A program of {1000 * bare / runs:.0f} ms, with a store, takes {ours / bare:.2f} times as "
        "long as in a bare loop."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3000, help="of 10 ms each")
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", hls.HLSWarning)
    hls.fit(synthetic.simulate, synthetic.inputs, budget=200, rng=0)  # pays for the imports
    print(two_workers(runs), stored_command(runs // 3), sep="\n")
