"""Whether a model read from a file makes sense. Each check raises ValueError with the cause.

They evaluate nothing until every shape and degree is known to be sound, so a file cannot ask for
more time or memory than its size warrants.
"""

from typing import Any

import numpy as np

from hlsframework.contracts import ProductSpace
from hlsframework.inputs.codec import require
from hlsframework.models.blend import Blend
from hlsframework.models.calibrated import Calibrated
from hlsframework.models.expansion import Expansion
from hlsframework.models.kernel import Kernel
from hlsframework.models.link import LINKS, Linked
from hlsframework.models.network import Network
from hlsframework.models.noise import LogVarianceSeries
from hlsframework.models.readout import Readout
from hlsframework.models.record import FittedModel, OutputModel
from hlsframework.present.parts import model_parts

_MAX_NOISE_DEGREE = 256  # far above any that is fitted
_ROUNDING = 1e-6


def check_model(model: FittedModel) -> None:
    _check_design(model)
    _check_report(model)
    for readout in model.readouts:
        _check_readout(readout)
    for kind, part in model_parts(model):
        if kind == "family":
            _check_predictor(part)
        elif isinstance(part, LogVarianceSeries):
            _check_noise(part, model.inputs.dimension)
    point = model.design.points[:1]
    for number, output in enumerate(model.outputs):
        _check_output(output, int(model.defined([number]).sum()))
        _array("noise", output.noise_std(point), 1)
    if not any(output.linear for output in model.outputs):  # then no prediction tries the space
        _array("space", model.space.evaluate(point), 1, model.space.size)


def _check_design(model: FittedModel) -> None:
    design = model.design
    m = len(_array("points", design.points, None, model.inputs.dimension))
    _array("weights", design.weights, m, least=0)
    _array("counts", design.counts, m, least=0, whole=True)
    require(bool(model.outputs), "there is no output")
    defined = np.ones((m, len(model.outputs)), dtype=bool)
    for rows, output in zip(defined.T, model.outputs, strict=True):
        if output.counts is not None:
            rows[:] = _array("an output's counts", output.counts, m, least=0, whole=True) > 0
    for name, values, least in [
        ("means", design.means, -np.inf),
        ("variances", design.variances, 0),
    ]:
        _shaped(name, values, (m, *_per_output(len(model.outputs))))
        _array(name, values.reshape(m, -1)[defined], None, least=least)
    require(design.weights.any() and design.counts.any(), "the design has no runs")


def _check_report(model: FittedModel) -> None:
    report, count = model.report, len(model.readouts or model.outputs)
    names = report.output_names
    require(0 < count == len(names) == len(set(names)), f"{count} outputs are named {names!r:.80}")
    for name in ("blend", "defined", "curves"):
        require(
            len(getattr(report, name)) in (0, count), f"{name} has not one entry for each output"
        )
    require(all(0 <= share <= 1 for share in report.defined), "defined is not shares")
    scalars = sum(each.count for each in model.readouts) if model.readouts else count
    require(scalars == len(model.outputs), f"readouts need {scalars} fits")
    require(all(len(errors) == count for _, errors in report.history), "history is ragged")
    for name in ("rmse", "noise_rmse", "misfit_rmse", "runs_to_halve"):
        errors = np.asarray(getattr(report, name))
        _array(name, errors, *_per_output(count), least=0, finite=False)


def _per_output(count: int) -> tuple[int, ...]:
    return (count,) if count > 1 else ()


def _check_readout(readout: Readout) -> None:
    width = readout.width
    _array("shapes", readout.shapes, readout.count, width)
    _array("centre", readout.centre, width)
    for name in ("truncation", "noise_gain", "noise_rest"):
        _array(name, getattr(readout, name), width, least=0)
    _numbers(unit=readout.unit, least=np.finfo(float).smallest_subnormal)
    _numbers(scatter=readout.scatter, least=0)
    require(readout.lower < readout.upper, "a curve's lower bound is not below its upper one")
    if readout.grid is None:
        single = width == 1 and readout.count <= 1 and (readout.shapes == 1).all()
        require(bool(single), "an output that is no curve has shapes")
    else:
        rising = width > 1 and (np.diff(_array("grid", readout.grid, width)) > 0).all()
        require(bool(rising), "grid is not increasing")


def _check_output(output: OutputModel, n_points: int) -> None:
    lower, upper = output.lower, output.upper
    sound = lower <= upper and lower < np.inf and upper > -np.inf
    require(sound, f"an output has the bounds ({lower}, {upper})")
    if isinstance(output.predictor, Expansion):
        _array("fit_weights", output.predictor.fit_weights, n_points, least=0)
    if output.held_out is not None or not output.linear:
        _shaped("held_out", output.held_out, (2, n_points))  # NaN where a point was not held out


