"""Time the costly steps against plain versions and the peers, on one thread.

Each benchmark runs in a process of its own, so that its peak memory is its own. Times are
processor times. `predict` needs the ``peers`` extra.
"""

import argparse
import resource
import subprocess
import sys
import time

import numpy as np
import speed_baselines as baselines
from scoring.memory import working_megabytes
from tables import print_table

import hlsframework as hls
from hlsframework._threads import one_thread
from hlsframework.components.allocators.a_optimal_solver import a_optimal_shares
from hlsframework.contracts import BasisContext
from hlsframework.inputs.law import as_inputs
from hlsframework.problems import spread, spread_payoff, synthetic


def timed(work, repeats=1):
    """The least time that `work` took, and what it returned."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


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
    theirs, shares = timed(lambda: baselines.slsqp_shares(rows, target=target))
    behind = baselines.variance_and_gradient(shares, rows)[0] / target - 1
    return (
        "`a-optimal`, m = 500, n = 100, to 0.1%",
        f"{ours:.3f} s, gap {solution.gap:.2%}; SLSQP {theirs:.1f} s, objective {behind:+.3%}: "
        f"{theirs / ours:.0f}x",
        "100x",
    )


def allocate_large():
    rows = allocation_rows(5_000, (9, 9, 4))
    ours, solution = timed(lambda: a_optimal_shares(rows, np.full(5_000, 2e-6), tolerance=1e-2))
    return (
        "`a-optimal`, m = 5,000, n = 500, to 1%",
        f"{ours:.1f} s, gap {solution.gap:.2%}, {peak_megabytes():.0f} MB",
        "a minute, 1 GB",
    )


def whole_hls2():
    oracle, basis = hls.FieldOracle(spread_payoff), hls.RandomSubspace(100, grid_size=2**16)
    options = {"budget": spread.budget, "method": "hls-2", "basis": basis, "progress": False}
    ours, model = timed(lambda: hls.fit(oracle, spread.inputs, rng=0, **options), 2)
    sizes = {"size": 100, "grid_size": 2**16, "budget": spread.budget}

    def against(steps):
        rng = np.random.default_rng(0)
        theirs, plain = timed(
            lambda: baselines.plain_hls2(
                spread_payoff, spread.inputs, steps=steps, rng=rng, **sizes
            )
        )
        return f"{theirs:.1f} s, error {spread.error(plain):.2g}: {theirs / ours:.1f}x"

    return (
        "HLS-2 on `spread`, whole",
        f"{ours:.1f} s, error {spread.error(model):.2g}; plain {against(5_000)}; "
        f"plain with SLSQP cut to 15 steps {against(15)}",
        "5x",
    )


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
    return (
        "1e8 runs of `synthetic`, default method",
        f"{ours:.1f} s; bare simulator {bare:.1f} s: {ours / bare:.2f}x, {peak_megabytes():.0f} MB",
        "1.5x, 400 MB",
    )


def predict():
    options = {"method": "hls-0", "basis": hls.Polynomial(5), "rng": 0, "progress": False}
    model = hls.fit(lambda x, rng: rng.random(len(x)), [(-1, 1)] * 5, budget=5_000, **options)
    many = np.random.default_rng(0).uniform(-1, 1, (1_000_000, 5))
    points = many[:100_000]
    openturns = baselines.openturns_predictor(252, 5)
    chaospy = baselines.chaospy_predictor(model.coefficients, 5, 5)
    ours, first, second = (timed(lambda f=f: f(points), 3)[0] for f in (model, openturns, chaospy))
    memory = [working_megabytes(model, each) for each in (points, many)]
    return (
        "Predicting 100,000 points, 252 terms, 5 inputs",
        f"{ours:.3f} s; OpenTURNS {first / ours:.0f}x, chaospy {second / ours:.1f}x; "
        f"{memory[0]:.0f} MB, and {memory[1]:.0f} MB for ten times the points",
        "10x, 3x, flat",
    )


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
    return (
        "`import hlsframework`, `hls --help`",
        f"{library / base:.2f}x and {command / base:.2f}x `import numpy, scipy.linalg` "
        f"({base:.2f} s)",
        "2x",
    )


BENCHMARKS = {
    each.__name__: each
    for each in (allocate_small, allocate_large, whole_hls2, many_runs, predict, start_up)
}


def in_own_process(name):
    command = [sys.executable, __file__, "--here", name]
    result = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    return result.stdout.splitlines() if result.returncode == 0 else (name, "failed", "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=BENCHMARKS)
    parser.add_argument("--here", choices=BENCHMARKS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        import scipy.stats  # noqa: F401  (start-up has its own benchmark)

        with one_thread():
            print(*BENCHMARKS[options.here](), sep="\n")
    else:
        print_table(["Work", "Measured", "Target"], map(in_own_process, options.only))


if __name__ == "__main__":
    main()
