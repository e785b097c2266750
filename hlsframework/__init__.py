"""Fast, accurate surrogates of noisy simulators by hybrid least squares.

The public names are those of this module, and of `contracts` (for plugins), `testing`,
`problems` and `sklearn`. Every other module is private.
"""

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
from hlsframework.engine import Study, fit, fit_data
from hlsframework.inputs import Choice, Domain, JointInputs, SampledInputs
from hlsframework.oracles import (
    BatchOracle,
    CommandOracle,
    DakotaOracle,
    FieldOracle,
    RunOracle,
    UMBridgeOracle,
)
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
