"""The default method on every problem of `hlsframework.problems`, with one set of defaults.

Error is the mean squared difference from the exact mean, and `rmse` is the report's estimate over
the true value: both are medians over seeds. Coverage is that of 95% intervals, over points and
seeds. Time is processor time outside the simulator.

The rival is whichever published method and total degree did best on the first three seeds, a
choice that no user could make, measured afresh on all of them.
"""

import argparse
import math
import time
import warnings

import numpy as np
from tables import print_table

import hlsframework as hls
from hlsframework import problems

PROBLEMS = {name: getattr(problems, name) for name in ("synthetic", "spread", "ishigami", "rare")}
PROBLEMS |= problems.varied()
DEGREES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20)
MOST_TERMS = 500


class Timed:
    """A simulator that adds up the time spent in it."""

    def __init__(self, function):
        self.function, self.seconds = function, 0.0

    def __call__(self, *arguments):
        start = time.process_time()
        result = self.function(*arguments)
        self.seconds += time.process_time() - start
        return result


def scores(problem, seeds, *, field=None, **options):
    """The error, coverage, ratio of `rmse` and seconds."""
    points = problem.test_points()
    exact, rows = problem.mean(points), []
    for seed in range(seeds):
        simulator, start = Timed(field or problem.simulate), time.process_time()
        oracle = hls.FieldOracle(simulator) if field else simulator
        model = hls.fit(oracle, problem.inputs, budget=problem.budget, rng=seed, **options)
        seconds = time.process_time() - start - simulator.seconds
        error, (low, high) = np.mean((model(points) - exact) ** 2), model.interval(points)
        covered = np.mean((low <= exact) & (exact <= high))
        rows.append((error, covered, model.report.rmse / np.sqrt(error), seconds))
    error, _, ratio, seconds = np.median(rows, axis=0)
    return error, np.mean(rows, axis=0)[1], ratio, seconds


def rival(problem, seeds):
    """The best published method's error, name and degree."""

    def error(method, degree, seeds):
        try:
            return scores(problem, seeds, method=method, basis=hls.Polynomial(degree))[0]
        except hls.BudgetError:
            return math.inf

    trials = {}
    for method in ("hls-0", "hls-1", "hls-2", "erm"):
        best = math.inf
        for degree in DEGREES:
            if math.comb(degree + len(problem.inputs), degree) > MOST_TERMS:
                break
            trials[method, degree] = error(method, degree, min(seeds, 3))
            if trials[method, degree] > 4 * best:  # noise has taken over
                break
            best = min(best, trials[method, degree])
    method, degree = min(trials, key=trials.get)
    return error(method, degree, seeds), method, degree


def cells(error, coverage, ratio, seconds):
    return f"{error:.2g}", f"{coverage:.1%}", f"{ratio:.2f}", f"{seconds:.1f}"


def black_box_rows(options):
    for name in options.problems:
        problem = PROBLEMS[name]
        ours = scores(problem, options.seeds)
        row = (f"`{name}`", len(problem.inputs), f"{problem.budget:,}", *cells(*ours))
        if options.rival:
            error, method, degree = rival(problem, options.seeds)
            row += (f"{error / ours[0]:.1f} (`{method}`, degree {degree})",)
        yield row


def subspace_rows(options):
    for size in (100, None):
        given = {"field": problems.spread_payoff, "basis": hls.RandomSubspace(size)}
        yield size or "its own choice", *cells(*scores(problems.spread, options.seeds, **given))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--no-rival", dest="rival", action="store_false")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hls.HLSWarning)
    figures = ["Error", "Coverage", "`rmse`", "Seconds"]
    header = ["Problem", "Inputs", "Runs", *figures] + ["Rival's error over ours"] * options.rival
    print_table(header, black_box_rows(options))
    if "spread" in options.problems:
        print_table(["Realisations of `spread`", *figures], subspace_rows(options))


if __name__ == "__main__":
    main()
