"""What a family promises."""

from functools import partial
from typing import Any

from hlsframework.contracts import FamilyContext, checked
from hlsframework.testing.common import common_promises
from hlsframework.testing.examples import probes
from hlsframework.testing.family import fitting, predictor
from hlsframework.testing.family.problems import Problem, cases, prepared
from hlsframework.testing.runner import Case, Promise, Subject

_SHARED, _OWN = 10, 4  # examples for the checks that share their fits, and for those that cannot


def _context(subject: Subject, case: Case) -> FamilyContext:
    return Problem.of(subject, case).context()


def _call(family: Any, context: FamilyContext) -> list[Any]:
    fit = prepared(family, context)(context)
    return list(checked.predict(family, fit, probes(context.inputs)))


PROMISES = [
    Promise(predictor.gives_finite_values_and_variances, cases, examples=_SHARED),
    Promise(predictor.predicts_row_by_row, cases, examples=_SHARED),
    Promise(predictor.gradient_matches_differences, cases, examples=_SHARED),
    Promise(predictor.draws_are_fixed_functions, cases, examples=_SHARED),
    Promise(predictor.draws_match_the_variance, cases, examples=_SHARED),
    Promise(predictor.is_restored_from_its_state, cases, examples=_SHARED),
    Promise(fitting.learns_a_plain_signal, cases, examples=_SHARED),
    Promise(fitting.error_bars_are_of_the_right_order, cases, examples=_SHARED),
    Promise(fitting.scales_with_the_output, cases, examples=_OWN),
    Promise(fitting.fits_noiseless_runs, cases, examples=_OWN),
    Promise(fitting.fits_constant_runs, cases, examples=_OWN),
    Promise(fitting.copes_with_few_points, partial(cases, n_points=(1, 5)), examples=_SHARED),
    Promise(fitting.fits_only_the_runs_it_is_given, cases, examples=_OWN),
    Promise(fitting.goes_on_from_its_folds, cases, examples=_OWN),
    *common_promises(cases, _context, _call, examples=_OWN),
]
