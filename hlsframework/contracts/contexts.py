"""What components receive. Their arrays are read-only.

A context may gain fields in any release, each with a default, so a test may build one by keyword.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, check_design_size, check_fits_in_memory, read_only
from hlsframework.contracts.spaces import Space
from hlsframework.contracts.values import Fit
from hlsframework.inputs.law import Inputs


@attrs.frozen(kw_only=True, eq=False)
class BasisContext:
    """The problem that a basis is built for.

    Attributes
    ----------
    inputs : Inputs
    budget : int
        The study's runs, for a basis that chooses its own size.
    rng : numpy.random.Generator
    oracle : Oracle or None
        The simulator, where the study has one.
    seeds : callable or None
        ``seeds(k)`` gives k simulator seeds that no run of the study will use.
    """

    inputs: Inputs
    budget: int
    rng: np.random.Generator
    oracle: Any = None
    seeds: Callable[[int], Ints] | None = None


@attrs.frozen(kw_only=True, eq=False)
class SamplerContext:
    """A request for `n_points` points. A sampler may return up to `max_points` if it needs them."""

    inputs: Inputs
    space: Space
    n_points: int
    max_points: int
    rng: np.random.Generator

    def __attrs_post_init__(self) -> None:
        check_design_size(self.n_points, self.inputs.dimension)


@attrs.frozen(kw_only=True, eq=False)
class _DesignContext:
    inputs: Inputs
    space: Space
    points: Floats = attrs.field(converter=read_only)
    weights: Floats = attrs.field(converter=read_only)

    @cached_property
    def values(self) -> Floats:
        """The space at the points, (m, size). `evaluate_in_blocks` gives it in less memory."""
        mend = "Use fewer points or a smaller basis."
        check_fits_in_memory(len(self.points), self.space.size, what="The design", mend=mend)
        return read_only(self.space.evaluate(self.points))


@attrs.frozen(kw_only=True, eq=False)
class AllocatorContext(_DesignContext):
    """A request to share `budget` further runs among m points.

    Attributes
    ----------
    inputs, space, points, weights, values
        The design; `weights` are the sampler's.
    noise_std : ndarray of shape (m,)
        The standard deviation of one run, which may be 0. Several outputs are each put in units
        of their own typical noise, and then combined as a root mean square.
    budget : int
        The runs to share, at least ``minimum.sum()``.
    minimum : ndarray of int, shape (m,)
        The fewest further runs that each point may get.
    spent : ndarray of int, shape (m,)
        Runs already made that the fit will use.
    fits : tuple of Fit
        The current fit of each output, or empty if there is none.
    output_noise_std : ndarray of shape (m, outputs)
        The noise of each output in its own units.
    """

    noise_std: Floats = attrs.field(converter=read_only)
    budget: int
    minimum: Ints = attrs.field(converter=read_only)
    spent: Ints = attrs.field(converter=read_only)
    fits: tuple[Fit, ...] = ()
    output_noise_std: Floats = attrs.field(
        converter=read_only,
        default=attrs.Factory(lambda self: self.noise_std[:, None], takes_self=True),
    )


@attrs.frozen(kw_only=True, eq=False)
class DecoderContext(_DesignContext):
    """The runs of one output, reduced to statistics at m distinct points.

    Attributes
    ----------
    inputs, space, points, weights, values
        The design; `weights` are the sampler's.
    counts : ndarray of int, shape (m,)
        Successful runs, at least 1.
    means : ndarray of shape (m,)
    noise_std : ndarray of shape (m,)
        The standard deviation of one run, to weight by: the user's, else the pilot's, else an
        estimate from the runs. It may be 0.
    variances : ndarray of shape (m,)
        The best estimate of the variance of each mean, for error bars.
    fold_means, fold_variances : ndarray of shape (2, m)
        The means of two halves of each point's runs, and the variance of each as judged without
        its own runs (infinite for an empty half). Under skewed noise, weights taken from these
        are not correlated with the means that they weight.
    output : int
        Which of the simulator's outputs this is.
    """

    counts: Ints = attrs.field(converter=read_only)
    means: Floats = attrs.field(converter=read_only)
    noise_std: Floats = attrs.field(converter=read_only)
    variances: Floats = attrs.field(
        converter=read_only,
        default=attrs.Factory(lambda self: self.noise_std**2 / self.counts, takes_self=True),
    )
    fold_means: Floats = attrs.field(
        converter=read_only,
        default=attrs.Factory(lambda self: np.tile(self.means, (2, 1)), takes_self=True),
    )
    fold_variances: Floats = attrs.field(
        converter=read_only,
        default=attrs.Factory(lambda self: np.tile(2 * self.variances, (2, 1)), takes_self=True),
    )
    output: int = 0


@attrs.frozen(kw_only=True, eq=False)
class ProjectorContext:
    """The `coefficients`, (size,), of one `output`, to be moved into a convex set."""

    inputs: Inputs
    space: Space
    coefficients: Floats = attrs.field(converter=read_only)
    rng: np.random.Generator
    output: int = 0
