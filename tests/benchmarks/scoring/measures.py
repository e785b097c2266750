"""The measures of one fitted model against the truth."""

import numpy as np
from known import KnownProblem
from scipy.special import ndtri
from simulators import Simulator

from scoring.catalogue import problem_named
from scoring.truth import average, statistics_of, truth_of

LEVELS = (0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.99)
LEVEL = 0.95
# A ratio means nothing where a simulator has no noise. So both standard deviations are raised to
# this share of the true one's root mean square.
NOISE_FLOOR = 0.05


def reach(level):
    return ndtri((1 + level) / 2)


def _widened(low, high, variance, level):
    """The interval for an estimate of the truth that has this `variance` of its own.

    Widening in quadrature keeps a right normal interval right. It moves the coverage of a wrong
    one towards `level`, by more as `variance` nears the fit's own.
    """
    half = (high - low) / 2
    extra = np.sqrt(half**2 + reach(level) ** 2 * variance) - half
    return low - extra, high + extra


def _holds(interval, value, variance, level=LEVEL):
    low, high = _widened(*interval, variance, level)
    rounding = 1e-12 * np.max(np.abs(value))
    return (low - rounding <= value) & (value <= high + rounding)


def error(predictions, name):
    """The mean squared error at the test points, less that of the truth itself."""
    truth = truth_of(name)
    return float(np.mean((predictions - truth.mean) ** 2 - truth.variance))


def model_error(model, name):
    return error(model(truth_of(name).points), name)


def interval_measures(intervals, name):
    """From `intervals` at each of `LEVELS`: coverage, overall and where steep, and the score.

    The score is the width plus 2 / (1 - level) times any miss. The right quantiles minimise it.
    """
    truth = truth_of(name)
    intervals = dict(zip(LEVELS, intervals, strict=True))
    held = {level: _holds(intervals[level], truth.mean, truth.variance, level) for level in LEVELS}
    low, high = _widened(*intervals[LEVEL], truth.variance, LEVEL)
    miss = np.abs(truth.mean - np.clip(truth.mean, low, high))
    return {
        "coverages": [held[level].mean() for level in LEVELS],
        "coverage": held[LEVEL].mean(),
        "steep_coverage": held[LEVEL][truth.steep].mean(),
        "interval_score": np.mean(high - low + 2 / (1 - LEVEL) * miss),
    }


def _noise_measures(model, name):
    points = truth_of(name).points
    true, fitted = problem_named(name).noise_std(points), model.noise_std(points)
    true, fitted = np.maximum([true, fitted], NOISE_FLOOR * np.sqrt(np.mean(true**2)))
    return {"noise": np.mean((true <= 2 * fitted) & (fitted <= 2 * true))}


def _statistic_measures(model, name):
    values, variances = statistics_of(name)
    sobol = model.sobol()
    indices = np.hstack([sobol.first_interval, sobol.total_interval])
    return {
        "mean_held": _holds(model.mean_interval(), values[0], variances[0]),
        "variance_held": _holds(model.variance_interval(), values[1], variances[1]),
        "sobol_held": _holds(indices, values[2:], variances[2:]).mean(),
    }


def _simulated_mean_measures(model, name):
    """The test points are too few for a plain average, so the model is a control variate."""
    truth = truth_of(name)
    residuals = truth.mean - model(truth.points)
    mean = average(model, problem_named(name).inputs) + residuals.mean()
    return {"mean_held": _holds(model.mean_interval(), mean, residuals.var() / len(residuals))}


def surrogate_measures(model, name):
    """Every measure of one of our models whose truth can be had."""
    problem, report = problem_named(name), model.report
    record = {"error": model_error(model, name), "rmse": report.rmse, "warnings": report.warnings}
    intervals = [model.interval(truth_of(name).points, level) for level in LEVELS]
    record |= {"report": str(report)} | interval_measures(intervals, name)
    if isinstance(problem, KnownProblem):
        return record | _noise_measures(model, name) | _statistic_measures(model, name)
    if isinstance(problem, Simulator):
        return record | _noise_measures(model, name) | _simulated_mean_measures(model, name)
    return record
