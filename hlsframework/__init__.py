"""Fast, accurate surrogates of noisy simulators by hybrid least squares."""

from hlsframework._errors import (
    BudgetError,
    HLSError,
    HLSWarning,
    InputError,
    PluginError,
    SimulatorError,
)
from hlsframework.components.bases import *
from hlsframework.components.projectors import *
from hlsframework.contracts import *
from hlsframework.engine import *
from hlsframework.inputs import *
from hlsframework.oracles import *
from hlsframework.surrogate import *
