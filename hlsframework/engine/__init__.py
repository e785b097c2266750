"""The loop that chooses the runs and turns them into a surrogate."""

from hlsframework.engine.fit import fit
from hlsframework.engine.fit_data import fit_data
from hlsframework.engine.study import Study

__all__ = ["Study", "fit", "fit_data"]