def _check_predictor(fit: Any) -> None:
    """Its own fields only. A plugin's predictor is checked by the plugin."""
    match fit:
        case Calibrated():
            _numbers(factor=fit.factor, misfit=fit.misfit, shift=fit.shift, least=0)
        case Blend():
            total = _array("weights", fit.weights, len(fit.members), least=0).sum()
            require(abs(total - 1) < _ROUNDING, f"a blend's weights sum to {total:.6g}")
            _numbers(disagreement=fit.disagreement, least=0)
        case Linked():
            require(fit.link in LINKS, f"the link {fit.link!r:.40} is unknown")
            _numbers(scale=fit.scale, ceiling=fit.ceiling)
        case Expansion():
            _check_expansion(fit)
        case Kernel():
            _check_kernel(fit)
        case Network():
            _check_network(fit)


def _check_expansion(fit: Expansion) -> None:
    n = len(_array("terms", fit.terms, None, least=0, whole=True))
    sound = fit.terms.max() < fit.space.size and len(np.unique(fit.terms)) == n
    require(sound, "terms are not distinct functions of the space")
    _array("coefficients", fit.coefficients, n)
    variances = _array("covariance", fit.covariance, n, n).diagonal()
    require(variances.min() >= -_ROUNDING * variances.max(), "covariance has a negative variance")
    _numbers(misfit=fit.misfit, least=0)
    if fit.prior_variance is not None:
        _array("prior_variance", fit.prior_variance, n, least=0, finite=False)


def _check_kernel(fit: Kernel) -> None:
    size = _coordinates_size(fit)
    n = _array("sites", fit.sites, size, None).shape[1]
    _array("rates", fit.rates, size)
    _array("coefficients", fit.coefficients, n)
    _array("root", fit.root, None, n)
    _numbers(centre=fit.centre)
    _numbers(misfit=fit.misfit, least=0)


def _check_network(fit: Network) -> None:
    units = [fit.layers.first, fit.layers.second]
    hidden = _array("units", np.array(units), 2, least=0, whole=True).sum()
    _array("weights", fit.weights, hidden + 1, _coordinates_size(fit) + hidden)
    _array("root", fit.root, None, fit.layers.connected.sum())
    _numbers(centre=fit.centre, scale=fit.scale)
    _numbers(misfit=fit.misfit, least=0)


def _coordinates_size(fit: Kernel | Network) -> int:
    space = fit.coordinates.space
    sound = isinstance(space, ProductSpace) and np.count_nonzero(space.indices, axis=1).max() <= 1
    require(sound, "coordinates are not functions of one input each")
    return fit.coordinates.size


def _check_noise(noise: LogVarianceSeries, dimension: int) -> None:
    rows = len(_array("knots", noise.knots, None, None))
    require(rows in (dimension, dimension + 1), f"knots has {rows} rows for {dimension} inputs")
    n = len(_array("indices", noise.indices, None, rows, least=0, whole=True))
    top = noise.indices.max()
    require(top <= _MAX_NOISE_DEGREE, f"the noise has a term of degree {top}")
    _array("coefficients", noise.coefficients, n)
    low, high = _array("limits", noise.limits, 2)
    require(low <= high, f"the noise has the limits ({low}, {high})")
    _numbers(scale=noise.scale, least=0)


def _numbers(*, least: float = -np.inf, **values: Any) -> None:
    for name, value in values.items():
        sound = isinstance(value, int | float | np.number) and least <= float(value)
        require(sound and np.isfinite(float(value)), f"{name} is {value!r:.40}")


def _array(
    name: str,
    value: Any,
    *shape: int | None,
    least: float = -np.inf,
    whole: bool = False,
    finite: bool = True,
) -> Any:
    """`value`, if it is an array of that `shape` with no NaN and no entry below `least`."""
    _shaped(name, value, shape)
    require(not whole or value.dtype.kind in "iu", f"{name} is not whole numbers")
    require((np.isfinite(value) if finite else ~np.isnan(value)).all(), f"{name} is not finite")
    require((value >= least).all(), f"{name} is below {least}")
    return value


def _shaped(name: str, value: Any, shape: tuple[int | None, ...]) -> None:
    """None in `shape` is any length but 0."""
    numeric = isinstance(value, np.ndarray) and value.dtype.kind in "iuf"
    require(numeric, f"{name} is not an array of numbers")
    fits = value.ndim == len(shape) and all(
        length > 0 if wanted is None else length == wanted
        for length, wanted in zip(value.shape, shape, strict=True)
    )
    wanted = ", ".join("n" if length is None else str(length) for length in shape)
    require(fits, f"{name} has shape {value.shape}, not ({wanted})")
