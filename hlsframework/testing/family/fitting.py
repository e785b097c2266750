"""What a family promises of its fits."""

from contextlib import suppress

import attrs
import numpy as np

from hlsframework.contracts import checked
from hlsframework.testing.family.predictor import answers, require_same
from hlsframework.testing.family.problems import Problem, fit_problem, fitted, prepared
from hlsframework.testing.runner import (
    NEGLIGIBLE,
    Case,
    NotApplicable,
    Subject,
    advise,
    require,
    require_close,
)

_UNITS = 2.0**20  # a power of two, by which arithmetic scales exactly
_USELESS, _POOR = 100, 10  # ratios of variances. The engine calibrates, so only the order counts


def learns_a_plain_signal(subject: Subject, case: Case) -> None:
    """From a hundred noisy points, a smooth rising function is fitted to within half its size."""
    problem, predictor = fitted(subject, case)
    problem.require_learnt(predictor)


def error_bars_are_of_the_right_order(subject: Subject, case: Case) -> None:
    """The mean variance is within a factor of 100 of the mean squared error."""
    problem, predictor = fitted(subject, case)
    stated = predictor.variance(problem.test_points).mean()
    actual = problem.squared_error(predictor)
    # One fit may be lucky, but on average none beats the mean of all the runs.
    plausible = max(actual, problem.noise**2 / problem.counts.sum())
    found = f"its mean variance is {stated:.3g}, for a mean squared error of {actual:.3g}"
    require(actual / _USELESS <= stated <= plausible * _USELESS, found)
    advise(actual / _POOR <= stated <= plausible * _POOR, found)


def scales_with_the_output(subject: Subject, case: Case) -> None:
    """In units a million times larger or smaller, the fit is the same to well within its error."""
    problem, predictor = fitted(subject, case)
    points, (lower, upper) = problem.test_points, problem.bounds
    values, variance = predictor.value(points), predictor.variance(points).mean()
    for unit in (_UNITS, 1 / _UNITS):
        bounds = unit * lower, unit * upper
        scaled = attrs.evolve(problem, scale=unit, noise=unit * problem.noise, bounds=bounds)
        other = fit_problem(subject, scaled)
        # An optimiser may stop elsewhere, so the two need not agree to rounding.
        change = np.sqrt(np.mean((other.value(points) / unit - values) ** 2))
        error = problem.squared_error(predictor) ** 0.5
        times = f"with the output times {unit:.3g}"
        require(change <= error / 2, f"{times}, a fit of error {error:.3g} moved by {change:.3g}")
        again = other.variance(points).mean() / unit**2
        found = f"{times}, the variance in the old units went from {variance:.3g} to {again:.3g}"
        require(variance / 2 <= again <= 2 * variance, found)


def fits_noiseless_runs(subject: Subject, case: Case) -> None:
    """With variances of 0, the same function is still fitted to within half its size."""
    problem = attrs.evolve(Problem.of(subject, case), noise=0.0)
    predictor = fit_problem(subject, problem)
    checked.predict(subject.component, predictor, problem.test_points)
    problem.require_learnt(predictor)


def fits_constant_runs(subject: Subject, case: Case) -> None:
    """If every run gave the same value, be it 0, the fit is that value to within 0.1%."""
    for level in (0.0, 0.5):
        problem = attrs.evolve(Problem.of(subject, case), scale=0.0, offset=level, noise=0.0)
        values, _ = checked.predict(
            subject.component, fit_problem(subject, problem), problem.test_points
        )
        tolerance = max(1e-3 * level, NEGLIGIBLE)
        require_close(values, np.full(len(values), level), tolerance, "the values")


def copes_with_few_points(subject: Subject, case: Case) -> None:
    """From one to five points it gives finite values and variances, or stands aside."""
    problem = Problem.of(subject, case)
    with suppress(NotApplicable):
        checked.predict(subject.component, fit_problem(subject, problem), problem.test_points)


def fits_only_the_runs_it_is_given(subject: Subject, case: Case) -> None:
    """A fit follows its own context, not the runs that `prepare` saw, and changes no other fit."""
    problem = Problem.of(subject, case)
    inputs, points = problem.design.inputs, problem.test_points
    fit = prepared(subject.component, problem.context())
    first = fit(problem.context())
    before = answers(first, inputs, points)
    truth = problem.mean(points)
    mirrored = attrs.evolve(problem, scale=-1.0, offset=truth.min() + truth.max())
    second = fit(mirrored.context())
    require_same(answers(first, inputs, points), before, "after another fit")
    # Settings that suit the first runs may serve others badly, so only the direction is judged.
    require(
        mirrored.squared_error(second) < problem.squared_error(second),
        "given the runs upside down, its fit is nearer to those that it was prepared on",
    )


def goes_on_from_its_folds(subject: Subject, case: Case) -> None:
    """Given its fits of the folds as `starts`, it still learns, and leaves those as they were."""
    problem = Problem.of(subject, case)
    inputs, points = problem.design.inputs, problem.test_points
    fit = prepared(subject.component, problem.context())
    starts = tuple(map(fit, problem.folds()))
    before = [answers(start, inputs, points) for start in starts]
    whole = fit(attrs.evolve(problem.context(), starts=starts))
    problem.require_learnt(whole)
    for start, expected in zip(starts, before, strict=True):
        require_same(answers(start, inputs, points), expected, "of a start after the last fit")
