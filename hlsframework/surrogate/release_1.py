"""Pickles of release 1, which name its private classes by the places that they then had."""

import sys
from types import ModuleType
from typing import Any

from hlsframework._arrays import State
from hlsframework.components.bases.univariate import Univariate
from hlsframework.models.expansion import Expansion
from hlsframework.models.noise import LogVarianceSeries
from hlsframework.models.record import Design, FittedModel, OutputModel
from hlsframework.models.report import Failure, Report


class _Fields:
    """Takes the place of a class that has changed, and keeps the `state` that it is given."""

    def __setstate__(self, state: State) -> None:
        self.state = state


def answer_to_old_names() -> None:
    """Let pickle find each class that has moved."""
    moved: dict[str, dict[str, Any]] = {
        "components.bases.families": {"Family": Univariate},
        "surrogate.noise": {"NoiseModel": LogVarianceSeries},
        "surrogate.parts": {"Design": Design, "OutputModel": _Fields},
        "surrogate.report": {"Failure": Failure, "Report": _Fields},
    }
    for name, classes in moved.items():
        module = ModuleType(f"hlsframework.{name}")
        vars(module).update(classes)
        sys.modules[module.__name__] = module


def unpickled(state: State) -> FittedModel:
    """The record of the `Surrogate` whose fields were `state`."""
    inputs, space = state["inputs"], state["_space"]

    def output(fields: State) -> OutputModel:
        return OutputModel(
            predictor=Expansion.from_arrays(fields, inputs, space),
            noise=fields["noise"],
            lower=fields["lower"],
            upper=fields["upper"],
        )

    return FittedModel(
        inputs=inputs,
        design=state["design"],
        report=Report(**state["report"].state),
        space=space,
        outputs=tuple(output(each.state) for each in state["_outputs"]),
    )
