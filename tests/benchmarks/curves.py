"""An epidemic curve of 300 values, fitted through components, against fitting values alone.

    python tests/benchmarks/curves.py [--budget 4000] [--seed 0] [--alone 6]

Each value that is fitted alone gets a study of its own, with the whole budget.
"""

import argparse
import time
import warnings

import numpy as np

import hlsframework as hls

INPUTS = {"beta": (0.25, 0.5), "gamma": (0.08, 0.16), "initial": (20, 60)}
PEOPLE, STEP = 2000, 0.25
TIMES = STEP * np.arange(1, 301)
_TEST_POINTS, _TRUTH_RUNS = 200, 1500


def infected(x, rng, steps=TIMES.size):
    """A chain-binomial SIR model."""
    beta, gamma, initial = x.T
    ill = np.floor(initial + rng.random(len(x))).astype(int)
    well, curve = PEOPLE - ill, np.empty((len(x), steps))
    for step in range(steps):
        caught = rng.binomial(well, -np.expm1(-STEP * beta * ill / PEOPLE))
        well, ill = well - caught, ill + caught - rng.binomial(ill, -np.expm1(-STEP * gamma))
        curve[:, step] = ill
    return curve


def truth(rng):
    """Test points, the mean curve at each, and the variance of that mean."""
    low, high = np.transpose(list(INPUTS.values()))
    points = rng.uniform(low, high, (_TEST_POINTS, len(INPUTS)))
    runs = (infected(np.tile(point, (_TRUTH_RUNS, 1)), rng) for point in points)
    means, variances = zip(*((each.mean(axis=0), each.var(axis=0)) for each in runs), strict=True)
    return points, np.array(means), np.array(variances) / _TRUTH_RUNS


def timed_fit(simulate, **options):
    start = time.process_time()
    model = hls.fit(simulate, INPUTS, **options)
    return model, time.process_time() - start


def scores(values, stds, means, variances):
    """The error, and the coverage of the 95% band, both allowing for the noise in the truth."""
    squares = (values - means) ** 2
    covered = squares <= 1.96**2 * (stds**2 + variances)
    return np.sqrt(max(np.mean(squares - variances), 0)), covered.mean()


def main(budget, seed, alone):
    points, means, variances = truth(np.random.default_rng(1234))
    declared = {"infected": hls.Output(grid=TIMES, lower=0)}
    model, seconds = timed_fit(infected, budget=budget, rng=seed, outputs=declared)
    values, stds = model(points), model.std(points)
    error, coverage = scores(values, stds, means, variances)
    print(model.report)
    print(f"Curve: true error {error:.3g}, coverage {coverage:.1%}, {seconds:.1f} s of CPU")
    print(" time   curve: error  coverage   alone: error  coverage  seconds")
    rows = []
    for k in ((np.arange(alone) + 0.5) * len(TIMES) / alone).astype(int):
        one, own = timed_fit(
            lambda x, rng, k=k: infected(x, rng, k + 1)[:, -1], budget=budget, rng=seed
        )
        known = means[:, k], variances[:, k]
        together = scores(values[:, k], stds[:, k], *known)
        rows.append([*together, *scores(one(points), one.std(points), *known), own])
        print("{:5.1f} {:14.3g} {:9.1%} {:14.3g} {:9.1%} {:8.1f}".format(TIMES[k], *rows[-1]))
    if rows:
        ours, _, theirs, _, _ = np.sqrt(np.mean(np.square(rows), axis=0))
        print(f"Error at those times: {ours:.3g} as a curve, {theirs:.3g} alone")
        print(f"Cost: {seconds / np.mean(rows, axis=0)[-1]:.1f} times that of one output")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--alone", type=int, default=6)
    warnings.simplefilter("ignore", hls.HLSWarning)
    main(**vars(parser.parse_args()))
