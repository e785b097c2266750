"""Time the costly steps against plain versions and a peer, on one thread.

Each benchmark runs in a process of its own, so that its peak memory is its own. Times are
processor times.
"""

import resource
import subprocess
import sys

import numpy as np
import scipy.stats  # noqa: F401  (start-up has its own benchmark)
import speed_baselines as baselines
from peer_methods import Cube, matern
from scoring import costs
from scoring.trials import fit_ours, fit_peer
from scoring.work import Call, collect
from shaped import SHAPED
from tables import figure, table

import hlsframework as hls
from hlsframework.components.allocators.a_optimal_solver import a_optimal_shares
from hlsframework.contracts import BasisContext
from hlsframework.inputs.law import as_inputs
from hlsframework.problems import spread, spread_payoff, synthetic


def timed(work, repeats=1):
    """The least time that `work` took, and what it returned."""
    results, times = zip(*(costs.timed(work) for _ in range(repeats)), strict=True)
    return min(times), results[-1]


def row(work, ours, other="", theirs=None, megabytes=None):
    return {
        "Work": work,
        "Seconds": figure(ours),
        "Peak MB": f"{megabytes:.0f}" if megabytes else "",
        "Compared with": other,
        "Its seconds": figure(theirs) if other else "",
        "Its time over ours": figure(theirs / ours) if other else "",
    }


def allocation_rows(n_points, degrees):
    """Tensor polynomials at Christoffel points, over the noise of `synthetic`."""
    rng = np.random.default_rng(0)
    context = BasisContext(inputs=as_inputs([(-1, 1)] * len(degrees)), budget=1, rng=rng)
    space = hls.Polynomial(index_set=list(np.ndindex(*np.add(degrees, 1)))).build(context)
    points = space.christoffel_points(rng.random((n_points, len(degrees))))
    return space.evaluate(points) / (2 * (1.001 - np.abs(points).max(axis=1)) ** 2)[:, None]


def allocate_small():
    rows = allocation_rows(500, (9, 9))
    ours, solution = timed(lambda: a_optimal_shares(rows, np.full(500, 2e-5), tolerance=1e-3), 5)
    target = baselines.variance_and_gradient(solution.shares, rows)[0]
    theirs, _ = timed(lambda: baselines.slsqp_shares(rows, target=target))
    work = f"`a-optimal`, 500 points and 100 terms, to within {solution.gap:.2%} of the optimum"
    return [row(work, ours, "SciPy's SLSQP", theirs)]


def allocate_large():
    rows = allocation_rows(5_000, (9, 9, 4))
    ours, solution = timed(lambda: a_optimal_shares(rows, np.full(5_000, 2e-6), tolerance=1e-2))
    work = f"`a-optimal`, 5,000 points and 500 terms, to within {solution.gap:.2%}"
    return [row(work, ours, megabytes=costs.peak_megabytes())]


def whole_hls2():
    oracle, basis = hls.FieldOracle(spread_payoff), hls.RandomSubspace(100, grid_size=2**16)
    options = {"budget": spread.budget, "method": "hls-2", "basis": basis, "progress": False}
    ours, model = timed(lambda: hls.fit(oracle, spread.inputs, rng=0, **options), 2)
    sizes = {"size": 100, "grid_size": 2**16, "budget": spread.budget}

    def against(title, steps):
        rng = np.random.default_rng(0)
        theirs, plain = timed(
            lambda: baselines.plain_hls2(
                spread_payoff, spread.inputs, steps=steps, rng=rng, **sizes
            )
        )
        work = f"HLS-2 on `spread`, with an error of {spread.error(model):.2g}"
        return row(work, ours, f"{title}, with an error of {spread.error(plain):.2g}", theirs)

    return [against("Plain HLS-2", 5_000), against("The same in 15 steps of SLSQP", 15)]


def many_runs(budget=10**8, batch=2**16):
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (batch, 2))

    def simulate_only():
        for start in range(0, budget, batch):
            synthetic.simulate(points[: budget - start], rng)

    bare, _ = timed(simulate_only)
    ours, _ = timed(
        lambda: hls.fit(synthetic.simulate, synthetic.inputs, budget=budget, rng=0, progress=False)
    )
    work = f"A default fit of `synthetic`, with its {budget:,} runs"
    return [row(work, ours, "The runs alone", bare, costs.peak_megabytes())]


def predict(count=100_000):
    problem = SHAPED["outbreak"]
    model, _ = fit_ours(problem, budget=problem.budget, rng=0)
    process, _ = fit_peer(matern, problem, problem.budget, 0)
    cube = Cube(problem.inputs)
    unit = cube.latin_hypercube(count, np.random.default_rng(0))
    points = cube.to_inputs(unit)
    ours, theirs = timed(lambda: model(points), 2)[0], timed(lambda: process(unit), 2)[0]
    return [row(f"Predicting `outbreak` at {count:,} points", ours, "The Matern process", theirs)]


def start_up():
    def seconds(*arguments):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    commands = [
        ("-c", "import numpy, scipy.linalg"),
        ("-c", "import hlsframework"),
        ("-m", "hlsframework", "--help"),
    ]
    base, library, command = np.min([[seconds(*c) for c in commands] for _ in range(5)], axis=0)
    return [
        row(f"`{work}`", ours, "`import numpy, scipy.linalg`", base)
        for work, ours in [("import hlsframework", library), ("hls --help", command)]
    ]


def section():
    benchmarks = predict, many_runs, allocate_small, allocate_large, whole_hls2, start_up
    records = collect(Call(each, fresh=True) for each in benchmarks)
    return {"speed": table(each for rows in records for each in rows)}
