"""Each measure over a group of problems, beside its target. A function gives one cell."""

import numpy as np

from scoring.results import column, mean


def _known(values):
    values = np.array(list(values), dtype=float)
    return values[~np.isnan(values)]


def _pooled(results, field):
    return np.concatenate([column(each.fits, field) for each in results])


def percent(share):
    return "" if np.isnan(share) else f"{share:.1%}"


def _share(flags):
    return f"{np.mean(flags):.0%} of {len(flags)}" if len(flags) else ""


def _ratios(values):
    """The geometric mean, the range and the number."""
    values = _known(values)
    if not len(values):
        return ""
    typical = np.exp(np.mean(np.log(values)))
    return f"{typical:.2f} ({values.min():.2f} to {values.max():.2f}, of {len(values)})"


def _shares(values):
    values = _known(values)
    return f"{values.mean():.1%} ({values.min():.0%} to {values.max():.0%})" if len(values) else ""


def _factors(results):
    """How many times too large or too small each fit's ``report.rmse`` is."""
    ratios = np.concatenate([each.stated_over_true for each in results])
    return np.maximum(ratios, 1 / ratios)


def fits(results):
    return f"{sum(len(each.fits) for each in results)} of {len(results)} problems"


def lead(results):
    # `sojourn` is there for its skewed noise. The target of accuracy was set on the other six.
    return _ratios(each.lead for each in results if each.name != "sojourn")


def gain(results):
    return _ratios(each.over_ours(each.release_1, "error") for each in results)


def _timing(results, field):
    return [record[field] for each in results for record in each.timings]


def fit_time(results):
    return _ratios(ours / theirs for ours, theirs in _timing(results, "fit"))


def prediction_speed(results):
    return _ratios(theirs / ours for ours, theirs in _timing(results, "predict"))


def prediction_memory(results):
    sizes = _timing(results, "megabytes")
    return "{:.0f} and {:.0f} MB".format(*np.max(sizes, axis=0)) if sizes else ""


def coverage(results):
    return _shares(each.mean("coverage") for each in results)


def coverage_in_range(results):
    return _share([0.9 <= share <= 0.99 for share in _known(r.mean("coverage") for r in results)])


def steep_coverage(results):
    return _shares(each.mean("steep_coverage") for each in results)


def rmse_close(results):
    return _share(_factors(results) <= 1.5)


def rmse_far(results):
    far = ~(_factors(results) <= 2.5)  # NaN is far too
    warned = np.concatenate([each.warned for each in results])
    return f"{np.sum(far & ~warned)} silent, {np.sum(far & warned)} warned"


def noise(results, field="noise"):
    return _share(_pooled(results, field) >= 0.9)


def held(field):
    return lambda results: _share(_pooled(results, field))


def tolerance_met(results):
    studies = [study for each in results for study in each.tolerances]
    met = [study["ratio"] < 1.3 for study in studies if study["stopped"]]
    return f"{_share(met) or 'none'} that stopped, of {len(studies)}" if studies else ""


def false_warnings(results):
    clean = [each for each in results if getattr(each.problem, "well_behaved", False)]
    return _share([flag for each in clean for flag in each.warned])


def score(results):
    return _ratios(each.over_ours(each.matern, "interval_score") for each in results)


def matern_coverage(results):
    return _shares(mean(column(each.matern, "coverage")) for each in results)


ACCURACY = (
    ("Fits", "", fits),
    (
        "Best peer's error over ours",
        "shaped 3.5 (each 1.5), generated 2.3 (each 1.2), simulators 2 (each 1)",
        lead,
    ),
    ("Release 1's error over ours", "each 0.91", gain),
    ("Time of a fit, over that of a Matern process on 1,000 points", "1 at most", fit_time),
    ("Speed of predicting 100,000 points, over the same", "15", prediction_speed),
    ("Memory for 100,000 and 1,000,000 points", "flat", prediction_memory),
)
ERROR_BARS = (
    ("Coverage of 95% intervals", "each named problem 90 to 99%", coverage),
    ("Problems with 90 to 99%", "", coverage_in_range),
    ("Coverage in the steepest tenth", "85%", steep_coverage),
    ("Fits with `report.rmse` within 1.5x", "80%", rmse_close),
    ("Fits with `report.rmse` beyond 2.5x", "none silent", rmse_far),
    ("Fits with `noise_std` within 2x at 90% of points", "all", noise),
    ("The same, with no floor on the noise", "", lambda each: noise(each, "noise_unfloored")),
    ("`mean_interval` holds the truth", "90%", held("mean_held")),
    ("`variance_interval` holds it", "", held("variance_held")),
    ("Sobol intervals that hold it, averaged over fits", "", held("sobol_held")),
    ("True error under 1.3 times `tolerance`", "90%", tolerance_met),
    ("Fits of well-behaved problems that warn", "under 2%", false_warnings),
    ("The Matern process's interval score over ours", "", score),
    ("The Matern process's coverage", "", matern_coverage),
)
