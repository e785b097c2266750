"""What a fit returns: a thin face over the record of a fitted model."""

from hlsframework.analysis.sobol import SobolIndices
from hlsframework.analysis.validation import Validation
from hlsframework.models.report import Report
from hlsframework.surrogate.model import Surrogate, load
from hlsframework.surrogate.release_1 import answer_to_old_names

answer_to_old_names()

__all__ = ["Report", "SobolIndices", "Surrogate", "Validation", "load"]
