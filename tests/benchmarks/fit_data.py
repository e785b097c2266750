"""How the time and memory of `fit_data`, and of reading a table, grow with the rows.

Ten times the rows should cost at most about ten times as much of each. Every case runs in a
process of its own; time is processor time, and memory is the growth of the peak resident size.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from tables import print_table

import hlsframework as hls
from hlsframework.tables.table import read_table


def mean(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2 * x[:, 2]


def runs(n_rows, n_points):
    rng = np.random.default_rng(0)
    x = np.resize(rng.uniform(-1, 1, (n_points, 3)), (n_rows, 3))
    return x, mean(x) + (0.1 + 0.2 * np.abs(x[:, 0])) * rng.standard_normal(n_rows)


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measured(work):
    memory, start = peak_megabytes(), time.process_time()
    result = work()
    return result, time.process_time() - start, peak_megabytes() - memory


def fitting(n_rows, n_points):
    x, y = runs(n_rows, n_points)
    model, *costs = measured(lambda: hls.fit_data(x, y, inputs=[(-1, 1)] * 3))
    fresh = np.random.default_rng(1).uniform(-1, 1, (10_000, 3))
    error = np.sqrt(np.mean((model(fresh) - mean(fresh)) ** 2))
    return *costs, f"{error:.2g}", f"{model.report.rmse:.2g}"


def reading(n_rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        np.savetxt(path, np.column_stack(runs(n_rows, n_rows)), "%.17g", ",", header="a,b,c,y")
        _, *costs = measured(lambda: read_table(path).matrix(["a", "b", "c", "y"]))
    return *costs, "", ""


CASES = {
    "read": lambda n_rows: (reading, (n_rows,)),
    "replicates": lambda n_rows: (fitting, (n_rows, 1000)),
    "distinct": lambda n_rows: (fitting, (n_rows, n_rows)),
}


def rows(cases, sizes):
    for case in cases:
        before = None
        for n_rows in sizes:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, memory, *errors = pool.apply(*CASES[case](n_rows))
            growth = (
                f"{seconds / before[0]:.1f}, {memory / max(before[1], 1):.1f}" if before else ""
            )
            yield case, f"{n_rows:,}", f"{seconds:.2f}", f"{memory:.0f}", growth, *errors
            before = seconds, memory


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--rows", nargs="+", type=int, default=[10**4, 10**5, 10**6])
    options = parser.parse_args()
    header = ["case", "rows", "seconds", "MB", "growth of each", "error", "reported error"]
    print_table(header, rows(options.cases, options.rows))
