"""Rows with weights, as scikit-learn has them: a row of weight w has variance s^2 / w.

The scale s is found by fitting and re-estimating in turn (MacKay's update):
s^2 = sum(w r^2) / (n - sum(h)), with residuals r and leverages h = var(fit) / var(row).
"""

import warnings
from typing import Any

import numpy as np

from hlsframework._arrays import Floats, distinct_rows
from hlsframework._errors import HLSWarning, InputError
from hlsframework.engine.fit_data import fit_runs
from hlsframework.surrogate.model import Surrogate
from hlsframework.tables.frames import as_matrix, complete, named_columns
from hlsframework.tables.run_inputs import RunInputs

_MOST_PASSES = 6
_SETTLED = 0.1  # a relative change of s that no longer matters to the error bars


def fit_weighted(given: RunInputs, y: Any, weights: Floats, **components: Any) -> Surrogate:
    """A weight of 0 removes a row, and a weight of 2 is the same as the row twice."""
    values, names = as_matrix(y, "y"), list(named_columns(y) or ())
    rows = np.flatnonzero(weights > 0)
    if len(rows) < 2:
        raise InputError("sample_weight must be above zero for at least two rows.")
    first, copy = distinct_rows(np.hstack([given.points, values])[rows])
    weights = weights[rows] / weights.max()
    # Replicates that never differ are copies, as a bootstrap makes, and say nothing of the noise.
    if 1 < len(first) == len(distinct_rows(given.points[rows])[0]):
        rows, weights = rows[first], np.bincount(copy, weights).astype(float)
    if np.ptp(weights) > 0:
        order = np.lexsort(given.points[rows].T)
        rows, weights = rows[order], weights[order] / weights.mean()
    given, values = given.take(rows), values[rows]
    y = dict(zip(names, values.T, strict=True)) if names else values
    if np.ptp(weights) == 0:
        return fit_runs(given, y, **components)
    scale = _noise_scale(given, values, weights, components)
    noise_std = scale / np.sqrt(weights)[:, None]
    return fit_runs(given, y, noise_std=noise_std, weights=weights, **components)


def _noise_scale(given: RunInputs, values: Floats, weights: Floats, components: Any) -> Floats:
    """The s of each output, from linear fits, which are quick."""
    linear = {"basis": components["basis"], "decoder": components["decoder"] or "auto"}
    placed = complete(given.points)
    points, share = given.law_over(placed)[1][placed], weights[placed, None]
    scale, noise_std = np.full(values.shape[1], np.inf), None
    for _ in range(_MOST_PASSES):
        model = fit_runs(given, values, noise_std=noise_std, weights=weights, **linear)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HLSWarning)  # that the points are read as positions
            mean, std, noise = (
                each(points).reshape(len(points), -1)
                for each in (model, model.std, model.noise_std)
            )
        noise = noise if noise_std is None else noise_std[placed]
        leverage = np.divide(std, noise, out=np.ones_like(std), where=noise > std) ** 2
        freedom = np.maximum(len(points) - leverage.sum(axis=0), 1)
        before = scale
        scale = np.sqrt(np.sum(share * (values[placed] - mean) ** 2, axis=0) / freedom)
        noise_std = scale / np.sqrt(weights)[:, None]
        if (np.abs(scale - before) <= _SETTLED * scale).all():
            break
    return scale
