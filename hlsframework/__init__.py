"""Fast, accurate surrogates of noisy simulators by hybrid least squares.

The public names are those of this module, and of `contracts` (for plugins), `testing`,
`problems` and `sklearn`. Every other module is private.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hlsframework._errors import (
        BudgetError,
        HLSError,
        HLSWarning,
        InputError,
        PluginError,
        SimulatorError,
    )
    from hlsframework.components.bases import Polynomial, RandomSubspace
    from hlsframework.components.projectors import Shape
    from hlsframework.contracts import hookimpl, register
    from hlsframework.engine.fit import fit
    from hlsframework.engine.fit_data import fit_data
    from hlsframework.engine.study import Study
    from hlsframework.inputs import Choice, Domain, JointInputs, SampledInputs
    from hlsframework.oracles import (
        BatchOracle,
        CommandOracle,
        DakotaOracle,
        FieldOracle,
        RunOracle,
        UMBridgeOracle,
    )
    from hlsframework.runs.outputs import Output
    from hlsframework.surrogate import Report, SobolIndices, Surrogate, Validation, load

__all__ = [
    "BatchOracle",
    "BudgetError",
    "Choice",
    "CommandOracle",
    "DakotaOracle",
    "Domain",
    "FieldOracle",
    "HLSError",
    "HLSWarning",
    "InputError",
    "JointInputs",
    "Output",
    "PluginError",
    "Polynomial",
    "RandomSubspace",
    "Report",
    "RunOracle",
    "SampledInputs",
    "Shape",
    "SimulatorError",
    "SobolIndices",
    "Study",
    "Surrogate",
    "UMBridgeOracle",
    "Validation",
    "fit",
    "fit_data",
    "hookimpl",
    "load",
    "register",
]

_HOMES = (
    "_errors",
    "components.bases",
    "components.projectors",
    "contracts",
    "engine",
    "inputs",
    "oracles",
    "runs.outputs",
    "surrogate",
)


def __getattr__(name: str) -> Any:
    """Names are imported on first use, so that ``hls`` can catch a Ctrl-C while they load."""
    if name in __all__:
        modules = (importlib.import_module(f"{__name__}.{home}") for home in _HOMES)
        globals()[name] = next(getattr(each, name) for each in modules if hasattr(each, name))
        return globals()[name]
    if name.isidentifier() and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
