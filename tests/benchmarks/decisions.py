"""Whether decisions taken from a surrogate are sound: optima, calibrations, risks and refusals.

Run as ``python tests/benchmarks/decisions.py --seeds 10 --cases 10``, or name some of the parts.
Each prints a Markdown table, and times are CPU seconds. The inventory simulator needs the
``benchmarks`` extra. With ``--models FOLDER``, fits are kept there and reused.
"""

import argparse
import time
import warnings
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr, ndtri
from shaped import SHAPED
from simulators import SIMULATORS
from tables import print_table

import hlsframework as hls

THRESHOLDS = {"outbreak": (0.1, 0.3, 0.5), "growth": (2, 5, 15)}
BRUTE_POINTS, BRUTE_RUNS = 512, 10_000
INVENTORY_RUNS = 1000  # at each chosen point, for its true cost
MEASUREMENT_STD = 0.03
FIRST_SEED = 20  # earlier ones were looked at while the methods were designed


def five_inputs(x, rng):
    """Three outputs whose noise varies and is partly shared. The last gives two modes in x4."""
    a, b, c, d, e = x.T
    means = np.array([np.exp(a) + b * c, a - 2 * c + e**2, 8 * (d - 0.5) ** 2 + 0.3 * b])
    noise = rng.standard_normal(len(x)) + rng.standard_normal(means.shape) / 2
    return (means + 0.1 * (0.5 + b) * noise).T


FIVE = SimpleNamespace(simulate=five_inputs, inputs={f"x{k}": (0, 1) for k in range(1, 6)})
PROBLEMS = SHAPED | SIMULATORS | {"five": FIVE}
BUDGETS = {"newsvendor": 1000, "inventory": 1000, "five": 1000, "outbreak": 5000, "growth": 5000}


@cache
def fitted(name, seed, folder):
    path = folder and folder / f"{name}-{BUDGETS[name]}-{seed}.hls"
    if path and path.exists():
        return hls.load(path)
    problem = PROBLEMS[name]
    model = hls.fit(
        hls.BatchOracle(problem.simulate), problem.inputs, budget=BUDGETS[name], rng=seed
    )
    if path:
        folder.mkdir(parents=True, exist_ok=True)
        model.save(path)
    return model


def trials(name, options):
    """Each seed's fit, `cases` times, with a stream that the fit has not used."""
    for seed in range(FIRST_SEED, FIRST_SEED + options.seeds):
        model = fitted(name, seed, options.models)
        for case in range(options.cases):
            yield model, np.random.default_rng([seed, 1, case])


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def holds(interval, truth):
    return (interval[0] <= truth) & (truth <= interval[1])


def setting(problem, names, rng):
    return {name: rng.uniform(*problem.inputs[name]) for name in names}


def row_of(point):
    return np.array([list(point.values())])


def newsvendor(model, rng):
    """The best order is the quantile 1 - 1 / price of the demand."""
    problem = PROBLEMS["newsvendor"]
    fixed = setting(problem, ["demand", "spread", "price"], rng)
    best, seconds = timed(model.maximize, fixed=fixed)
    demand, spread, price = fixed.values()
    order = demand * np.exp(spread * ndtri(1 - 1 / price) - spread**2 / 2)
    ideal = best.point | {"order": np.clip(order, *problem.inputs["order"])}
    truth, most = (problem.mean(row_of(each))[0] for each in (best.point, ideal))
    return best, truth, most - truth, seconds


def inventory(model, rng):
    problem = PROBLEMS["inventory"]
    best, seconds = timed(model.minimize, fixed=setting(problem, ["demand", "lead_time"], rng))
    runs = problem.simulate(np.repeat(row_of(best.point), INVENTORY_RUNS, axis=0), rng)
    return best, runs.mean(), np.nan, seconds


def optimum_row(name, options):
    found = []
    for model, rng in trials(name, options):
        best, truth, regret, seconds = {"newsvendor": newsvendor, "inventory": inventory}[name](
            model, rng
        )
        held = [holds(each, truth) for each in (best.interval, model.interval(best.point))]
        errors = [best.value - truth, model(best.point) - truth]
        found.append([*held, *errors, np.ptp(best.interval), best.possible_gain - regret, seconds])
    held, plain_held, error, plain_error, width, spare, seconds = np.transpose(found)
    return [
        name,
        len(found),
        f"{held.mean():.0%} ({plain_held.mean():.0%})",
        f"{width.mean():.3g}",
        f"{error.mean():+.1f} ({plain_error.mean():+.1f})",
        "" if np.isnan(spare).any() else f"{np.mean(spare >= 0):.0%}",
        f"{np.median(seconds):.1f}",
    ]


