"""Run hlsframework beside OpenTURNS, chaospy, hetGPy and scikit-learn on the same budgets.

    pip install -e '.[peers]'
    python tests/benchmarks/peers.py --cache peers.json --plot peers.png
    python tests/benchmarks/peers.py --cache peers.json --rerun auto hls-1

Error is the mean squared difference from the exact mean. Time is processor time on one thread,
for choosing the runs, making them and fitting. Both are medians over seeds.
"""

import argparse
import importlib
import itertools
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from peer_methods import PEERS
from tables import print_table
from threadpoolctl import threadpool_limits

import hlsframework as hls
from hlsframework import problems

OURS = ("auto", "hls-1")
METHODS = (*OURS, *PEERS)
PROBLEMS = ("synthetic", "spread", "ishigami", "rare")


def fit(method, problem, budget, seed):
    if method in OURS:
        return hls.fit(
            problem.simulate, problem.inputs, budget=budget, method=method, rng=seed, progress=False
        )
    low, high = np.array(list(problem.inputs.values()), dtype=float).T
    rng, spent = np.random.default_rng(seed), []

    def simulate(unit):
        spent.append(len(unit))
        return problem.simulate(low + unit * (high - low), rng)

    predict = PEERS[method](simulate, len(low), budget, rng)
    assert sum(spent) == budget, f"{method} made {sum(spent)} runs of {budget}"
    return lambda x: predict((x - low) / (high - low))


def measure(method, name, budget, seed):
    problem = getattr(problems, name)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.process_time()
        model = fit(method, problem, budget, seed)
        seconds = time.process_time() - start
        return {"error": problem.error(model), "seconds": seconds}


def import_libraries(methods):
    """Keep imports out of the times, and load every thread pool before it is limited."""
    modules = {"sklearn": "sklearn.ensemble", "auto": "scipy.stats", "hls": "scipy.stats"}
    for library in {method.partition("-")[0] for method in methods}:
        importlib.import_module(modules.get(library, library))


def budget_of(name, scale):
    return round(getattr(problems, name).budget * scale)


def key(*case):
    return " ".join(map(str, case))


def collect(options):
    """Every result asked for, from the cache where it is there."""
    cache = options.cache
    results = json.loads(cache.read_text()) if cache and cache.exists() else {}
    grid = itertools.product(
        options.scales, range(options.seeds), options.problems, options.methods
    )
    cases = [(method, name, budget_of(name, scale), seed) for scale, seed, name, method in grid]
    cases = [case for case in cases if key(*case) not in results or case[0] in options.rerun]
    cases = [] if options.cached_only else cases
    import_libraries(case[0] for case in cases)
    for case in cases:
        results[key(*case)] = measure(*case)
        print(key(*case), results[key(*case)], file=sys.stderr)
        if cache:
            cache.write_text(json.dumps(results, indent=1))
    return results


def median(results, field, method, name, scale, seeds):
    keys = [key(method, name, budget_of(name, scale), seed) for seed in range(seeds)]
    values = [results[each][field] for each in keys if each in results]
    return float(np.median(values)) if values else np.nan


def print_results(results, field, options):
    scale, methods = options.scales[0], options.methods
    table = np.array(
        [
            [
                median(results, field, method, name, scale, options.seeds)
                for name in options.problems
            ]
            for method in methods
        ]
    )
    cells = np.char.mod("%.2g" if field == "error" else "%.2f", table)
    cells = np.where(table == np.fmin.reduce(table), "**" + cells + "**", cells)
    cells = np.where(np.isnan(table), "not run", cells)
    columns = [f"`{name}`, {budget_of(name, scale):,} runs" for name in options.problems]
    labels = [f"hlsframework `{method}`" if method in OURS else method for method in methods]
    print_table([field.capitalize(), *columns], np.column_stack([labels, cells]))


def plot(results, options):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.2 * len(options.problems) + 1, 4), layout="constrained")
    panels = figure.subplots(1, len(options.problems), squeeze=False)[0]
    scales = sorted(options.scales)
    for panel, name in zip(panels, options.problems, strict=True):
        budgets = np.array([budget_of(name, scale) for scale in scales])
        for method in options.methods:
            errors = [median(results, "error", method, name, s, options.seeds) for s in scales]
            style = {"color": "black", "linewidth": 2} if method in OURS else {"linewidth": 1}
            line = "o--" if method == "hls-1" else "o-"
            label = f"hlsframework {method}" if method in OURS else method
            panel.loglog(budgets, errors, line, label=label, markersize=3, **style)
        panel.set(title=name, xlabel="simulator runs")
        panel.set_xticks(budgets, [f"{budget:,}" for budget in budgets])
        panel.set_xticks([], minor=True)
    panels[0].set_ylabel("mean squared error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(options.plot, dpi=110)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--seeds", type=int, default=3)
    add("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    add("--methods", nargs="+", choices=METHODS, default=METHODS)
    add(
        "--scales",
        nargs="+",
        type=float,
        default=[1, 0.1, 0.3],
        help="multiples of each problem's budget; the tables are for the first",
    )
    add("--cache", type=Path, help="a JSON file of results, which are not computed again")
    add("--rerun", nargs="+", choices=METHODS, default=(), help="compute these despite the cache")
    add("--cached-only", action="store_true", help="compute nothing")
    add("--plot", type=Path, help="an image file for error against budget")
    options = parser.parse_args()
    results = collect(options)
    print_results(results, "error", options)
    print_results(results, "seconds", options)
    if options.plot:
        plot(results, options)


if __name__ == "__main__":
    main()
