"""What a fit returns: prediction, statistics, the report, the model file and export."""

from hlsframework.surrogate.model import Surrogate
from hlsframework.surrogate.report import Report

__all__ = ["Report", "Surrogate"]
