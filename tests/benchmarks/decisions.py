"""Whether decisions taken from a surrogate are sound: optima, calibrations and risks.

Run as ``python tests/benchmarks/decisions.py optimum calibration risk --seeds 20``. The case
``inventory`` needs the ``benchmarks`` extra. With ``--models FOLDER``, fits are kept for reuse.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.special import ndtri
from shaped import SHAPED
from simulators import SIMULATORS
from tables import print_table

import hlsframework as hls

THRESHOLDS = {"outbreak": (0.1, 0.3, 0.5), "growth": (2, 5, 15)}
BRUTE_POINTS, BRUTE_RUNS = 512, 10_000
INVENTORY_RUNS = 1000  # at each chosen point, for its true cost
FIVE_INPUTS = {f"x{number}": (0, 1) for number in range(1, 6)}


def fitted(name, simulate, inputs, budget, seed, folder):
    path = folder and folder / f"{name}-{budget}-{seed}.hls"
    if path and path.exists():
        return hls.load(path)
    model = hls.fit(hls.BatchOracle(simulate), inputs, budget=budget, rng=seed)
    if path:
        model.save(path)
    return model


def models(name, options, budget=None):
    """Each seed's fit, with a stream that the fit has not used."""
    problem = (SHAPED | SIMULATORS)[name]
    for seed in range(options.seeds):
        runs = budget or problem.budget
        model = fitted(name, problem.simulate, problem.inputs, runs, seed, options.models)
        yield problem, model, np.random.default_rng([seed, 1])


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def setting(problem, names, rng):
    return {name: rng.uniform(*problem.inputs[name]) for name in names}


def row_of(point):
    return np.array([list(point.values())])


def newsvendor_trials(options):
    """The best order is the quantile 1 - 1 / price of the demand."""
    for problem, model, rng in models("newsvendor", options):
        for _ in range(options.cases):
            fixed = setting(problem, ["demand", "spread", "price"], rng)
            best, seconds = timed(model.maximize, fixed=fixed)
            demand, spread, price = fixed.values()
            order = demand * np.exp(spread * ndtri(1 - 1 / price) - spread**2 / 2)
            ideal = best.point | {"order": np.clip(order, *problem.inputs["order"])}
            truth, most = (problem.mean(row_of(each))[0] for each in (best.point, ideal))
            yield best, truth, model(best.point), most - truth, seconds


def inventory_trials(options):
    for problem, model, rng in models("inventory", options):
        for _ in range(options.cases):
            fixed = setting(problem, ["demand", "lead_time"], rng)
            best, seconds = timed(model.minimize, fixed=fixed)
            runs = problem.simulate(np.repeat(row_of(best.point), INVENTORY_RUNS, axis=0), rng)
            yield best, runs.mean(), model(best.point), np.nan, seconds


def print_optima(name, trials):
    results, truth, plain, regret, seconds = zip(*trials, strict=True)
    low, high = np.transpose([best.interval for best in results])
    values, gains = np.transpose([(best.value, best.possible_gain) for best in results])
    figures = {
        "problem": name,
        "optima": len(results),
        "95% interval holds": f"{np.mean((low <= truth) & (truth <= high)):.0%}",
        "its width": f"{np.mean(high - low):.3g}",
        "bias of the prediction": f"{np.mean(np.subtract(plain, truth)):+.3g}",
        "bias of the value": f"{np.mean(values - truth):+.3g}",
        "possible_gain holds": "" if np.isnan(regret).any() else f"{np.mean(regret <= gains):.0%}",
        "seconds": f"{np.median(seconds):.1f}",
    }
    print_table(figures, [figures.values()])


def five_inputs(x, rng):
    """Three outputs whose noise varies and is partly shared. The last gives two modes in x4."""
    a, b, c, d, e = x.T
    means = np.array([np.exp(a) + b * c, a - 2 * c + e**2, 8 * (d - 0.5) ** 2 + 0.3 * b])
    noise = rng.standard_normal(len(x)) + rng.standard_normal(means.shape) / 2
    return (means + 0.1 * (0.5 + b) * noise).T


def calibration(options):
    """Simulation-based calibration: the truth comes from the prior, and is seen 1 or 4 times."""
    held, widths, seconds, doubted = [], [], [], []
    for seed in range(options.seeds):
        model = fitted("five", five_inputs, FIVE_INPUTS, 1000, seed, options.models)
        rng = np.random.default_rng([seed, 1])
        for case in range(options.cases):
            truth = rng.random(5)
            runs = five_inputs(np.tile(truth, (4 if case % 2 else 1, 1)), rng)
            observed = dict(zip(model.output_names, rng.normal(runs, 0.03).T, strict=True))
            found, spent = timed(model.calibrate, observed, measurement_std=0.03, rng=rng)
            low, high = np.transpose(list(found.interval(0.9).values()))
            held.append((low <= truth) & (truth <= high))
            widths.append(high - low)
            seconds.append(spent)
            doubted.append(bool(found.warnings))
    print(f"{len(held)} calibrations, median {np.median(seconds):.1f} s, {sum(doubted)} warned.\n")
    print_table(
        ["", *FIVE_INPUTS, "all"],
        [
            ["90% interval holds", *(f"{x:.0%}" for x in (*np.mean(held, 0), np.mean(held)))],
            ["its width", *(f"{x:.2f}" for x in (*np.mean(widths, 0), np.mean(widths)))],
        ],
    )


def risk_rows(name, options):
    points, rng = SHAPED[name].test_points()[:BRUTE_POINTS], np.random.default_rng(0)
    runs = np.array([SHAPED[name].simulate(np.tile(x, (BRUTE_RUNS, 1)), rng) for x in points])
    scores = {threshold: [] for threshold in THRESHOLDS[name]}
    for _, model, _ in models(name, options, budget=5000):
        for threshold, found in scores.items():
            truth = np.mean(runs > threshold, axis=1)
            error = np.sqrt(np.mean((model.probability(points, above=threshold) - truth) ** 2))
            low, high = model.probability_interval(points, above=threshold)
            slack = 1 / BRUTE_RUNS  # brute force cannot tell a smaller chance from 0
            found.append([error, np.mean((low - slack <= truth) & (truth <= high + slack))])
    for threshold, found in scores.items():
        errors, held = np.transpose(found)
        typical = np.sqrt(np.mean(errors**2))
        yield name, threshold, f"{typical:.3f}", f"{errors.max():.3f}", f"{held.mean():.0%}"


def risk(options):
    header = ["problem", "above", "root mean square error", "worst seed", "95% interval holds"]
    print_table(header, (row for name in THRESHOLDS for row in risk_rows(name, options)))


CASES = {
    "optimum": lambda options: print_optima("newsvendor", newsvendor_trials(options)),
    "inventory": lambda options: print_optima("inventory", inventory_trials(options)),
    "calibration": calibration,
    "risk": risk,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=CASES)
    parser.add_argument("--seeds", type=int, default=20, help="fits of each problem")
    parser.add_argument("--cases", type=int, default=5, help="optima or calibrations from each fit")
    parser.add_argument("--models", type=Path, help="a folder for the fits")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hls.HLSWarning)
    for name in options.names:
        CASES[name](options)
