"""The public surface is the one recorded in public_api.txt, one promise to a line.

A line may be added, with ``python tests/test_public_api.py``. None may be changed or removed.
"""

import importlib
import inspect
from pathlib import Path

import click

from hlsframework.analysis.decisions.inversion import Calibration
from hlsframework.analysis.decisions.optimum import Optimum
from hlsframework.cli import main, study_file
from hlsframework.contracts import hooks, registry
from hlsframework.engine.methods import METHODS
from hlsframework.models.record import Design
from hlsframework.models.report import Failure

RECORD = Path(__file__).with_name("public_api.txt")
MODULES = ("", ".contracts", ".problems", ".sklearn", ".testing")
# Users read these, and never build them.
RESULTS = {"Check", "Design", "DesignCase", "Failure", "Gradients", "Inputs", "Report"}
RESULTS |= {"SobolIndices", "Surrogate", "Validation"}


def parameters(name, function):
    """A line for each, so that a new optional one changes no other, and one for those required."""
    every = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = [p.name for p in every if p.default is p.empty]
    yield f"{name}({', '.join(required)})"
    for place, each in enumerate(every):
        positional = each.kind is each.POSITIONAL_OR_KEYWORD
        simple = isinstance(each.default, bool | int | float | str | tuple | None)
        default = f" = {each.default!r}" if simple else ""
        yield f"{name}: {each.name}{default}{f', place {place}' * positional}"


def members(name, cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("hlsframework")]
    found = {key: value for base in reversed(own) for key, value in vars(base).items()}
    fields = {key for base in own for key in inspect.get_annotations(base)}
    for key in {*found, *fields}:
        if key == "__call__" or not (key.startswith("_") or key.endswith("_request")):
            if inspect.isfunction(found.get(key)):
                yield from parameters(f"{name}.{key}", found[key])
            else:
                yield f"{name}.{key}"


def described(name, value):
    yield name
    if inspect.isfunction(value):
        yield from parameters(name, value)
    elif inspect.isclass(value) and issubclass(value, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-2])
    elif inspect.isclass(value):
        yield from members(name, value)
        if not (value.__name__ in RESULTS or getattr(value, "_is_protocol", False)):
            yield from parameters(name, value)


def python_names():
    for suffix in MODULES:
        module = importlib.import_module(f"hlsframework{suffix}")
        for name in module.__all__:
            yield from described(f"hls{suffix}.{name}", getattr(module, name))
    yield from members("model.design", Design)
    yield from members("failure", Failure)
    yield from members("optimum", Optimum)
    yield from members("calibration", Calibration)


def components():
    yield from (f"hook {name}" for name in vars(hooks) if name.startswith("hls_"))
    yield from (f"method {name}" for name in METHODS)
    for kind in registry.KINDS:
        for name, entry in registry.entries(kind).items():
            if entry.factory.__module__.startswith("hlsframework."):
                yield from parameters(f"{kind} {name}", entry.factory)


def command_line():
    yield from (f"study file key {key}" for key in study_file._KEYS)
    for name, command in main.commands.items():
        required = [each.name for each in command.params if each.required]
        yield f"$ hls {name} {' '.join(required).upper()}".strip()
        for each in command.params:
            flags = each.opts + each.secondary_opts if isinstance(each, click.Option) else []
            yield from (f"$ hls {name} {flag}" for flag in flags)


def surface():
    return {*python_names(), *components(), *command_line()}


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


def test_nothing_that_was_released_has_changed():
    assert sorted(recorded() - surface()) == []


def test_nothing_has_become_public_by_accident():
    assert sorted(surface() - recorded()) == []


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | surface())), "utf-8")
