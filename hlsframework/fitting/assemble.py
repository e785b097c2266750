"""From the estimates of the outputs to a `FittedModel`, with its report."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._text import shortened
from hlsframework.contracts import FieldSpace, Space
from hlsframework.contracts.spaces import condition_number
from hlsframework.fitting.diagnostics import about_levels
from hlsframework.fitting.outputs import estimate
from hlsframework.fitting.recipe import Recipe
from hlsframework.fitting.result import Estimate
from hlsframework.fitting.shared_seeds import SeededRuns, about_shared_noise
from hlsframework.fitting.spaces import common_space
from hlsframework.inputs.heavy_tails import infinite_variance_warnings
from hlsframework.models.expansion import Expansion
from hlsframework.models.record import Design, FittedModel, OutputModel
from hlsframework.models.report import Report, output_names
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
    estimates, means = estimate(recipe, data), data.moments.pooled().mean
    if seeded is not None:
        estimates = [seeded.widening(each, output) for output, each in enumerate(estimates)]
    space, terms = common_space(recipe.space, [_space_of(each) for each in estimates])
    variances = np.column_stack([each.noise.expected / data.counts for each in estimates])
    design = Design(
        points=data.points,
        weights=data.weights,
        counts=data.counts,
        means=means,
        variances=variances,
    )
    total, floor, rates = np.array([(e.error, e.floor, e.rate) for e in estimates]).T
    floor = np.clip(floor, 0, total)
    squeeze = (lambda column: float(column[0])) if len(estimates) == 1 else np.asarray
    history = (*account.pop("history", ()), (runs, tuple(np.sqrt(total).tolist())))
    names = account["output_names"] = output_names(account.get("output_names", ()), len(estimates))
    found = [
        *warnings,
        *about_levels(recipe.inputs, data.points),
        *infinite_variance_warnings(recipe.inputs, data.points, means, names),
        *_warnings(names, estimates),
        *(about_shared_noise(data, estimates) if seeded is None else ()),
    ]
    report = Report(
        method=recipe.method_name,
        runs=runs,
        evaluations=recipe.space.evaluations if isinstance(recipe.space, FieldSpace) else 0,
        n_points=len(data.points),
        n_terms=space.size,
        blend=tuple(dict(each.shares) for each in estimates),
        rmse=squeeze(np.sqrt(total)),
        noise_rmse=squeeze(np.sqrt(total - floor)),
        misfit_rmse=squeeze(np.sqrt(floor)),
        runs_to_halve=squeeze(_runs_to_halve(total, floor, rates, runs)),
        condition=condition_number(space, data.points, data.weights),
        violation=max(each.violation for each in estimates),
        history=history,
        warnings=tuple(dict.fromkeys(found)),
        **account,
    )
    columns = zip(estimates, terms, means.T, variances.T, strict=True)
    outputs = tuple(_output(space, *each) for each in columns)
    return FittedModel(
        inputs=recipe.inputs, design=design, report=report, space=space, outputs=outputs
    )


def _space_of(result: Estimate) -> Space | None:
    return (
        result.predictor.space if isinstance(result.predictor, Expansion) else result.linear.space
    )


def _output(
    space: Space, result: Estimate, terms: Ints, means: Floats, variances: Floats
) -> OutputModel:
    predictor, held_out = result.predictor, result.held_out
    if isinstance(predictor, Expansion):
        predictor = attrs.evolve(predictor, space=space, terms=terms)
    return OutputModel(
        predictor=predictor,
        noise=result.noise.function,
        lower=result.bounds[0],
        upper=result.bounds[1],
        held_out=None
        if held_out is None
        else np.array([means - held_out.values, np.sqrt(variances + held_out.variances)]),
    )


def _warnings(names: tuple[str, ...], estimates: list[Estimate]) -> Iterator[str]:
    """Each once, with the name of its output unless all of them share it."""
    for name, result in zip(names, estimates, strict=True):
        for warning in result.warnings:
            shared = all(warning in each.warnings for each in estimates)
            yield warning if shared else f"Output {shortened(name)!r}: {warning}"


def _runs_to_halve(total: Floats, floor: Floats, rates: Floats, runs: int) -> Floats:
    room = total / 4 - floor
    with np.errstate(all="ignore"):
        return np.where(
            room > 0, np.ceil(runs * (((total - floor) / room) ** (1 / rates) - 1)), np.inf
        )
