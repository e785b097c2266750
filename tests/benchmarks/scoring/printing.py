"""The tables of `accuracy.py`."""

import numpy as np
from tables import print_table

from scoring import targets
from scoring.results import column, mean
from scoring.targets import percent

MOST_ROWS = 40  # with more problems than this, only their kinds are listed


def _number(value, style=".2f"):
    return "" if np.isnan(value) else format(value, style)


def _print_rows(rows):
    """Print mappings from heading to cell, without the columns that are empty."""
    header = [name for name in rows[0] if any(row[name] != "" for row in rows)]
    print_table(header, ([row[name] for name in header] for row in rows))


def _accuracy_row(results):
    peer = results.best_peer
    return {
        "Problem": f"`{results.name}`",
        "Kind": getattr(results.problem, "description", ""),
        "Runs": f"{results.problem.budget:,}",
        "Seeds": len(results.fits),
        "Error": _number(results.mean("error"), ".3g"),
        "Best peer": peer or "",
        "Its error over ours": _number(results.lead),
        "Release 1's over ours": _number(results.over_ours(results.release_1, "error")),
        "Seconds": _number(results.mean("seconds"), ".1f"),
        "Release 1's seconds": _number(mean(column(results.release_1, "seconds")), ".1f"),
    }


def _error_bar_row(results):
    noise = column(results.fits, "noise")
    return {
        "Problem": f"`{results.name}`",
        "Coverage": percent(results.mean("coverage")),
        "Where steep": percent(results.mean("steep_coverage")),
        "`rmse` over true, by seed": ", ".join(map(_number, results.stated_over_true)),
        "`noise_std` within 2x, worst seed": percent(min(noise, default=np.nan)),
        "Mean held": _number(results.mean("mean_held"), ".0%"),
        "Variance held": _number(results.mean("variance_held"), ".0%"),
        "Indices held": _number(results.mean("sobol_held"), ".0%"),
        "Fits that warned": results.warned.sum(),
        "Interval score": _number(results.mean("interval_score"), ".3g"),
        "Matern's score": _number(mean(column(results.matern, "interval_score")), ".3g"),
        "Matern's coverage": percent(mean(column(results.matern, "coverage"))),
    }


def _timing_row(results):
    fit, predict = (column(results.timings, field).mean(axis=0) for field in ("fit", "predict"))
    return {
        "Problem": f"`{results.name}`",
        "Seconds to fit": _number(fit[0]),
        "Matern on 1,000 points": _number(fit[1]),
        "Seconds to predict 100,000": _number(predict[0], ".3f"),
        "The same Matern": _number(predict[1], ".3f"),
    }


def _kind_row(heading, kind, results):
    return {
        heading: kind.replace("_", " "),
        "Problems": len(results),
        "Best peer's error over ours": targets.lead(results),
        "Coverage": targets.coverage(results),
        "Where steep": targets.steep_coverage(results),
        "`rmse` within 1.5x": targets.rmse_close(results),
        "`noise_std` right": targets.noise(results),
        "Mean held": targets.held("mean_held")(results),
    }


def _print_kinds(results, attribute):
    kinds = {}
    for each in results:
        kinds.setdefault(getattr(each.problem, attribute), []).append(each)
    _print_rows([_kind_row(attribute.capitalize(), kind, kinds[kind]) for kind in sorted(kinds)])


def print_group(name, results, *, each_problem=False):
    print(f"## {name}\n")
    if each_problem or len(results) <= MOST_ROWS:
        _print_rows([_accuracy_row(each) for each in results])
        _print_rows([_error_bar_row(each) for each in results])
    if timed := [each for each in results if each.timings]:
        _print_rows([_timing_row(each) for each in timed])
    if name == "generated":
        _print_kinds(results, "shape")
        _print_kinds(results, "noise")


def print_targets(groups):
    """`groups` maps names to results."""
    print("## Targets\n\nRatios are geometric means. Brackets give the range over problems.\n")
    for measures in targets.ACCURACY, targets.ERROR_BARS:
        rows = [(name, target, *map(cell, groups.values())) for name, target, cell in measures]
        print_table(["Measure", "Target", *groups], (row for row in rows if any(row[2:])))
