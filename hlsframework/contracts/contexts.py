"""What components receive. Their arrays are read-only.

A context may gain fields in any release, each with a default, so a test may build one by keyword.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, check_design_size, check_fits_in_memory, read_only
from hlsframework.contracts.gradients import Gradients
from hlsframework.contracts.predictors import Predictor
from hlsframework.contracts.spaces import Space
from hlsframework.contracts.values import Fit
from hlsframework.inputs.law import Inputs


def _fixed_rng() -> np.random.Generator:
    return np.random.default_rng(0)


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
    adaptive : bool
        Whether the method refits between rounds, as "auto" does.
    """

    inputs: Inputs
    budget: int
    rng: np.random.Generator
    oracle: Any = None
    seeds: Callable[[int], Ints] | None = None
    adaptive: bool = False


@attrs.frozen(kw_only=True, eq=False)
class SamplerContext:
    """A request for `n_points` points. A sampler may return up to `max_points` if it needs them.

    Attributes
    ----------
    inputs, space, n_points, max_points, rng
    fits : tuple of Fit
        The current linear fit of each output, or empty if there is none.
    predictors : tuple of Predictor
        The current fit of each output, which may be a blend. Empty if `fits` is.
    noise_std : callable or None
        Once there is a fit, the standard deviation of one run: from points to (k, outputs).
    runs : int
        The runs that the coming round will make, at new and old points. 0 if it is not known.
    """

    inputs: Inputs
    space: Space
    n_points: int
    max_points: int
    rng: np.random.Generator
    fits: tuple[Fit, ...] = ()
    predictors: tuple[Predictor, ...] = ()
    noise_std: Callable[[Floats], Floats] | None = None
    runs: int = 0

    def __attrs_post_init__(self) -> None:
        check_design_size(self.n_points, self.inputs.dimension)


@attrs.frozen(kw_only=True, eq=False)
class _DesignContext:
    inputs: Inputs
    space: Space
    points: Floats = attrs.field(converter=read_only)
    weights: Floats = attrs.field(converter=read_only)
    rng: np.random.Generator = attrs.field(factory=_fixed_rng)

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
    rng : numpy.random.Generator
        The only source of randomness, so that one seed gives one model.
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
        The current linear fit of each output, or empty if there is none.
    predictors : tuple of Predictor
        The current fit of each output, which may be a blend. Empty if `fits` is.
    output_noise_std : ndarray of shape (m, outputs)
        The noise of each output in its own units.
    gradients : tuple of Gradients or None
        For each of `fits`, what the derivatives of one run at each point would say, if it uses any.
    """

    noise_std: Floats = attrs.field(converter=read_only)
    budget: int
    minimum: Ints = attrs.field(converter=read_only)
    spent: Ints = attrs.field(converter=read_only)
    fits: tuple[Fit, ...] = ()
    predictors: tuple[Predictor, ...] = ()
    gradients: tuple[Gradients | None, ...] = ()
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
    rng : numpy.random.Generator
        The only source of randomness, so that one seed gives one model.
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
    gradients : Gradients or None
        Only for a decoder that has ``uses_gradients = True``.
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
    gradients: Gradients | None = None


@attrs.frozen(kw_only=True, eq=False)
class FamilyContext(_DesignContext):
    """The runs of one output at m distinct points: all of the design, or all but one fold.

    Attributes
    ----------
    inputs, space, points, weights, values, rng, counts, means, output
        As for a decoder.
    variances : ndarray of shape (m,)
        The variance of each mean, to weight by. It is 0 if there is no noise.
    lower, upper : float
        The range in which the output's mean lies, such as 0 to 1 for a probability.
    linear : Predictor or None
        The decoder's fit of these same points. The engine gives it to ``prepare``, and to ``fit``
        unless the family has ``needs_linear = False``.
    starts : tuple of Predictor
        For the fit of all the points, the family's own fits of the folds, from which it may go
        on. Otherwise empty.
    gradients : Gradients or None
        Further rows for the fit, which a family is free to pass over.
    """

    counts: Ints = attrs.field(converter=read_only)
    means: Floats = attrs.field(converter=read_only)
    variances: Floats = attrs.field(converter=read_only)
    lower: float = -np.inf
    upper: float = np.inf
    linear: Predictor | None = None
    starts: tuple[Predictor, ...] = ()
    output: int = 0
    gradients: Gradients | None = None


@attrs.frozen(kw_only=True, eq=False)
class NoiseContext:
    """What the runs of one output say of their noise, at m distinct points.

    Attributes
    ----------
    inputs, points, rng, counts, output
        As for a decoder.
    means : ndarray of shape (m,)
        The fitted mean, on which the noise may depend.
    variances : ndarray of shape (m,)
        Unbiased but rough estimates of the variance of one run, from replicates and residuals.
        Some or all may be 0.
    freedom : ndarray of shape (m,)
        The degrees of freedom of each estimate. They are positive, and need not be whole.
    """

    inputs: Inputs
    points: Floats = attrs.field(converter=read_only)
    counts: Ints = attrs.field(converter=read_only)
    means: Floats = attrs.field(converter=read_only)
    variances: Floats = attrs.field(converter=read_only)
    freedom: Floats = attrs.field(converter=read_only)
    rng: np.random.Generator = attrs.field(factory=_fixed_rng)
    output: int = 0


@attrs.frozen(kw_only=True, eq=False)
class ProjectorContext:
    """The `coefficients`, (size,), of one `output`, to be moved into a convex set."""

    inputs: Inputs
    space: Space
    coefficients: Floats = attrs.field(converter=read_only)
    rng: np.random.Generator
    output: int = 0
