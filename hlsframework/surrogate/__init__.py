"""What a fit returns: prediction, statistics, the report, the model file and export."""

from hlsframework.surrogate.model import Surrogate
from hlsframework.surrogate.model_file import load
from hlsframework.surrogate.report import Report
from hlsframework.surrogate.sobol import SobolIndices
from hlsframework.surrogate.validation import Validation

__all__ = ["Report", "SobolIndices", "Surrogate", "Validation", "load"]
