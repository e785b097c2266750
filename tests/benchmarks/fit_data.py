"""How the time and memory of `fit_data`, and of reading a table, grow with the rows.

Every case runs in a process of its own. Memory is the growth of the peak resident size.
"""

import tempfile
from pathlib import Path

import numpy as np
from scoring.costs import peak_megabytes, timed
from scoring.work import Call, collect
from tables import figure, table

import hlsframework as hls
from hlsframework.tables.table import read_table

ROWS = (10_000, 100_000)


def mean(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2 * x[:, 2]


def runs(n_rows, n_points):
    rng = np.random.default_rng(0)
    x = np.resize(rng.uniform(-1, 1, (n_points, 3)), (n_rows, 3))
    return x, mean(x) + (0.1 + 0.2 * np.abs(x[:, 0])) * rng.standard_normal(n_rows)


def measured(work):
    memory = peak_megabytes()
    return timed(work)[1], peak_megabytes() - memory


def fitting(n_rows, n_points):
    x, y = runs(n_rows, n_points)
    return measured(lambda: hls.fit_data(x, y, inputs=[(-1, 1)] * 3))


def reading(n_rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        np.savetxt(path, np.column_stack(runs(n_rows, n_rows)), "%.17g", ",", header="a,b,c,y")
        return measured(lambda: read_table(path).matrix(["a", "b", "c", "y"]))


def section():
    cases = [
        *(("Reading a CSV file", reading, (n,)) for n in ROWS),
        *(("`fit_data`, replicates at 1,000 points", fitting, (n, 1000)) for n in ROWS),
        *(("`fit_data`, every point distinct", fitting, (n, n)) for n in ROWS),
    ]
    records = collect(Call(function, sizes, fresh=True) for _, function, sizes in cases)
    rows = (
        {"Work": work, "Rows": f"{sizes[0]:,}", "Seconds": figure(seconds), "MB": f"{memory:.0f}"}
        for (work, _, sizes), (seconds, memory) in zip(cases, records, strict=True)
    )
    return {"existing-runs": table(rows)}
