"""From the fits of the outputs to a `Surrogate`."""

from typing import Any

import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import FieldSpace, Fit, ProductSpace, Space, evaluate_in_blocks
from hlsframework.engine.designs import distinct_rows
from hlsframework.engine.estimate import Estimate, estimate
from hlsframework.engine.moments import Observations
from hlsframework.engine.setup import Setup
from hlsframework.surrogate.model import Design, OutputModel, Surrogate
from hlsframework.surrogate.report import Report


def assemble(
    setup: Setup, data: Observations, *, runs: int, warnings: tuple[str, ...] = (), **account: Any
) -> Surrogate:
    """Fit, project and report. `account` holds the fields of `Report` that the runs decide."""
    data = data.measured()
    estimates = estimate(setup, data)
    fits = [each.fit for each in estimates]
    space, terms = common_space(setup.space, fits)
    outputs, violations = zip(
        *(_output(setup, *pair) for pair in zip(estimates, terms, strict=True)), strict=True
    )
    total = np.array([np.trace(output.covariance) + output.misfit for output in outputs])
    floor = np.minimum(total, [fit.misfit - fit.unresolved + fit.aliasing for fit in fits])
    rates = np.array([fit.rate for fit in fits])
    squeeze = (lambda column: float(column[0])) if len(fits) == 1 else np.asarray
    history = (*account.pop("history", ()), (runs, tuple(np.sqrt(total).tolist())))
    report = Report(
        method=setup.method_name,
        runs=runs,
        evaluations=setup.space.evaluations if isinstance(setup.space, FieldSpace) else 0,
        n_points=len(data.points),
        n_terms=space.size,
        rmse=squeeze(np.sqrt(total)),
        noise_rmse=squeeze(np.sqrt(total - floor)),
        misfit_rmse=squeeze(np.sqrt(floor)),
        runs_to_halve=squeeze(_runs_to_halve(total, floor, rates, runs)),
        condition=_condition(space, data),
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
        variances=np.column_stack([each.context.variances for each in estimates]),
    )
    return Surrogate(
        inputs=setup.inputs, design=design, report=report, space=space, outputs=outputs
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


def _output(setup: Setup, result: Estimate, terms: Ints) -> tuple[OutputModel, float]:
    fit = result.fit
    assert fit.space is not None
    projection = setup.project(fit.space, fit.coefficients, result.context.output)
    output = OutputModel(
        terms=terms,
        coefficients=projection.coefficients,
        covariance=np.asarray(fit.covariance),
        misfit=fit.misfit,
        noise=result.noise.model,
        fit_weights=result.context.weights if fit.weights is None else fit.weights,
        prior_variance=fit.prior_variance,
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


def _condition(space: Space, data: Observations) -> float:
    gram = np.zeros((space.size, space.size))
    for rows, values in evaluate_in_blocks(space, data.points):
        weighted = values * np.sqrt(data.weights[rows, None])
        gram += weighted.T @ weighted
    smallest, largest = np.linalg.eigvalsh(gram)[[0, -1]]
    return float(np.sqrt(largest / smallest)) if smallest > 1e-15 * largest else np.inf
