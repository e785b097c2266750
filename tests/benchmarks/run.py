"""Run the benchmarks, and rewrite their figures in the README and the manual.

Every fit is cached under a fingerprint of the library's source, so a run that is stopped goes on
where it was, and edited code starts afresh. Processes that run the same command share the work.
The cache is $HLS_BENCHMARK_CACHE, or in the user's cache folder.
"""

import argparse
import os
import platform
import re
import sys
from pathlib import Path

import accuracy
import curves
import first_experiment
import fit_data
import monte_carlo
import second_experiment
import speed
from scoring import pages
from scoring.work import Call, Incomplete, collect, output, printed_by, settings


def hardware():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"Measured on {os.cpu_count()} cores ({processor[1] if processor else platform.machine()})"
        f", with {platform.system()} and Python {platform.python_version()}."
    )


def decisions():
    commands = ["optimum --seeds 12 --cases 4", "calibration risk --seeds 3 --cases 14"]
    printed = collect(Call(output, ("decisions.py", *each.split())) for each in commands)
    return {"decisions": "".join(printed)}


# A section is a function that returns Markdown by the name of its block; see `scoring.pages`.
# It gets its measurements from `collect`, as `fit_data.section` does. For a program that prints
# its own table, `scoring.work.printed_by("program.py", "--option")` is a section.
SECTIONS = {
    "machine": lambda: {"machine": collect([Call(hardware)])[0]},
    "peers": accuracy.beside_the_peers,
    "error-bars": accuracy.error_bars,
    "sobol-draws": monte_carlo.sobol_draws,
    "gradients": monte_carlo.gradients,
    "smooth": accuracy.smooth,
    "existing-runs": fit_data.section,
    "curves": curves.section,
    "first-experiment": first_experiment.section,
    "second-experiment": second_experiment.section,
    "speed": speed.section,
    "decisions": decisions,
    "tolerance": accuracy.tolerance,
    "kills": printed_by("kills.py"),
    # These two need an idle machine.
    "execution": printed_by("execution.py"),
    "cluster": printed_by("cluster.py"),
}


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    add(
        "--cached",
        nargs="?",
        const=settings.code,
        metavar="CODE",
        help="compute nothing, and use the records of this code, or of an earlier fingerprint",
    )
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    return options


def main():
    options, unfinished = parse(), []
    if options.cached:
        settings.code, settings.compute = options.cached, False
    print(f"Code {settings.code}", flush=True)
    found = pages.rewrite(pages.every_page(), {}, settings.code)  # checks the comments first
    for name in options.sections or SECTIONS:
        try:
            blocks = SECTIONS[name]()
        except Incomplete as error:
            unfinished.append(f"Section {name} was not rewritten: {error}.")
            continue
        print(*blocks.values(), sep="\n\n", end="\n\n", flush=True)
        found = pages.rewrite(pages.every_page(), blocks, settings.code)
        unfinished += [f"No page has a block {each}." for each in blocks if each not in dict(found)]
    if others := sorted({name for name, code in found if code != settings.code}):
        print(f"These blocks are not of code {settings.code}: {', '.join(others)}.")
    if unfinished:
        sys.exit("\n".join(unfinished))


if __name__ == "__main__":
    main()
