"""The sections of `run.py` on the default method's error and error bars.

Given the names of problems, this prints their errors and rewrites nothing. That is for tuning:

    python tests/benchmarks/accuracy.py generated-{0..19}
"""

import statistics
import sys

import numpy as np
from scoring import pages
from scoring.catalogue import MATERN, SMOOTH, reported
from scoring.matching import MULTIPLES, in_words
from scoring.reliability import draw_reliability
from scoring.results import PEER_NAMES, add_larger_budgets, add_peers, column, fitted
from scoring.trials import TOLERANCE, TOLERANCE_BUDGET, Tolerance
from scoring.work import collect
from shaped import SHAPED
from simulators import SIMULATORS
from tables import figure, paragraphs, table

SEEDS = 3  # of a shaped problem or a simulator; any other problem has one
GENERATED, GENERATED_WITH_PEERS, GENERATED_WITH_TOLERANCE = 50, 24, 10
# These were looked at while the method was designed, so the headline leaves them out.
SEEN_SIMULATORS = ("inventory", "epidemic", "segregation")
UNSEEN_SIMULATORS = [name for name in SIMULATORS if name not in SEEN_SIMULATORS]
WORST_SHOWN = 2  # of each group


def _geometric_mean(values):
    return np.exp(np.mean(np.log(list(values))))


def _span(values, style):
    low, high = style(min(values)), style(max(values))
    return low if low == high else f"{low} to {high}"


def _percent(share):
    return f"{share:.0%}"


def _ratio(value):
    """Never 1.0 for a loss."""
    return f"{min(value, 0.99):.2f}" if value < 1 else figure(value)


def _coverage(results):
    return results.mean("coverage")


def _problem_cells(results):
    problem = results.problem
    return {
        "Problem": f"`{results.name}`",
        "Inputs": len(problem.inputs),
        "Runs": f"{problem.budget:,}",
        "Error": figure(results.mean("error")),
        "Coverage": _percent(_coverage(results)),
        "Seconds": figure(results.mean("seconds")),
    }


def _peer_cells(results):
    peer = results.best_peer()
    return _problem_cells(results) | {
        "Best peer": PEER_NAMES[peer],
        "Its seconds": figure(results.peer_mean(peer, "seconds")),
        "Its error over ours": _ratio(results.lead),
    }


def _headline_row(title, group):
    leads, matches = [each.lead for each in group], [each.runs_to_match for each in group]
    return {
        "Problems": f"{len(group)} {title}",
        "Our runs": _span([each.problem.budget for each in group], "{:,}".format),
        "Best peer's error over ours": _ratio(_geometric_mean(leads)),
        "Its range": _span(leads, _ratio),
        "Runs it needs to match us": in_words(statistics.median_low(matches)),
        "Our 95% intervals cover": _percent(np.mean([_coverage(each) for each in group])),
    }


def _headline(simulators, generated, everything):
    groups = {"third-party simulators": simulators, "generated at random": generated}
    losses = sorted((each for each in everything if each.lead < 1), key=lambda each: each.lead)
    named = ", ".join(f"`{each.name}` ({_ratio(each.lead)})" for each in losses)
    return paragraphs(
        table(_headline_row(*group) for group in groups.items()),
        f"**Where we lose.** Of {len(everything)} problems, counting those that we knew while "
        f"designing, a peer has less error on {f'{len(losses)}: {named}' if losses else 'none'}. "
        f"The best peer is quicker to fit on {sum(map(_is_slower, everything))}.",
    )


def _is_slower(results):
    return results.mean("seconds") > results.peer_mean(results.best_peer(), "seconds")


def _matched_table(generated):
    matches = np.array([each.runs_to_match for each in generated])
    counts = {f"{k}x": np.sum(matches <= k) for k in MULTIPLES}
    title = f"Problems, of {len(generated)}, where one matches our error"
    return table([{"The peers' runs over ours": title} | counts])


def beside_the_peers():
    unseen, generated = fitted(UNSEEN_SIMULATORS, SEEDS), fitted(reported(GENERATED_WITH_PEERS), 1)
    seen, shaped = fitted(SEEN_SIMULATORS, SEEDS), fitted(SHAPED, SEEDS)
    everything = unseen + generated + seen + shaped
    add_peers(everything)
    add_larger_budgets(unseen + generated)
    return {
        "headline": _headline(unseen, generated, everything),
        "unseen-simulators": table(
            _peer_cells(each) | {"Runs to match us": in_words(each.runs_to_match)}
            for each in unseen
        ),
        "generated": _matched_table(generated),
        "seen": table(map(_peer_cells, seen + shaped)),
    }


