"""From the estimates of the outputs to a `FittedModel`, with its report."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import InputError
from hlsframework.contracts import FieldSpace, Space
from hlsframework.contracts.spaces import condition_number
from hlsframework.fitting.diagnostics import about_levels
from hlsframework.fitting.output_runs import OutputRuns
from hlsframework.fitting.outputs.fits import OutputFit, estimate
from hlsframework.fitting.recipe import Recipe
from hlsframework.fitting.result import Estimate
from hlsframework.fitting.shared_seeds import SeededRuns, about_shared_noise
from hlsframework.fitting.spaces import common_space
from hlsframework.fitting.subspace import polynomial_errors, sized
from hlsframework.inputs.heavy_tails import infinite_variance_warnings
from hlsframework.models.expansion import Expansion
from hlsframework.models.record import Design, FittedModel, OutputModel
from hlsframework.models.report import Report, about_output, output_names
from hlsframework.runs.moments import Observations


def assemble(
    recipe: Recipe,
    data: Observations,
    *,
    runs: int,
    warnings: tuple[str, ...] = (),
    seeded: SeededRuns | None = None,
    **account: Any,
) -> FittedModel:
    """Fit and report. `account` holds the fields of `Report` that the runs decide.

    `seeded` are the single runs, if they share seeds between points.
    """
    data = data.measured()
    recipe = sized(recipe, data)
    fits = estimate(recipe, data)
    if seeded is not None:
        fits = [seeded.widened(fit) for fit in fits]
    if not (estimates := [each for fit in fits for each in fit.estimates]):
        raise InputError(
            "Too few runs defined any output for a fit. Make more runs, or narrow the inputs to "
            "where the outputs are defined."
        )
    space, terms = common_space(recipe.space, [_space_of(each) for each in estimates])
    design = _design(data, fits)
    total, floor, rates, units = np.array([(f.error, f.floor, f.rate, f.part.unit) for f in fits]).T
    squeeze = (lambda column: float(column[0])) if len(fits) == 1 else np.asarray
    history = (*account.pop("history", ()), (runs, tuple(fit.rmse for fit in fits)))
    given = [fit.part.name for fit in fits if fit.part.name is not None]
    given = given if len(given) == len(fits) else account.get("output_names", ())
    names = account["output_names"] = output_names(given, len(fits))
    found = [
        *warnings,
        *about_levels(recipe.inputs, data.points),
        *_about_tails(recipe, data, names, fits),
        *_warnings(names, [_own_warnings(recipe, fit) for fit in fits]),
        *(about_shared_noise(fits) if seeded is None else ()),
    ]
    readouts = tuple(fit.readout for fit in fits)
    defined = tuple(float(fit.part.data.counts.sum() / data.counts.sum()) for fit in fits)
    curves = tuple((0, 0) if each.grid is None else each.shapes.shape for each in readouts)
    evaluations = recipe.space.evaluations if isinstance(recipe.space, FieldSpace) else 0
    gradients = tuple(fit.estimates[0].gradient_inputs if fit.estimates else () for fit in fits)
    report = Report(
        method=recipe.method_name,
        runs=runs,
        evaluations=evaluations,
        polynomial_rmse=polynomial_errors(recipe, data, runs, evaluations),
        sobol_gain=() if data.sobol is None else tuple(fit.sobol_gain for fit in fits),
        gradients=gradients if any(gradients) else (),
        n_points=len(data.points),
        n_terms=space.size,
        blend=tuple(fit.shares for fit in fits),
        defined=defined if min(defined) < 1 else (),
        curves=curves if any(map(any, curves)) else (),
        rmse=squeeze(units * np.sqrt(total)),
        noise_rmse=squeeze(units * np.sqrt(total - floor)),
        misfit_rmse=squeeze(units * np.sqrt(floor)),
        runs_to_halve=squeeze(_runs_to_halve(total, floor, rates, runs)),
        condition=condition_number(space, data.points, data.weights),
        violation=max(each.violation for each in estimates),
        history=history,
        warnings=tuple(dict.fromkeys(found)),
        **account,
    )
    scalars = zip((each for fit in fits for each in fit.runs), estimates, terms, strict=True)
    counts = (_own_counts(data, fit) for fit in fits for _ in fit.runs)
    return FittedModel(
        inputs=recipe.inputs,
        design=design,
        report=report,
        space=space,
        outputs=tuple(
            _output(space, *each, own) for each, own in zip(scalars, counts, strict=True)
        ),
        readouts=() if all(each.is_plain for each in readouts) else readouts,
    )


def _design(data: Observations, fits: list[OutputFit]) -> Design:
    """With a column for each scalar, which is NaN where its output was never defined."""
    scalars = [
        (fit.part.rows, *each) for fit in fits for each in zip(fit.runs, fit.estimates, strict=True)
    ]
    means, variances = np.full((2, len(data.points), len(scalars)), np.nan)
    for number, (rows, runs, result) in enumerate(scalars):
        means[rows, number] = runs.means
        variances[rows, number] = result.noise.expected / runs.counts
    return Design(
        points=data.points,
        weights=data.weights,
        counts=data.counts,
        means=means,
        variances=variances,
    )


def _own_counts(data: Observations, fit: OutputFit) -> Ints | None:
    counts = np.zeros(len(data.points), dtype=np.int64)
    counts[fit.part.rows] = fit.part.data.counts
    return None if np.array_equal(counts, data.counts) else counts


def _space_of(result: Estimate) -> Space | None:
    return (
        result.predictor.space if isinstance(result.predictor, Expansion) else result.linear.space
    )


def _output(
    space: Space, runs: OutputRuns, result: Estimate, terms: Ints, counts: Ints | None
) -> OutputModel:
    predictor, held_out = result.predictor, result.held_out
    means, variances = runs.means, result.noise.expected / runs.counts
    if isinstance(predictor, Expansion):
        predictor = attrs.evolve(predictor, space=space, terms=terms)
    return OutputModel(
        predictor=predictor,
        noise=result.noise.function,
        lower=result.bounds[0],
        upper=result.bounds[1],
        counts=counts,
        held_out=None
        if held_out is None
        else np.array([means - held_out.values, np.sqrt(variances + held_out.variances)]),
    )


def _about_tails(
    recipe: Recipe, data: Observations, names: tuple[str, ...], fits: list[OutputFit]
) -> list[str]:
    """Of the outputs that every point has. A curve is judged by its leading component."""
    whole = {
        name: fit.runs[0].means
        for name, fit in zip(names, fits, strict=True)
        if fit.runs and len(fit.part.rows) == len(data.points)
    }
    if not whole:
        return []
    means = np.column_stack(list(whole.values()))
    return list(infinite_variance_warnings(recipe.inputs, data.points, means, tuple(whole)))


def _own_warnings(recipe: Recipe, fit: OutputFit) -> tuple[str, ...]:
    """A curve has those of its leading component: the others would say much the same."""
    if not fit.estimates:
        return (
            f"It is defined at only {len(fit.part.rows)} points, too few for a fit, so its "
            "predictions are NaN. Make more runs, or narrow the inputs to where it is defined.",
        )
    if fit.readout.grid is None or recipe.projector is None:
        return fit.estimates[0].warnings
    unconstrained = "The projector does not constrain a curve. Give it bounds with hls.Output."
    return (*fit.estimates[0].warnings, unconstrained)


def _warnings(names: tuple[str, ...], found: list[tuple[str, ...]]) -> Iterator[str]:
    """Each once, with the name of its output unless all of them share it."""
    shared = set(found[0]).intersection(*found)
    for name, own in zip(names, found, strict=True):
        yield from (each if each in shared else about_output(name, each) for each in own)


def _runs_to_halve(total: Floats, floor: Floats, rates: Floats, runs: int) -> Floats:
    room = total / 4 - floor
    with np.errstate(all="ignore"):
        return np.where(
            (room > 0) & (room < np.inf),
            np.ceil(runs * (((total - floor) / room) ** (1 / rates) - 1)),
            np.inf,
        )
