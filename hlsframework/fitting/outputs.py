"""The estimates of all the outputs."""

import hashlib
from weakref import WeakKeyDictionary

import numpy as np

from hlsframework.fitting import estimate as one
from hlsframework.fitting.output_runs import by_output
from hlsframework.fitting.recipe import Recipe
from hlsframework.fitting.result import Estimate
from hlsframework.runs.moments import Observations

_latest: WeakKeyDictionary[Recipe, tuple[bytes, list[Estimate]]] = WeakKeyDictionary()


def estimate(recipe: Recipe, data: Observations) -> list[Estimate]:
    """Fit every output. Every point of `data` must have a run.

    The last answer is remembered, since a study that stops at a tolerance asks twice.
    """
    parts = data.points, data.moments.count, data.moments.mean, data.moments.squares
    digest = hashlib.sha256(b"".join(map(np.ndarray.tobytes, parts))).digest()
    if recipe not in _latest or _latest[recipe][0] != digest:
        _latest[recipe] = digest, [one.estimate(runs) for runs in by_output(recipe, data)]
    return _latest[recipe][1]


def sketch(recipe: Recipe, data: Observations, *, blend: bool) -> list[Estimate]:
    return [one.sketch(runs, blend=blend) for runs in by_output(recipe, data)]
