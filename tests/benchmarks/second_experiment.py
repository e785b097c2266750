"""The paper's second experiment: the spread option in a random subspace of 100 realisations.

    python tests/benchmarks/second_experiment.py [--seeds 12] [--speed]

Prints the median errors beside those of a reference implementation, and fails if one is off by
more than its tolerance. With --speed, it times HLS-2 against a plain version instead.
"""

import argparse
import sys
import time
from collections import defaultdict

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

import hlsframework as hls
from hlsframework.problems import spread, spread_payoff

SIZE, GRID = 100, 2**16
SLOW_SEEDS = 4  # for ERM and the best fit
REFERENCE = {
    "average": (1.25, None),
    "erm": (0.059, 0.020),
    "hls-0": (0.052, 0.016),
    "hls-1": (0.027, 0.013),
    "hls-2": (0.021, 0.013),
    "best": (0.0024, 0.0028),
}
FIELD = hls.FieldOracle(spread_payoff)


class Keeping:
    """A random subspace that is built once, so that the methods of one seed share it."""

    context = space = None

    def build(self, context):
        if self.space is None:
            self.context, self.space = context, hls.RandomSubspace(SIZE).build(context)
        return self.space


def one_seed(seed, points, prices):
    """Each method's (plain, projected) error, and the number of points that boosting chose."""
    basis, coefficients = Keeping(), {}
    slow = ["erm"] if seed < SLOW_SEEDS else []
    for method in [*slow, "hls-0", "hls-1", "hls-2"]:
        model = hls.fit(
            FIELD, spread.inputs, budget=spread.budget, method=method, basis=basis, rng=seed
        )
        coefficients[method] = model.coefficients
    space, inputs, rng = basis.space, basis.context.inputs, np.random.default_rng(seed)
    coefficients["average"] = space.raw_functions(0)[0].mean(axis=1)
    if slow:
        grid = inputs.sample(GRID // 2, rng)
        coefficients["best"] = np.linalg.lstsq(space.evaluate(grid), spread.mean(grid))[0]
    values, cone, errors = space.evaluate(points), hls.contracts.resolve("projector", "cone"), {}
    for name, plain in coefficients.items():
        context = hls.contracts.ProjectorContext(
            inputs=inputs, space=space, coefficients=plain, rng=rng
        )
        both = np.column_stack([plain, cone.project(context).coefficients])
        errors[name] = np.mean((values @ both - prices[:, None]) ** 2, axis=0)
    return errors, model.report.n_points


def accuracy(n_seeds):
    points = spread.test_points()
    prices, errors, sizes, passed = spread.mean(points), defaultdict(list), [], True
    for seed in range(n_seeds):
        own, n_points = one_seed(seed, points, prices)
        sizes.append(n_points)
        for name, pair in own.items():
            errors[name].append(pair)
    print(f"{'':9}{'':11}{'median':>9}{'reference':>11}{'ratio':>7}")
    for name, references in REFERENCE.items():
        rows = zip(("plain", "cone"), np.median(errors[name], axis=0), references, strict=True)
        for label, median, reference in rows:
            if reference is not None:
                tolerance, ratio = 3 if name == "average" else 1.5, median / reference
                passed &= (within := 1 / tolerance <= ratio <= tolerance)
                mark = "" if within else "  off"
                print(f"{name:9}{label:11}{median:9.3g}{reference:11.3g}{ratio:7.2f}{mark}")
    print(f"boosting ends at m = {min(sizes)} to {max(sizes)}, median {np.median(sizes):.0f}")
    return passed and 450 <= np.median(sizes) <= 550


def plain_design(rng):
    """Dense QR, and the best of 50 fresh draws for each m: points, values, sigma, the basis."""
    low, high = np.transpose(list(spread.inputs.values()))
    grid = low + (high - low) * scipy.stats.qmc.Sobol(5, rng=rng).random(GRID)
    latent = rng.standard_normal((SIZE, 2))

    def realisations(x):
        return np.column_stack([spread_payoff(x, np.tile(z, (len(x), 1))) for z in latent])

    raw = realisations(grid)
    q, r = np.linalg.qr(raw)
    leverage = np.sum(q**2, axis=1) * raw.any(axis=1)
    for m in range(3 * SIZE, 100 * SIZE, 25):
        draws = [rng.choice(GRID, m, p=leverage / leverage.sum()) for _ in range(50)]
        conditions = [np.linalg.cond(q[rows] / np.sqrt(leverage[rows, None])) for rows in draws]
        if min(conditions) < 2.5:
            break
    rows = draws[np.argmin(conditions)]
    sigma = raw[rows].std(axis=1, ddof=1)
    return grid[rows], q[rows] * GRID**0.5, sigma, lambda x: realisations(x) @ np.linalg.inv(r)


def plain_hls2(seed):
    """HLS-2 as the paper describes it, with its 15 steps of SLSQP, given an analytic gradient."""
    rng = np.random.default_rng(seed)
    points, values, sigma, basis = plain_design(rng)
    m, scaled = len(points), values / sigma[:, None]

    def variance(shares):
        inverse = np.linalg.inv(scaled.T * shares @ scaled / m)
        return np.trace(inverse), -np.sum((scaled @ inverse) ** 2, axis=1) / m

    total = {"type": "eq", "fun": lambda p: p.sum() - m, "jac": lambda p: np.ones(m)}
    shares = scipy.optimize.minimize(
        variance,
        np.ones(m),
        jac=True,
        method="SLSQP",
        bounds=[(0.01, m)] * m,
        constraints=total,
        options={"maxiter": 15},
    ).x
    counts = np.maximum(1, np.rint(shares / m * spread.budget)).astype(int)
    runs = spread.simulate(np.repeat(points, counts, axis=0), rng)
    means = np.add.reduceat(runs, np.cumsum(counts) - counts) / counts
    roots = np.sqrt(counts) / sigma
    coefficients = np.linalg.lstsq(values * roots[:, None], means * roots)[0] * GRID**0.5
    return lambda x: basis(x) @ coefficients


def our_hls2(seed):
    basis = hls.RandomSubspace(SIZE)
    return hls.fit(
        FIELD, spread.inputs, budget=spread.budget, method="hls-2", basis=basis, rng=seed
    )


def speed(n_seeds):
    our_hls2(0)  # pays for the imports
    medians = []
    for name, method in [("hlsframework", our_hls2), ("plain", plain_hls2)]:
        seconds, errors = [], []
        for seed in range(n_seeds):
            start = time.process_time()
            model = method(seed)
            seconds.append(time.process_time() - start)
            errors.append(spread.error(model))
        medians.append(np.median(seconds))
        print(f"{name:14}{medians[-1]:6.2f} s   error {np.median(errors):.3g}")
    print(f"{medians[1] / medians[0]:.1f} times as fast; the target is 5")
    return medians[1] >= 5 * medians[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--speed", action="store_true")
    options = parser.parse_args()
    with threadpool_limits(1):
        passed = speed(options.seeds or 3) if options.speed else accuracy(options.seeds or 12)
    sys.exit(not passed)
