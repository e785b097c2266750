"""From the fits of the outputs to a `FittedModel`."""

from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, distinct_rows
from hlsframework.contracts import FieldSpace, Fit, ProductSpace, Space
from hlsframework.contracts.spaces import condition_number
from hlsframework.fitting.estimate import Estimate, estimate
from hlsframework.fitting.recipe import Recipe
from hlsframework.models.expansion import Expansion
from hlsframework.models.record import Design, FittedModel, OutputModel
from hlsframework.models.report import Report
from hlsframework.runs.moments import Observations


def assemble(
    recipe: Recipe, data: Observations, *, runs: int, warnings: tuple[str, ...] = (), **account: Any
) -> FittedModel:
    """Fit, project and report. `account` holds the fields of `Report` that the runs decide."""
    data = data.measured()
    estimates = estimate(recipe, data)
    fits = [each.fit for each in estimates]
    if recipe.projector is not None:  # the constraints are known to be feasible only in that space
        fits = [_including(recipe.space, fit) for fit in fits]
    space, terms = common_space(recipe.space, fits)
    outputs, violations = zip(
        *(_output(recipe, space, *each) for each in zip(estimates, fits, terms, strict=True)),
        strict=True,
    )
    total = np.array(
        [np.trace(output.expansion.covariance) + output.expansion.misfit for output in outputs]
    )
    floor = np.minimum(total, [fit.misfit - fit.unresolved + fit.aliasing for fit in fits])
    rates = np.array([fit.rate for fit in fits])
    squeeze = (lambda column: float(column[0])) if len(fits) == 1 else np.asarray
    history = (*account.pop("history", ()), (runs, tuple(np.sqrt(total).tolist())))
    report = Report(
        method=recipe.method_name,
        runs=runs,
        evaluations=recipe.space.evaluations if isinstance(recipe.space, FieldSpace) else 0,
        n_points=len(data.points),
        n_terms=space.size,
        rmse=squeeze(np.sqrt(total)),
        noise_rmse=squeeze(np.sqrt(total - floor)),
        misfit_rmse=squeeze(np.sqrt(floor)),
        runs_to_halve=squeeze(_runs_to_halve(total, floor, rates, runs)),
        condition=condition_number(space, data.points, data.weights),
        violation=max(violations),
        history=history,
        warnings=tuple(dict.fromkeys([*warnings, *(w for fit in fits for w in fit.warnings)])),
        **account,
    )
    design = Design(
        points=data.points,
        weights=data.weights,
        counts=data.counts,
        means=data.moments.pooled().mean,
        variances=np.column_stack([each.noise.expected / data.counts for each in estimates]),
    )
    return FittedModel(
        inputs=recipe.inputs, design=design, report=report, space=space, outputs=outputs
    )


def common_space(start: Space, fits: list[Fit]) -> tuple[Space, list[Ints]]:
    """One space that holds every fit, and the place of each fit's functions in it."""
    if all(fit.space is start for fit in fits):
        return start, [np.arange(start.size)] * len(fits)
    assert isinstance(start, ProductSpace)  # a decoder may leave no other kind
    own = [fit.space.indices for fit in fits if isinstance(fit.space, ProductSpace)]
    first, place = distinct_rows(np.vstack(own))
    terms = np.split(place, np.cumsum([len(indices) for indices in own])[:-1])
    return start.with_indices(np.vstack(own)[first]), terms


def _including(start: Space, fit: Fit) -> Fit:
    """`fit`, with a zero for each function of `start` that the decoder left out."""
    space = common_space(start, [fit, attrs.evolve(fit, space=start)])[0]
    added = (0, space.size - len(fit.coefficients))
    return attrs.evolve(
        fit,
        space=space,
        coefficients=np.pad(fit.coefficients, added),
        covariance=np.pad(np.asarray(fit.covariance), added),
        prior_variance=None if fit.prior_variance is None else np.pad(fit.prior_variance, added),
    )


def _output(
    recipe: Recipe, space: Space, result: Estimate, fit: Fit, terms: Ints
) -> tuple[OutputModel, float]:
    assert fit.space is not None
    projection = recipe.project(fit.space, fit.coefficients, result.context.output)
    expansion = Expansion(
        inputs=recipe.inputs,
        space=space,
        terms=terms,
        coefficients=projection.coefficients,
        covariance=np.asarray(fit.covariance),
        misfit=fit.misfit,
        fit_weights=result.context.weights if fit.weights is None else fit.weights,
        prior_variance=fit.prior_variance,
    )
    output = OutputModel(
        predictor=expansion,
        expansion=expansion,
        noise=result.noise.model,
        lower=projection.lower,
        upper=projection.upper,
    )
    return output, projection.violation


def _runs_to_halve(total: Floats, floor: Floats, rates: Floats, runs: int) -> Floats:
    room = total / 4 - floor
    with np.errstate(all="ignore"):
        return np.where(
            room > 0, np.ceil(runs * (((total - floor) / room) ** (1 / rates) - 1)), np.inf
        )
