"""The law of a random field's latent variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts import Inputs
from hlsframework.inputs.distributions import as_marginal, is_distribution
from hlsframework.inputs.law import as_inputs
from hlsframework.inputs.marginals import Continuous, Discrete, Uniform
from hlsframework.oracles.functions import as_function

_MARGINAL = Uniform | Continuous | Discrete


def as_latent(given: Any) -> Any:
    """What `draw` takes. One-variable scipy laws become plain data, which workers copy safely."""
    if given is None or isinstance(given, Inputs | _MARGINAL):
        return given
    if isinstance(given, str):
        return as_function(given)
    if isinstance(given, Mapping | Sequence):
        return as_inputs(given)
    if is_distribution(given):
        return as_marginal("latent", given)
    if hasattr(given, "rvs") != callable(given):  # a family of laws is both
        return given
    raise InputError(
        f"latent={given!r} is not a law. Give a scipy distribution with its parameters, a list "
        "with one law per variable, or a function latent(k, rng)."
    )


def has_quantiles(latent: Any) -> bool:
    """Whether the variables are independent, with laws that `from_unit` can invert."""
    if isinstance(latent, Inputs):
        return latent.independent
    return latent is None or isinstance(latent, _MARGINAL)


def from_unit(latent: Any, unit: Floats) -> Floats:
    """The draws that points of the unit cube stand for."""
    if isinstance(latent, Inputs):
        pairs = zip(latent.marginals, unit.T, strict=True)
        return np.column_stack([marginal.quantile(column) for marginal, column in pairs])
    return scipy.special.ndtri(unit) if latent is None else latent.quantile(unit)


def draw(latent: Any, n_latent: int, count: int, rng: np.random.Generator) -> Floats:
    """Independent draws, one to a row."""
    if latent is None:
        return rng.standard_normal((count, n_latent))
    if isinstance(latent, _MARGINAL):
        return latent.quantile(rng.random((count, n_latent)))
    if isinstance(latent, Inputs):
        return latent.sample(count, rng, draws="independent")
    if hasattr(latent, "rvs"):
        return np.asarray(latent.rvs(size=count, random_state=rng), dtype=float).reshape(count, -1)
    rows = np.asarray(latent(count, rng), dtype=float)
    if rows.ndim not in (1, 2) or len(rows) != count:
        raise InputError(
            f"latent(k, rng) returned shape {rows.shape} for k={count}. Return one row per draw."
        )
    return rows.reshape(count, -1)