def _share(flags):
    return f"{np.sum(flags)} of {len(flags)}" if len(flags) else ""


def _error_bar_column(group):
    def pooled(field):
        return np.concatenate([column(each.fits, field) for each in group])

    def average(field):
        return _percent(pooled(field).mean()) if len(pooled(field)) else ""

    ratios = np.concatenate([each.stated_over_true for each in group])
    warned = np.concatenate([each.warned for each in group])
    factors = np.maximum(ratios, 1 / ratios)
    tame = [flag for each in group if each.problem.well_behaved for flag in each.warned]
    compared = [each for each in group if each.peers]
    scores = [r.peer_mean(MATERN, "interval_score") / r.mean("interval_score") for r in compared]
    return {
        "Fits": len(ratios),
        "Coverage": average("coverage"),
        "Coverage in the tenth of points where the mean is steepest": average("steep_coverage"),
        "Fits whose `report.rmse` is within 1.5 times the truth": _percent(np.mean(factors <= 1.5)),
        "Fits where it is off by over 2.5 times, with no warning": np.sum(
            ~(factors <= 2.5) & ~warned  # NaN is far off too
        ),
        "Fits whose `noise_std` is within 2 times the truth at 90% of points": _percent(
            np.mean(pooled("noise") >= 0.9)
        ),
        "`mean_interval` holds the truth": average("mean_held"),
        "`variance_interval` holds it": average("variance_held"),
        "Sobol intervals that hold it": average("sobol_held"),
        "Fits that warn, of problems that should draw no warning": _share(tame),
        "Fits beside the Matern process": sum(len(each.fits) for each in compared),
        "Its interval score over ours": _ratio(_geometric_mean(scores)),
    }


def _worst_row(results):
    return {
        "Problem": f"`{results.name}`",
        "Coverage": _percent(_coverage(results)),
        "Where steepest": _percent(results.mean("steep_coverage")),
        "Least `report.rmse` over the truth": f"{results.stated_over_true.min():.2f}",
        "Fits that warned": _share(results.warned),
    }


def error_bars():
    simulators, shaped = fitted(SIMULATORS, SEEDS), fitted(SHAPED, SEEDS)
    generated = fitted(reported(GENERATED), 1)
    add_peers(simulators + shaped + generated[:GENERATED_WITH_PEERS], [MATERN])
    groups = {"Third-party": simulators, "Generated": generated, "Shaped": shaped}
    draw_reliability(groups, pages.ROOT / "docs" / "images" / "reliability.png")
    columns = {title: _error_bar_column(group) for title, group in groups.items()}
    everything = sorted(simulators + shaped + generated, key=_coverage)
    low = sum(_coverage(each) < 0.8 for each in everything)
    return {
        "error-bars": table(
            {"Measure": measure} | {title: cells[measure] for title, cells in columns.items()}
            for measure in columns["Shaped"]
        ),
        "worst-coverage": table(
            _worst_row(each)
            for group in groups.values()
            for each in sorted(group, key=_coverage)[:WORST_SHOWN]
        ),
        "headline-coverage": paragraphs(
            f"One fit's error bars can be too narrow: on {low} of {len(everything)} problems they "
            f"cover under 80%, and on the worst {_percent(_coverage(everything[0]))}."
        ),
    }


def tolerance():
    studies = collect(Tolerance(name, 0) for name in reported(GENERATED_WITH_TOLERANCE))
    ratios = [study["ratio"] for study in studies if study["stopped"]]
    most = f" Their true error was at most {max(ratios):.2f} times the tolerance." if ratios else ""
    return {
        "tolerance": paragraphs(
            f"The first {len(studies)} generated problems each get a second study, with "
            f"{TOLERANCE_BUDGET} times the budget and a `tolerance` of {TOLERANCE} times the first "
            f"fit's true root mean square error. Of those, {len(ratios)} stopped early.{most}"
        )
    }


def _alone(names):
    return table(
        _problem_cells(each) | {"`report.rmse` over the truth": f"{each.stated_over_true[0]:.2f}"}
        for each in fitted(names, 1)
    )


def smooth():
    return {"smooth": _alone(SMOOTH)}


if __name__ == "__main__":
    print(_alone(sys.argv[1:]) if sys.argv[1:] else __doc__)
