"""The ``auto`` sampler."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.components.expected_error import ExpectedError
from hlsframework.components.samplers.discretized import Discretized
from hlsframework.components.samplers.exact import Exact
from hlsframework.contracts import ExactSpace, Sample, SamplerContext
from hlsframework.models.expansion import Expansion

_PLAIN_SHARE = 0.4  # of the points: it bounds the harm of a fit that is wrong about its own error
_CANDIDATES_PER_POINT, _FEWEST_CANDIDATES, _MOST_CANDIDATES = 8, 2048, 8192
_AMPLE_RUNS = 4  # for each new point, with which the allocator alone can follow the noise
_UNEVEN = 3.0  # the ratio of a high noise level to a low one
_STEPS, _STRIDE = 4, 0.5  # few and short, which keeps the density smooth


@attrs.frozen
class AutoSampler:
    """Draws from the Christoffel law, and moves some points to where the fit's error falls most.

    Many candidates are drawn from that law. The first are kept as they are, and the others are
    kept with chances that a few steps towards the A-optimal design give. Weights undo the choice.
    """

    def sample(self, context: SamplerContext) -> Sample:
        plain = Exact() if isinstance(context.space, ExactSpace) else Discretized()
        count = context.n_points
        size = int(np.clip(_CANDIDATES_PER_POINT * count, _FEWEST_CANDIDATES, _MOST_CANDIDATES))
        kept = round(_PLAIN_SHARE * count)
        if size < 2 * count or kept == count or not _worth_moving(context):
            return plain.sample(context)
        candidates = plain.sample(attrs.evolve(context, n_points=size, max_points=size))
        need = _need(candidates, context)
        level = _level(need[kept:], count - kept)
        chances = np.minimum(level * need, 1)
        chosen = _spread_out(candidates.points[kept:], chances[kept:], count - kept, context.rng)
        rows = np.concatenate([np.arange(kept), kept + chosen])
        density = (kept + (size - kept) * chances[rows]) / count
        return Sample(candidates.points[rows], candidates.weights[rows] / density)


def _worth_moving(context: SamplerContext) -> bool:
    """For a linear fit that law is best, unless the noise is uneven and replicates are too few."""
    if not all(isinstance(each, Expansion) for each in context.predictors):
        return True
    if context.noise_std is None or context.runs >= _AMPLE_RUNS * context.n_points:
        return False
    probes = context.inputs.sample(256, np.random.default_rng(0))
    low, high = np.quantile(context.noise_std(probes), [0.1, 0.9], axis=0)
    return bool(context.predictors) and bool((high > _UNEVEN * low).any())


def _need(candidates: Sample, context: SamplerContext) -> Floats:
    """The share of the moved points that each candidate should get."""
    points, runs = candidates.points, max(context.runs, context.n_points)
    noise = np.zeros((len(points), len(context.predictors)))
    if context.noise_std is not None:
        noise = context.noise_std(points) ** 2
    errors = []
    for predictor, own in zip(context.predictors, noise.T, strict=True):
        error = ExpectedError.of_draws(predictor, points, candidates.weights, own, context.rng)
        # A candidate stands for new points near it, so its misfit averages out as noise does.
        each = error.noise + error.misfit * runs / context.n_points
        errors.append(attrs.evolve(error, noise=each, misfit=np.zeros(len(points))))
    need = np.full(len(points), 1 / len(points))
    for _ in range(_STEPS):
        counts = runs * (_PLAIN_SHARE / len(points) + (1 - _PLAIN_SHARE) * need)
        need = need * (sum(error.gains(counts) for error in errors) + 1e-100) ** _STRIDE
        need = np.maximum(need / need.sum(), 1e-12)
    return need


def _level(need: Floats, count: int) -> float:
    """The c for which the chances min(c need, 1) sum to `count`."""
    rest = np.cumsum(np.sort(need))[::-1][:count]
    return float(np.max((count - np.arange(count)) / rest))


def _spread_out(points: Floats, chances: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic sampling, in an order that keeps neighbours together, so that none clump."""
    order = scipy.spatial.KDTree(points / np.maximum(points.std(axis=0), 1e-300), 1).indices
    running = np.cumsum(chances[order])
    marks = (rng.random() + np.arange(count)) * running[-1] / count
    return order[np.searchsorted(running[:-1], marks, side="right")]
