"""Decisions are made on the scalars. This puts the user's outputs and units in their terms."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, check_fits_in_memory
from hlsframework._errors import InputError
from hlsframework.analysis.decisions import arguments, draws, exceedance, inversion, optimum
from hlsframework.models.named import NamedOutputs
from hlsframework.models.random_errors import rough_field
from hlsframework.models.readout import Readout
from hlsframework.tables.frames import as_numbers

_FOREIGN = 100  # times its expected mean square: by Markov's inequality, a chance below 1%


def mean_draws(outputs: NamedOutputs, points: Floats, n: object, rng: Any) -> Floats:
    """Shape (k, n, columns), within each output's bounds."""
    if not outputs.model.readouts:
        return draws.mean_draws(outputs.model, points, n, rng)
    count, rng = draws.draw_count(n, minimum=1), draws.generator(rng)
    mend = "Use fewer points at a time: the same n and seed give the same functions."
    check_fits_in_memory(len(points), count * outputs.columns[-1].stop, what="draws", mend=mend)
    result = outputs.read(Readout.values, draws.mean_draws(outputs.model, points, count, rng))
    for each, own in zip(outputs.readouts, outputs.columns, strict=True):
        if each.truncation.any():  # a wave along the grid, quicker than the shapes are
            phases = np.linspace(0, np.pi * (each.count + 1), each.width)
            for wave in (np.cos(phases), np.sin(phases)):
                sizes = rough_field(outputs.model.inputs, 1.0, count, rng)(points)[..., None]
                result[..., own] += sizes * (each.unit * np.sqrt(each.truncation) * wave)
    return np.clip(result, *outputs.bounds, out=result)


def best(
    outputs: NamedOutputs, output: object, sign: float, *, fixed: Any, subject_to: Any, level: float
) -> optimum.Optimum:
    """See `Surrogate.minimize`."""
    number = _single(outputs, output, "An optimum")
    given = arguments.by_name(subject_to, "subject_to", "{'wait': (None, 5)}")
    bounded = {_single(outputs, name, "A bound"): pair for name, pair in given.items()}
    if outputs.model.readouts:  # so that the search is spared the components of curves
        involved = sorted({number, *bounded})
        model = outputs.only(involved).scalars
    else:
        involved, model = list(range(len(outputs.names))), outputs.model
    bounds = {
        model.output_names[involved.index(k)]: _over(pair, outputs.readouts[k].unit)
        for k, pair in bounded.items()
    }
    found = optimum.optimum(
        model, involved.index(number), sign, fixed=fixed, subject_to=bounds, level=level
    )
    unit, (low, high) = outputs.readouts[number].unit, found.interval
    return attrs.evolve(
        found,
        output=outputs.names[number],
        value=unit * found.value,
        interval=(unit * low, unit * high),
        possible_gain=unit * found.possible_gain,
    )


def chance(outputs: NamedOutputs, output: object, above: Any, below: Any) -> exceedance.Exceedance:
    """See `Surrogate.probability`."""
    number = _single(outputs, output, "A probability")
    above, below = _over((above, below), outputs.readouts[number].unit)
    return exceedance.exceedance(outputs.scalars, outputs.spans[number][0], above, below)


def calibrate(
    outputs: NamedOutputs, observed: Any, *, measurement_std: Any, **options: Any
) -> inversion.Calibration:
    """An observed curve counts through its components, whose noises have a known correlation.

    Independent errors of measurement in its values are independent in those too, and smaller by
    the root of the number of values.
    """
    model, by_name = outputs.scalars, hasattr(measurement_std, "keys")
    if not outputs.model.readouts:
        return inversion.calibrate(model, observed, measurement_std=measurement_std, **options)
    given = arguments.by_name(observed, "observed", f"{{{outputs.names[0]!r}: 25}}")
    given = {outputs.number(name): y for name, y in given.items()}
    stds = dict(measurement_std) if by_name else dict.fromkeys(given, measurement_std)
    stds = {
        outputs.number(k): arguments.finite_number(s, "measurement_std") for k, s in stds.items()
    }
    if unobserved := [outputs.names[k] for k in stds if k not in given]:
        raise InputError(
            f"measurement_std names {unobserved[0]!r}, which was not observed. Remove it."
        )
    values, errors, doubts = dict[str, Any](), dict[str, float](), list[str]()
    for number, y in given.items():
        name, readout, std = outputs.names[number], outputs.readouts[number], stds.get(number, 0.0)
        rows = _observed(name, readout, y)
        names = [model.output_names[k] for k in outputs.spans[number]]
        values |= zip(names, np.moveaxis(readout.scalars(rows), -1, 0), strict=True)
        errors |= dict.fromkeys(names, std / readout.unit / np.sqrt(readout.width))
        doubts += _about_shape(name, readout, rows, std)
    found = inversion.calibrate(model, values, measurement_std=errors, **options)
    return attrs.evolve(
        found, explained=found.explained and not doubts, warnings=(*doubts, *found.warnings)
    )


def _observed(name: str, readout: Readout, given: Any) -> Floats:
    """With a last axis for the output's values."""
    values = as_numbers(given, f"The observed {name!r}")
    if readout.grid is None:
        return values[..., None]
    if values.ndim > 2 or values.shape[-1:] != (readout.width,) or not np.isfinite(values).all():
        raise InputError(
            f"The observed {name!r} has shape {values.shape}. Give a finite number for each of "
            f"the {readout.width:,} places on its grid, or a row of them for each of several runs."
        )
    return values


def _about_shape(name: str, curve: Readout, rows: Floats, std: float) -> Iterator[str]:
    """The likelihood does not see what lies outside the shapes, so that is checked here."""
    if curve.grid is None:
        return
    with np.errstate(over="ignore"):
        rest = np.mean(((rows - curve.values(curve.scalars(rows))) / curve.unit) ** 2)
        usual = np.mean(curve.truncation + curve.noise_rest) + np.square(std / curve.unit)
    if rest > _FOREIGN * usual + 1e-16 * np.mean(curve.centre**2):
        yield (
            f"No inputs explain the shape of the observed {name!r}, which is unlike that of any "
            "run. Check its units and its grid, or raise measurement_std."
        )


def _single(outputs: NamedOutputs, output: object, what: str) -> int:
    number = outputs.number(output)
    if outputs.readouts[number].grid is not None:
        raise InputError(
            f"{what} needs one number from each run, and {outputs.names[number]!r} is a curve. "
            "Let the simulator also return the number that matters, such as the curve's peak."
        )
    return number


def _over(pair: Any, unit: float) -> Any:
    """Its numbers in multiples of `unit`. Anything else is left for its own check to refuse."""
    if unit == 1 or isinstance(pair, str) or not np.iterable(pair):
        return pair
    return tuple(
        float(each) / unit if isinstance(each, Real) or getattr(each, "shape", 0) == () else each
        for each in pair
    )