def optimum(names, options):
    """In brackets are the figures of the plain prediction at the same point."""
    header = ["Problem", "Optima", "95% interval holds (plain)", "Its width", "Bias (plain)"]
    rows = (optimum_row(name, options) for name in names)
    print_table([*header, "`possible_gain` holds", "Seconds"], rows)


def calibration_row(name, options):
    """Simulation-based calibration: the truth comes from the prior, and is seen 1 or 4 times."""
    problem, found = PROBLEMS[name], []
    spans = np.ptp(list(problem.inputs.values()), axis=1)
    for number, (model, rng) in enumerate(trials(name, options)):
        truth, count = row_of(setting(problem, problem.inputs, rng)), 4 if number % 2 else 1
        runs = problem.simulate(np.repeat(truth, count, axis=0), rng).reshape(count, -1)
        observed = dict(zip(model.output_names, rng.normal(runs, MEASUREMENT_STD).T, strict=True))
        fit, seconds = timed(model.calibrate, observed, measurement_std=MEASUREMENT_STD, rng=rng)
        ends = np.transpose(list(fit.interval(0.9).values()))
        width = np.mean(np.ptp(ends, axis=0) / spans)
        found.append([holds(ends, truth[0]), width, bool(fit.warnings), seconds])
    held, widths, warned, seconds = map(np.array, zip(*found, strict=True))
    return [
        name,
        len(found),
        f"{held.mean():.0%} ({held.mean(axis=0).min():.0%} to {held.mean(axis=0).max():.0%})",
        f"{widths.mean():.2f}",
        warned.sum(),
        f"{np.median(seconds):.1f} ({seconds.max():.1f})",
    ]


def calibration(names, options):
    header = ["Problem", "Calibrations", "90% interval holds (by input)", "Its share of the range"]
    rows = (calibration_row(name, options) for name in names)
    print_table([*header, "Warned", "Seconds (most)"], rows)


def risk_rows(name, options):
    points, rng = PROBLEMS[name].test_points()[:BRUTE_POINTS], np.random.default_rng(0)
    runs = np.array([PROBLEMS[name].simulate(np.tile(x, (BRUTE_RUNS, 1)), rng) for x in points])
    scores = {threshold: [] for threshold in THRESHOLDS[name]}
    for seed in range(FIRST_SEED, FIRST_SEED + options.seeds):
        model = fitted(name, seed, options.models)
        for threshold, found in scores.items():
            truth = np.mean(runs > threshold, axis=1)
            normal = ndtr((model(points) - threshold) / model.noise_std(points))
            chances = np.array([model.probability(points, above=threshold), normal])
            low, high = model.probability_interval(points, above=threshold)
            slack = 1 / BRUTE_RUNS  # brute force cannot tell a smaller chance from 0
            held = holds((low - slack, high + slack), truth)
            found.append([*np.mean((chances - truth) ** 2, axis=1), held.mean()])
    for threshold, found in scores.items():
        own, normal, held = np.transpose(found)
        errors = np.sqrt([own.mean(), own.max(), normal.mean()])
        yield name, threshold, *(f"{each:.3f}" for each in errors), f"{held.mean():.0%}"


def risk(names, options):
    header = ["Problem", "Above", "RMS error", "Worst seed", "Normal law", "95% interval holds"]
    print_table(header, (row for name in names for row in risk_rows(name, options)))


def refusal(model, request):
    try:
        return f"NOT REFUSED: {model.maximize(**request).point}"
    except hls.InputError as error:
        return str(error)


def refusals(names, options):
    for name in names:
        model = fitted(name, 0, options.models)
        first, (output,) = model.inputs.names[0], model.output_names
        requests = [
            {"fixed": {first[:-1]: 100}},
            {"fixed": {first: 1e6}},
            {"subject_to": {output: (1e6, None)}},
        ]
        print_table(
            ["Request", "Error"], ([f"`{each}`", refusal(model, each)] for each in requests)
        )


PARTS = {
    "optimum": (optimum, ["newsvendor", "inventory"]),
    "calibration": (calibration, ["five", "growth", "outbreak"]),
    "risk": (risk, list(THRESHOLDS)),
    "refusals": (refusals, ["newsvendor"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"among {', '.join(PARTS)}; by default all")
    parser.add_argument("--problems", nargs="+", choices=BUDGETS, default=list(BUDGETS))
    parser.add_argument("--seeds", type=int, default=10, help="fits of each problem")
    parser.add_argument("--cases", type=int, default=10, help="optima or calibrations from a fit")
    parser.add_argument("--models", type=Path, help="a folder for the fits")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"There is no part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    warnings.simplefilter("ignore", hls.HLSWarning)
    for measure, problems in (PARTS[part] for part in options.parts or PARTS):
        if names := [name for name in problems if name in options.problems]:
            measure(names, options)
