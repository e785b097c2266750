"""A fitted model as plain data. The keys here are the format, whatever the classes call them.

To add a key, write it and read it here, with a default for files that lack it. If release 1 would
give another answer without it, say so in `_oldest_version`. Reading passes over unknown keys.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import State
from hlsframework.contracts import Inputs, Predictor, RestoreContext, Space
from hlsframework.inputs import restore_inputs
from hlsframework.inputs.codec import require
from hlsframework.models.calibrated import Calibrated
from hlsframework.models.expansion import Expansion
from hlsframework.models.noise import LogVarianceSeries
from hlsframework.models.readout import Readout
from hlsframework.models.record import Design, FittedModel, OutputModel
from hlsframework.models.report import Failure, Report
from hlsframework.models.saved import restored
from hlsframework.models.single_runs import SingleRuns

FORMAT, VERSION = "hlsframework-model", 2


@attrs.frozen(eq=False)
class Whole:
    """A `part` that stands in a state as the object itself. Only a pickle can hold one."""

    part: Any


def model_state(model: FittedModel, keep: Callable[[str, Any], bool] | None = None) -> State:
    """A part for which ``keep(kind, part)`` holds stays `Whole`."""

    def saved(kind: str, part: Any) -> State | Whole:
        return Whole(part) if keep and keep(kind, part) else part.state()

    return {
        "format": FORMAT,
        "version": _oldest_version(model),
        "inputs": saved("inputs", model.inputs),
        "space": saved("basis", model.space),
        "output_names": model.output_names,
        "outputs": [_output_state(output, saved) for output in model.outputs],
        "design": _design_state(model.design),
        "report": _report_state(model.report),
        **({} if model.single_runs is None else {"single_runs": model.single_runs.state()}),
        **({"readouts": list(map(_readout_state, model.readouts))} if model.readouts else {}),
    }


def restore_model(state: State, field: Any = None) -> FittedModel:
    law = state["inputs"]
    inputs: Inputs = law.part if isinstance(law, Whole) else restore_inputs(law)
    context = RestoreContext(state=state, inputs=inputs, field=field)
    space = _part("basis", state["space"], context)
    model = FittedModel(
        inputs=inputs,
        design=_design(state["design"]),
        report=_report(state["report"], _each(state, "output_names", str)),
        space=space,
        outputs=tuple(_output(each, context, space) for each in _each(state, "outputs", dict)),
        readouts=tuple(map(_readout, _each({"readouts": ()} | state, "readouts", dict))),
    )
    if "single_runs" not in state:
        return model
    width = sum(each.width for each in model.readouts) or len(model.outputs)
    runs = SingleRuns.restore(state["single_runs"], len(model.design.points), width)
    return attrs.evolve(model, single_runs=runs)


def _oldest_version(model: FittedModel) -> int:
    """1 if release 1 would give the same predictions, error bars and noise."""

    def is_plain(output: OutputModel) -> bool:
        noise, points = output.noise, model.design.points
        of_inputs = type(noise) is LogVarianceSeries and not noise.reads_mean(points)
        return output.linear and of_inputs and output.counts is None

    later = model.readouts or any(model.inputs.labels)
    return 1 if all(map(is_plain, model.outputs)) and not later else 2


def _part(kind: str, state: State | Whole, context: RestoreContext) -> Any:
    return state.part if isinstance(state, Whole) else restored(kind, state, context)


def _output_state(output: OutputModel, saved: Callable[[str, Any], State | Whole]) -> State:
    fit = output.predictor
    return {
        **(fit.arrays() if isinstance(fit, Expansion) else {"predictor": saved("family", fit)}),
        "noise": saved("noise", output.noise),
        "lower": output.lower,
        "upper": output.upper,
        "held_out": output.held_out,
        **({} if output.counts is None else {"counts": output.counts}),
    }


def _output(state: State, context: RestoreContext, space: Space) -> OutputModel:
    noise = state["noise"]
    if isinstance(noise, dict):
        noise = {"noise": "auto"} | noise  # release 1 had one noise model, and did not name it
    return OutputModel(
        predictor=_predictor(state, context, space),
        noise=_part("noise", noise, context),
        lower=_number(state, "lower"),
        upper=_number(state, "upper"),
        held_out=state.get("held_out"),
        counts=state.get("counts"),
    )


def _predictor(state: State, context: RestoreContext, space: Space) -> Predictor:
    if "predictor" not in state:
        return Expansion.from_arrays(state, context.inputs, space)
    if isinstance(saved := state["predictor"], Whole):
        return saved.part
    return Calibrated.restore(attrs.evolve(context, state=saved))


def _readout_state(readout: Readout) -> State:
    return {
        "grid": readout.grid,
        "unit": readout.unit,
        "lower": readout.lower,
        "upper": readout.upper,
        "centre": readout.centre,
        "shapes": readout.shapes,
        "truncation": readout.truncation,
        "noise_gain": readout.noise_gain,
        "noise_rest": readout.noise_rest,
        "scatter": readout.scatter,
    }


def _readout(state: State) -> Readout:
    require(_typed(state, "shapes", np.ndarray).ndim == 2, "shapes is not a matrix")
    return Readout(
        grid=state["grid"],
        unit=_number(state, "unit"),
        lower=_number(state, "lower"),
        upper=_number(state, "upper"),
        centre=state["centre"],
        shapes=state["shapes"],
        truncation=state["truncation"],
        noise_gain=state["noise_gain"],
        noise_rest=state["noise_rest"],
        scatter=_number(state, "scatter"),
    )


def _design_state(design: Design) -> State:
    return {
        "points": design.points,
        "weights": design.weights,
        "counts": design.counts,
        "means": design.means.reshape(len(design.points), -1),
        "variances": design.variances.reshape(len(design.points), -1),
    }


def _design(state: State) -> Design:
    return Design(
        points=state["points"],
        weights=state["weights"],
        counts=state["counts"],
        means=_typed(state, "means", np.ndarray),
        variances=_typed(state, "variances", np.ndarray),
    )


def _report_state(report: Report) -> State:
    return {
        "method": report.method,
        "runs": report.runs,
        "failed": report.failed,
        "failures": [_failure_state(failure) for failure in report.failures],
        "evaluations": report.evaluations,
        "polynomial_rmse": report.polynomial_rmse,
        "sobol_gain": report.sobol_gain,
        "gradients": report.gradients,
        "n_points": report.n_points,
        "n_terms": report.n_terms,
        "blend": [dict(shares) for shares in report.blend],
        "defined": report.defined,
        "curves": report.curves,
        "rmse": report.rmse,
        "noise_rmse": report.noise_rmse,
        "misfit_rmse": report.misfit_rmse,
        "runs_to_halve": report.runs_to_halve,
        "condition": report.condition,
        "violation": report.violation,
        "stop_reason": report.stop_reason,
        "history": report.history,
        "warnings": report.warnings,
    }


def _report(state: State, output_names: Any) -> Report:
    added = ("blend", "defined", "curves", "polynomial_rmse", "sobol_gain", "gradients")
    state = dict.fromkeys(added, ()) | state
    blends = _each(state, "blend", dict)
    return Report(
        method=_typed(state, "method", str),
        runs=_count(state, "runs"),
        failed=_count(state, "failed"),
        failures=tuple(map(_failure, _each(state, "failures", dict))),
        evaluations=_count(state, "evaluations"),
        polynomial_rmse=tuple(
            (float(now), float(later)) for now, later in state["polynomial_rmse"]
        ),
        sobol_gain=_each(state, "sobol_gain", float),
        gradients=tuple(
            _each({"gradients": each}, "gradients", str) for each in state["gradients"]
        ),
        n_points=_count(state, "n_points"),
        n_terms=_count(state, "n_terms"),
        blend=tuple({name: _number(shares, name) for name in shares} for shares in blends),
        defined=_each(state, "defined", float),
        curves=tuple((int(components), int(values)) for components, values in state["curves"]),
        rmse=state["rmse"],
        noise_rmse=state["noise_rmse"],
        misfit_rmse=state["misfit_rmse"],
        runs_to_halve=state["runs_to_halve"],
        condition=_number(state, "condition"),
        violation=_number(state, "violation"),
        stop_reason=_typed(state, "stop_reason", str),
        history=tuple((int(runs), tuple(map(float, errors))) for runs, errors in state["history"]),
        warnings=_each(state, "warnings", str),
        output_names=output_names,
    )


def _failure_state(failure: Failure) -> State:
    return {
        "run": failure.run,
        "inputs": dict(failure.inputs),
        "seed": failure.seed,
        "message": failure.message,
    }


def _failure(state: State) -> Failure:
    return Failure(
        run=_typed(state, "run", int | np.integer),
        inputs=_typed(state, "inputs", dict),
        seed=_typed(state, "seed", int | np.integer),
        message=_typed(state, "message", str),
    )


def _typed(state: State, key: str, kind: Any) -> Any:
    value = state[key]
    if not isinstance(value, kind):
        raise ValueError(f"{key} is {value!r:.40}")
    return value


def _number(state: State, key: str) -> float:
    return float(_typed(state, key, int | float | np.number))


def _count(state: State, key: str) -> int:
    count = int(_typed(state, key, int | np.integer))
    require(0 <= count < 2**63, f"{key} is not a count")
    return count


def _each(state: State, key: str, kind: type) -> tuple[Any, ...]:
    return tuple(_typed({key: item}, key, kind) for item in _typed(state, key, list | tuple))
