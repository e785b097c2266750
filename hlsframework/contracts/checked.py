"""Calls to components. What comes back is checked, and a fault is laid at the plugin's door."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from hlsframework import contracts
from hlsframework._arrays import Floats, Ints, read_only
from hlsframework._errors import HLSError, PluginError
from hlsframework.contracts.registry import describe

_PROBES = 16  # points at which a fitted function is tried


@attrs.frozen
class _Call:
    kind: str
    component: Any

    def __call__(self, method: Callable[..., Any], argument: Any, returns: Any = object) -> Any:
        try:
            result = method(argument)
        except (HLSError, MemoryError):
            raise
        except Exception as error:
            raise self._fault(f"raised {type(error).__name__}: {error}") from error
        wrong = f"returned {type(result).__name__}, not a {returns.__name__}"
        self.require(isinstance(result, returns), wrong)
        return result

    def require(self, holds: Any, otherwise: str) -> None:
        if not holds:
            raise self._fault(otherwise)

    def require_finite(self, array: Any, shape: tuple[int, ...], what: str) -> None:
        self.require(
            np.shape(array) == shape, f"gave {what} of shape {np.shape(array)}, not {shape}"
        )
        self.require(np.isfinite(array).all(), f"gave {what} with NaN or infinite entries")

    def _fault(self, what: str) -> PluginError:
        return PluginError(f"The {describe(self.kind, self.component)} {what}.")


def build(basis: contracts.Basis, context: contracts.BasisContext) -> contracts.Space:
    call = _Call("basis", basis)
    space = call(basis.build, context, contracts.Space)
    call.require(space.size >= 1, "built a space with no functions")
    probe = context.inputs.sample(3, np.random.default_rng(0), draws="independent")
    call.require_finite(call(space.evaluate, probe), (3, space.size), "values")
    return space


def sample(sampler: contracts.Sampler, context: contracts.SamplerContext) -> contracts.Sample:
    call = _Call("sampler", sampler)
    drawn = call(sampler.sample, context, contracts.Sample)
    count = len(np.atleast_1d(drawn.points))
    call.require(1 <= count <= context.max_points, f"gave {count} points, not 1 to max_points")
    call.require_finite(drawn.points, (count, context.inputs.dimension), "points")
    call.require_finite(drawn.weights, (count,), "weights")
    call.require((drawn.weights > 0).all(), "gave weights that are not positive")
    call.require(context.inputs.contains(drawn.points).all(), "gave points outside the support")
    return drawn


def allocate(allocator: contracts.Allocator, context: contracts.AllocatorContext) -> Ints:
    call = _Call("allocator", allocator)
    counts = np.asarray(call(allocator.allocate, context))
    call.require(counts.dtype.kind in "iuf", "returned something other than an array of counts")
    call.require_finite(counts, context.minimum.shape, "counts")
    call.require((counts % 1 == 0).all(), "gave counts that are not whole")
    call.require((counts >= context.minimum).all(), "gave a point less than its minimum")
    call.require(counts.sum() == context.budget, f"spent {counts.sum()} of {context.budget} runs")
    return counts.astype(np.int64)


def decode(decoder: contracts.Decoder, context: contracts.DecoderContext) -> contracts.Fit:
    """The decoder's fit, with its space and covariance filled in."""
    call = _Call("decoder", decoder)
    fit = call(decoder.decode, context, contracts.Fit)
    space = context.space if fit.space is None else fit.space
    if space is not context.space:
        is_open = isinstance(context.space, contracts.ProductSpace) and context.space.adaptive
        call.require(is_open and isinstance(space, contracts.ProductSpace), "left the given space")
    call.require_finite(fit.coefficients, (space.size,), "coefficients")
    if fit.covariance is None:
        plain = contracts.weighted_least_squares(
            attrs.evolve(context, space=space), context.weights
        )
        covariance = np.asarray(plain.covariance)
        fit = attrs.evolve(fit, covariance=covariance, misfit=plain.misfit, aliasing=plain.aliasing)
    call.require_finite(fit.covariance, (space.size, space.size), "a covariance")
    call.require(0 <= fit.misfit < np.inf, f"gave a misfit of {fit.misfit}")
    return attrs.evolve(fit, space=space)


def prepare(family: contracts.Family, context: contracts.FamilyContext) -> contracts.Family | None:
    """The family to fit with, or None if it stands aside."""
    if not hasattr(family, "prepare"):
        return family
    call = _Call("family", family)
    ready = call(family.prepare, context)
    call.require(ready is None or isinstance(ready, contracts.Family), "prepared no family")
    return ready


def fit_family(
    family: contracts.Family, context: contracts.FamilyContext, *, blame: object = None
) -> contracts.Predictor:
    """A fault is laid on the family to `blame`, if that prepared this one."""
    owner: Any = blame or family
    predictor = _Call("family", owner)(family.fit, context, contracts.Predictor)
    predict(owner, predictor, context.points[:_PROBES])
    return predictor


def predict(
    family: contracts.Family, predictor: contracts.Predictor, points: Floats
) -> tuple[Floats, Floats]:
    """The values and the variances of a `predictor` that `family` fitted."""
    call, points = _Call("family", family), read_only(points)
    values, variances = call(predictor.value, points), call(predictor.variance, points)
    call.require_finite(values, (len(points),), "values")
    call.require_finite(variances, (len(points),), "variances")
    call.require((variances >= 0).all(), "gave negative variances")
    return values, variances


def fit_noise(
    model: contracts.NoiseModel, context: contracts.NoiseContext
) -> contracts.NoiseFunction:
    call = _Call("noise", model)
    function = call(model.fit, context, contracts.NoiseFunction)
    means = context.means[:_PROBES]
    variances = call(lambda points: function.variance(points, means), context.points[:_PROBES])
    call.require_finite(variances, means.shape, "variances")
    call.require((variances >= 0).all(), "gave negative variances")
    return function


def project(
    projector: contracts.Projector, context: contracts.ProjectorContext
) -> contracts.Projection:
    call = _Call("projector", projector)
    projection = call(projector.project, context, contracts.Projection)
    call.require_finite(projection.coefficients, (context.space.size,), "coefficients")
    call.require(projection.lower <= projection.upper, "gave a lower bound above its upper bound")
    return projection
