"""The paper's second experiment: the spread option in a random subspace of 100 realisations.

    python tests/benchmarks/second_experiment.py [--seeds 12]

Prints the median errors beside those of a reference implementation, and fails if one is off by
more than its tolerance.
"""

import argparse
import sys
from collections import defaultdict

import numpy as np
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=12)
    with threadpool_limits(1):
        sys.exit(not accuracy(parser.parse_args().seeds))
