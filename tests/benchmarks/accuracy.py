"""The default method's error, time and error bars, beside the peers' and release 1's.

    python tests/benchmarks/accuracy.py LABEL --peers --tolerance --timing --plot

Each problem is fitted once for each seed, and every measure is cached under LABEL: take a new one
for new code. Stop it at any time and repeat the command to resume. Several processes that run the
same command share the work. The cache is $HLS_BENCHMARK_CACHE, or in the user's cache folder.
To compare with release 1, run this with that release on PYTHONPATH and the label release-1.

Error is the mean squared difference from the true mean, averaged over seeds. Seconds are processor
time on one thread, without the simulator. A third-party simulator's true mean is itself estimated:
its variance is subtracted from errors and added to intervals.
"""

import argparse
import sys
from pathlib import Path

import attrs
from generated import FIRST_REPORTED
from scoring import catalogue
from scoring.printing import print_group, print_targets
from scoring.reliability import draw_reliability
from scoring.results import read_group
from scoring.trials import Default, Peer, Timing, Tolerance, run

PLOT = Path(__file__).parents[2] / "docs" / "images" / "reliability.png"


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, names = parser.add_argument, list(catalogue.groups(()))
    add("label", help="a name for the code that is measured, such as its commit")
    add("--groups", nargs="+", choices=names, default=names)
    add(
        "--numbers",
        nargs=2,
        type=int,
        default=(FIRST_REPORTED, FIRST_REPORTED + 199),
        metavar=("FIRST", "LAST"),
        help=f"the generated problems; those below {FIRST_REPORTED} are for tuning",
    )
    add("--problems", nargs="+", help="only these, of the groups")
    add("--seeds", type=int, help="in place of each group's own number")
    add("--peers", action="store_true", help="also fit the peers that are not cached")
    add("--tolerance", action="store_true", help="also make a study with a tolerance for each fit")
    add("--timing", action="store_true", help="also time the shaped problems against the Matern")
    add("--cached-only", action="store_true", help="compute nothing")
    add("--each", action="store_true", help="list each problem, however many there are")
    add("--plot", nargs="?", type=Path, const=PLOT, help="draw the reliability plot")
    return parser.parse_args()


def chosen_groups(options):
    first, last = options.numbers
    every = catalogue.groups(range(first, last + 1))
    groups = [every[name] for name in options.groups]
    if unknown := set(options.problems or ()).difference(*(group.problems for group in groups)):
        sys.exit(f"The chosen groups have no {', '.join(sorted(unknown))}.")
    return [
        attrs.evolve(
            group,
            problems=[name for name in group.problems if name in (options.problems or [name])],
            seeds=options.seeds or group.seeds,
        )
        for group in groups
    ]


def trials(groups, options):
    """The ordinary fits come first, and seed 0 before seed 1, so that an early stop is useful."""
    cases = [(g, name, seed) for g in groups for name in g.problems for seed in range(g.seeds)]
    cases.sort(key=lambda case: case[2])
    label = options.label
    yield from (Default(label, *case) for _, *case in cases)
    if options.timing:
        shaped = (name for group, name, seed in cases if group.name == "shaped" and seed == 0)
        yield from (Timing(label, name, 0) for name in shaped)
    if options.tolerance:
        yield from (Tolerance(label, *case) for _, *case in cases)
    if options.peers:
        yield from (Peer(peer, *case) for group, *case in cases for peer in group.peers)


def main():
    options = parse()
    groups = chosen_groups(options)
    failed = [] if options.cached_only else run(trials(groups, options))
    results = {group.name: found for group in groups if (found := read_group(options.label, group))}
    if not results:
        sys.exit(f"No fit of these problems is cached under {options.label!r}.")
    for name, found in results.items():
        print_group(name, found, each_problem=options.each)
    print_targets(results)
    if options.plot:
        draw_reliability(results, options.plot)
    if failed:
        sys.exit(f"These failed, and are missing from the tables: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
