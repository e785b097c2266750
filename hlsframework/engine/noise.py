"""How noisy the simulator is at each point."""

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts import FieldSpace
from hlsframework.engine.moments import Moments
from hlsframework.engine.setup import Setup


def known_noise_std(setup: Setup, points: Floats) -> Floats | None:
    """The user's sigma at `points`, (m, 1) or (m, outputs), if there is one."""
    if setup.noise_std is None:
        return None
    given = setup.noise_std(points.copy()) if callable(setup.noise_std) else setup.noise_std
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


def given_noise_std(setup: Setup, points: Floats) -> Floats | None:
    """Sigma at no cost in runs: the user's, or else that of a random subspace's realisations."""
    if setup.noise_std is None and isinstance(setup.space, FieldSpace):
        return _lift_zeros(setup.space.noise_std(points) ** 2, setup.space.size)
    return known_noise_std(setup, points)


def sample_noise_std(moments: Moments) -> Floats:
    """The sample standard deviation at each point, (m, outputs)."""
    return _lift_zeros(moments.variance, np.maximum(moments.freedom, 1)[:, None])


def _lift_zeros(variance: Floats, freedom: object) -> Floats:
    """Standard deviations, where a point with no spread may only have missed a rare event."""
    floor = variance.mean(axis=0) / np.asarray(freedom)
    return np.sqrt(np.where(variance > 0, variance, floor))
