"""What components return."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework.contracts.spaces import Space


def _floats(value: Any) -> Floats:
    return np.asarray(value, dtype=float)


def _names(value: Iterable[str]) -> tuple[str, ...]:
    return tuple(value)


@attrs.frozen(eq=False)
class Sample:
    """Points, (m, dimension), with positive `weights`, (m,).

    The mean of ``weights * g(points)`` estimates the mean of ``g`` under the input law, for
    ``g`` any product of two functions of the space.
    """

    points: Floats = attrs.field(converter=_floats)
    weights: Floats = attrs.field(converter=_floats)


@attrs.frozen(eq=False)
class Fit:
    """A decoder's estimate of one output. Only `coefficients` is required.

    Attributes
    ----------
    coefficients : ndarray of shape (size,)
    covariance : ndarray of shape (size, size), optional
        The expected outer product of the coefficients' error. If it is left out, the error
        estimates are those of the ``plain`` decoder.
    misfit : float
        The mean square of the part of the function that lies outside the space.
    unresolved : float
        The part of `misfit` that more runs would bring into the space.
    aliasing : float
        The part of the covariance's trace that comes from misfit, not from noise.
    rate : float
        The error that more runs can cut falls as ``runs ** -rate``.
    prior_variance : ndarray of shape (size,), optional
        For a shrinking decoder, the variance of each coefficient's Gaussian prior.
    weights : ndarray of shape (m,), optional
        The weight of each mean in the fit, for validation; the sampler's by default. Beside a
        `prior_variance` they are inverse variances. A point of weight 0 counts as corrupted,
        and the error bars are not checked against it.
    space : Space, optional
        The space of the coefficients. It may differ from the context's only if that is an
        adaptive `ProductSpace`. In a context, it is always set.
    warnings : tuple of str
        Sentences for the report.
    """

    coefficients: Floats = attrs.field(converter=_floats)
    covariance: Floats | None = attrs.field(default=None, kw_only=True)
    misfit: float = attrs.field(default=0.0, kw_only=True)
    unresolved: float = attrs.field(default=0.0, kw_only=True)
    aliasing: float = attrs.field(default=0.0, kw_only=True)
    rate: float = attrs.field(default=1.0, kw_only=True)
    prior_variance: Floats | None = attrs.field(default=None, kw_only=True)
    weights: Floats | None = attrs.field(default=None, kw_only=True)
    space: Space | None = attrs.field(default=None, kw_only=True)
    warnings: tuple[str, ...] = attrs.field(default=(), kw_only=True)


@attrs.frozen(eq=False)
class Projection:
    """The nearest `coefficients` that meet a constraint.

    Predictions are clipped to `lower` and `upper`. `violation` is the largest breach that the
    projector could still find, as a fraction of the function's range.
    """

    coefficients: Floats = attrs.field(converter=_floats)
    lower: float = attrs.field(default=-np.inf, kw_only=True)
    upper: float = attrs.field(default=np.inf, kw_only=True)
    violation: float = attrs.field(default=0.0, kw_only=True)


@attrs.frozen(eq=False)
class Outcome:
    """An oracle's `values`, (k,) or (k, outputs), with the reason for each row that failed.

    A row has failed if any of its values is not finite, unless that is NaN in an optional output.
    `messages` is keyed by row number. `names` is empty, or names each column's output. The columns
    of a curve repeat its name. `unread` says, by name, why an entry such as text was left as NaN.
    `gradients` holds, by input name, the derivatives of `values`: (k, outputs), NaN where unknown.
    """

    values: Floats = attrs.field(converter=_floats)
    messages: Mapping[int, str] = attrs.field(factory=dict)
    names: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=_names)
    unread: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)
    gradients: Mapping[str, Floats] = attrs.field(factory=dict, kw_only=True)
