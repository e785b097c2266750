"""What a surrogate is made of."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, read_only
from hlsframework.surrogate.noise import NoiseModel


def _by_output(values: Floats) -> Floats:
    return read_only(drop_lone_output(values) if values.ndim == 2 else values)


@attrs.frozen(kw_only=True, eq=False)
class Design:
    """Where the runs went, and what they gave, at m distinct points.

    Attributes
    ----------
    points : ndarray of shape (m, inputs)
    weights : ndarray of shape (m,)
        The sampler's weights, under which the points stand for the input law.
    counts : ndarray of int, shape (m,)
        The runs at each point that the fit used.
    means, variances : ndarray of shape (m,), or (m, outputs)
        The mean of those runs, and the variance of that mean.
    """

    points: Floats = attrs.field(converter=read_only)
    weights: Floats = attrs.field(converter=read_only)
    counts: Ints = attrs.field(converter=read_only)
    means: Floats = attrs.field(converter=_by_output)
    variances: Floats = attrs.field(converter=_by_output)

    def __reduce__(self) -> Any:
        # Through the constructor, since an unpickled array is writable again.
        return partial(Design, **attrs.asdict(self, recurse=False)), ()


@attrs.frozen(kw_only=True, eq=False)
class OutputModel:
    """One output: `coefficients` and their `covariance` on the space's functions `terms`.

    `misfit` is the mean square error outside those terms. `fit_weights`, one per point of the
    design, are the weights that the means had in the fit, and `prior_variance`, if the decoder
    shrank, is that of each coefficient: together they make the fit a linear smoother.
    """

    terms: Ints
    coefficients: Floats
    covariance: Floats
    misfit: float
    noise: NoiseModel
    fit_weights: Floats
    prior_variance: Floats | None = None
    lower: float = -np.inf
    upper: float = np.inf

    @property
    def shrunk(self) -> bool:
        """Whether `coefficients` and `covariance` are a posterior's, not an unbiased estimate's."""
        return self.prior_variance is not None

    def embedded(self, coefficients: Floats, size: int) -> Floats:
        """`coefficients` on `terms`, (terms, ...), as coefficients on a whole space of `size`."""
        whole = np.zeros((size, *coefficients.shape[1:]))
        whole[self.terms] = coefficients
        return whole


def column(values: Floats, output: int) -> Floats:
    """One output's entries of `values`, (m,) or (m, outputs)."""
    return values.reshape(len(values), -1)[:, output]


def drop_lone_output(columns: Any) -> Any:
    """Remove the last axis, that of the outputs, if there is only one."""
    columns = np.asarray(columns)
    if columns.shape[-1] > 1:
        return columns
    return columns[..., 0] if columns.ndim > 1 else float(columns[0])
