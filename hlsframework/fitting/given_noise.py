"""How noisy the simulator is at each point."""

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts import FieldSpace
from hlsframework.fitting.recipe import Recipe
from hlsframework.runs.moments import Moments


def known_noise_std(recipe: Recipe, points: Floats) -> Floats | None:
    """The user's sigma at `points`, (m, 1) or (m, outputs), if there is one."""
    if recipe.noise_std is None:
        return None
    given = recipe.noise_std(points.copy()) if callable(recipe.noise_std) else recipe.noise_std
    values = np.asarray(given, dtype=float)
    values = np.full(len(points), values) if values.ndim == 0 else values
    if values.ndim > 2 or len(values) != len(points):
        raise InputError(
            f"noise_std returned shape {values.shape} for {len(points)} points. Return one value "
            "for each row, or a row of values with one for each output."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("noise_std returned values that are negative, NaN or infinite.")
    return values.reshape(len(points), -1)


def given_noise_std(recipe: Recipe, points: Floats) -> Floats | None:
    """Sigma at no cost in runs: the user's, or else that of a random subspace's realisations."""
    if recipe.noise_std is None and isinstance(recipe.space, FieldSpace):
        return _lift_zeros(recipe.space.noise_std(points) ** 2, recipe.space.size)
    return known_noise_std(recipe, points)


def per_column(noise_std: Floats | None, width: int) -> Floats | None:
    """With a column for each of the `width` values that a run gives."""
    if noise_std is None:
        return None
    if noise_std.shape[1] not in (1, width):
        raise InputError(
            f"noise_std gives {noise_std.shape[1]} values per point, but the simulator has "
            f"{width} outputs."
        )
    return np.broadcast_to(noise_std, (len(noise_std), width))


def sample_noise_std(moments: Moments) -> Floats:
    """The sample standard deviation at each point, (m, outputs)."""
    return _lift_zeros(moments.variance, np.maximum(moments.freedom, 1)[:, None])


def _lift_zeros(variance: Floats, freedom: object) -> Floats:
    """Standard deviations, where a point with no spread may only have missed a rare event."""
    floor = variance.mean(axis=0) / np.asarray(freedom)
    return np.sqrt(np.where(variance > 0, variance, floor))
