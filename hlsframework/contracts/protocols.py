"""The eight kinds of component.

A component is a frozen attrs class whose fields are its options. Attributes called optional
below may be left out, and then have the default stated. Any component may have
``example_inputs``, the law on which `hlsframework.testing` tries it if it does not suit every law.
"""

from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from hlsframework._arrays import Ints
from hlsframework.contracts.batch import Batch
from hlsframework.contracts.contexts import (
    AllocatorContext,
    BasisContext,
    DecoderContext,
    FamilyContext,
    NoiseContext,
    ProjectorContext,
    SamplerContext,
)
from hlsframework.contracts.predictors import NoiseFunction, Predictor
from hlsframework.contracts.spaces import Space
from hlsframework.contracts.values import Fit, Outcome, Projection, Sample


@runtime_checkable
class Basis(Protocol):
    """Chooses the functions to fit with.

    Optional: ``gram_tolerance`` (1e-3), how far an entry of the space's Gram matrix may be from
    the identity's. A basis that is orthonormalised on a sample of the law needs more.
    """

    def build(self, context: BasisContext) -> Space:
        """Called once, before any run. The space must be orthonormal under the input law."""


@runtime_checkable
class Sampler(Protocol):
    """Chooses where to run.

    Optional: ``unbiased`` (True), whether the weighted Gram matrix is the identity on average.
    Points that are given, or picked for their merit, do not promise that. A method
    ``prepare(context)`` may do once what many samples share, and return a function from a number
    of points to a `Sample`; ``boosted`` then calls that in place of `sample`.
    """

    def sample(self, context: SamplerContext) -> Sample:
        """Called for each round that adds points. Points that repeat are merged afterwards."""


@runtime_checkable
class Allocator(Protocol):
    """Chooses how often to run at each point.

    Optional: ``needs_noise`` (True), whether it reads ``noise_std``, for which a published
    method pays with a pilot; ``dense`` (False), whether it reads ``values``, so that a design too
    large for that is refused before it is drawn; ``credits_spent`` (True), whether it allows
    for the runs already ``spent``.
    """

    def allocate(self, context: AllocatorContext) -> Ints:
        """Further runs per point: whole, at least ``context.minimum``, summing to the budget."""


@runtime_checkable
class Decoder(Protocol):
    """Turns the means at the points into coefficients.

    Optional: ``needs_noise`` (True) and ``dense`` (False), as for an allocator; ``shrinks``
    (False), whether it pulls coefficients towards a prior, and so is biased but can do with fewer
    points than functions; ``uses_gradients`` (False), whether it fits the context's ``gradients``
    too.
    """

    def decode(self, context: DecoderContext) -> Fit:
        """Called for each output, between rounds and at the end."""


@runtime_checkable
class Family(Protocol):
    """Fits one kind of model, for the blend to weigh against the others.

    Optional: a method ``prepare(context)``, called once for each output with all the points,
    before `fit`. It returns the family to fit with, which may hold a few settings that it chose,
    or None if the family cannot help with this output. A family of special shapes may have a
    method ``example_mean(inputs, points)``, which `hlsframework.testing` asks it to learn.
    ``needs_linear`` (True), whether `fit` reads ``linear``, which costs a linear fit of each fold;
    ``quick`` (False), whether it is cheap enough to be fitted between rounds too.
    """

    def fit(self, context: FamilyContext) -> Predictor:
        """Called with each fold left out, and then with all the points if it earned a weight.

        It may be called on several threads at once.
        """


@runtime_checkable
class NoiseModel(Protocol):
    """Smooths rough estimates of the variance of one run into a function.

    Optional: ``follows_trends`` (True), whether the variance that it fits can vary.
    """

    def fit(self, context: NoiseContext) -> NoiseFunction:
        """Called for each output, with all the points and with folds of them left out."""


@runtime_checkable
class Projector(Protocol):
    """Imposes a convex constraint on the fit."""

    def project(self, context: ProjectorContext) -> Projection:
        """The nearest feasible coefficients, which is the nearest function in L2 of the law.

        Called once with zeros before any run, so that it can raise `InputError` for a constraint
        that cannot be met, and then for each output of the final fit.
        """


@runtime_checkable
class Oracle(Protocol):
    """Runs the simulator.

    Optional: ``batch_size`` (None), the most runs in one call, or None to let the engine choose;
    ``timeout`` (None), the seconds allowed for one call; ``retries`` (0), how often a failed run
    is made again, with a new seed and at the budget's cost; ``seeded`` (True), whether the same
    seeds give the same values; ``noisy`` (True), whether other seeds give other values;
    ``independent`` (True), whether runs never share random numbers, as error bars assume;
    ``output_names`` (none), a name for each output; ``gradients`` (False), True or the names of the
    inputs by which its `Outcome` has derivatives;
    ``advice`` (""), a sentence for the error raised when no run works; ``sources`` (none), the
    functions and absolute ``Path`` objects, beyond its options, whose change a run store should
    notice; ``external`` (False), whether the simulator is a program or server. An external oracle
    enforces its own ``timeout``, gets a KeyboardInterrupt to clean up after when a study is
    stopped, and a wrong number of outputs fails that run only.

    With ``takes_sobol`` (False), all its randomness comes from ``batch.uniform``, and the study may
    make that Sobol points.

    A random field also has ``draw_latent(k, rng)``, which gives k rows z, and ``g(x, z)``, which
    works row by row. A random subspace then holds z fixed, instead of running one seed at a time.
    """

    def run(self, batch: Batch) -> ArrayLike | Outcome:
        """One value, or one row of values, per run. It may be called in another process.

        All randomness must come from ``batch.seeds`` or ``batch.rng``. A value that is not finite
        fails its run, and an exception fails the batch; the study goes on. An `HLSError` stops it.
        """
