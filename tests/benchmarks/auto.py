"""The default method beside the published ones, and in a random subspace.

It shares the cache of `run.py`, and rewrites no page. Every figure but coverage is a median over
seeds. The rival is whichever published method and total degree did best on the first three seeds,
a choice that no user could make, measured afresh on all of them.
"""

import argparse
import math
import warnings

import numpy as np
from scoring.catalogue import SMOOTH
from scoring.costs import timed
from scoring.measures import surrogate_measures
from scoring.results import column
from scoring.trials import Default, Metered, fit_ours
from tables import print_table

import hlsframework as hls
from hlsframework.problems import spread, spread_payoff

DEGREES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20)
MOST_TERMS = 500


def rival(problem, seeds):
    """The best published method's error, name and degree."""

    def error(method, degree, seeds):
        options = {"budget": problem.budget, "method": method, "basis": hls.Polynomial(degree)}
        models = (fit_ours(problem, rng=seed, **options)[0] for seed in range(seeds))
        try:
            return np.median([problem.error(model) for model in models])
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


def rival_row(name, options):
    problem = SMOOTH[name]
    trials = [Default(name, seed) for seed in range(options.seeds)]
    ours = np.median([trial.record()["error"] for trial in trials])
    error, method, degree = rival(problem, options.seeds)
    sizes = len(problem.inputs), f"{problem.budget:,}"
    return f"`{name}`", *sizes, f"{ours:.2g}", f"`{method}`", degree, f"{error / ours:.1f}"


def subspace_record(size, seed):
    field, options = Metered(spread_payoff), {"budget": spread.budget, "rng": seed}
    oracle, basis = hls.FieldOracle(field), hls.RandomSubspace(size)
    model, seconds = timed(hls.fit, oracle, spread.inputs, basis=basis, **options)
    return surrogate_measures(model, "spread") | {"seconds": seconds - field.seconds}


def subspace_row(size, seeds):
    records = [subspace_record(size, seed) for seed in range(seeds)]
    errors = column(records, "error")
    return (
        size or "its own choice",
        f"{np.median(errors):.2g}",
        f"{column(records, 'coverage').mean():.1%}",
        f"{np.median(column(records, 'rmse') / np.sqrt(errors)):.2f}",
        f"{np.median(column(records, 'seconds')):.1f}",
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--problems", nargs="+", choices=SMOOTH, default=list(SMOOTH))
    options = parser.parse_args()
    warnings.simplefilter("ignore", hls.HLSWarning)
    header = ["Problem", "Inputs", "Runs", "Error", "Rival", "Its degree", "Its error over ours"]
    print_table(header, (rival_row(name, options) for name in options.problems))
    if "spread" in options.problems:
        header = ["Realisations of `spread`", "Error", "Coverage", "`rmse` over true", "Seconds"]
        print_table(header, (subspace_row(size, options.seeds) for size in (100, None)))


if __name__ == "__main__":
    main()
