"""Run hlsframework beside OpenTURNS, chaospy, hetGPy and scikit-learn, at several budgets.

    pip install -e '.[peers]'
    python tests/benchmarks/peers.py --plot peers.png

It shares the cache of `run.py`, and rewrites no page. Error is the mean squared difference from
the exact mean. Time is processor time on one thread, without the simulator. Both are medians.
"""

import argparse
import contextlib
import itertools
from pathlib import Path

import numpy as np
from peer_methods import PEERS
from scoring.catalogue import problem_named
from scoring.trials import Default, Peer, Published
from scoring.work import Incomplete, collect
from tables import print_table

OURS = ("auto", "hls-1")
METHODS = (*OURS, *PEERS)
PROBLEMS = ("synthetic", "spread", "ishigami", "rare")


def budget_of(name, scale):
    return round(problem_named(name).budget * scale)


def trial(method, name, scale, seed):
    case = name, seed, budget_of(name, scale)
    if method == "auto":
        return Default(*case)
    return (Published if method in OURS else Peer)(*case, method=method)


def median(field, method, name, scale, options):
    records = [trial(method, name, scale, s).read() for s in range(options.seeds)]
    values = [record[field] for record in records if record]
    return float(np.median(values)) if values else np.nan


def print_results(field, options):
    scale, methods = options.scales[0], options.methods
    table = np.array(
        [
            [median(field, method, name, scale, options) for name in options.problems]
            for method in methods
        ]
    )
    cells = np.char.mod("%.2g" if field == "error" else "%.2f", table)
    cells = np.where(table == np.fmin.reduce(table), "**" + cells + "**", cells)
    cells = np.where(np.isnan(table), "not run", cells)
    columns = [f"`{name}`, {budget_of(name, scale):,} runs" for name in options.problems]
    labels = [f"hlsframework `{method}`" if method in OURS else method for method in methods]
    print_table([field.capitalize(), *columns], np.column_stack([labels, cells]))


def plot(options):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.2 * len(options.problems) + 1, 4), layout="constrained")
    panels = figure.subplots(1, len(options.problems), squeeze=False)[0]
    scales = sorted(options.scales)
    for panel, name in zip(panels, options.problems, strict=True):
        budgets = np.array([budget_of(name, scale) for scale in scales])
        for method in options.methods:
            errors = [median("error", method, name, s, options) for s in scales]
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
    add("--cached-only", action="store_true", help="compute nothing")
    add("--plot", type=Path, help="an image file for error against budget")
    options = parser.parse_args()
    grid = itertools.product(
        options.methods, options.problems, options.scales, range(options.seeds)
    )
    if not options.cached_only:
        with contextlib.suppress(Incomplete):  # each failure is printed, and shown as "not run"
            collect(trial(*case) for case in grid)
    print_results("error", options)
    print_results("seconds", options)
    if options.plot:
        plot(options)


if __name__ == "__main__":
    main()
