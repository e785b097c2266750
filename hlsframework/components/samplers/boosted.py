"""The ``boosted`` sampler."""

import math
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import whole_number
from hlsframework._errors import HLSWarning, InputError
from hlsframework.components.samplers.discretized import Discretized
from hlsframework.contracts import Sample, Sampler, SamplerContext, Space, resolve
from hlsframework.contracts.spaces import condition_number

_GROWTH = 1.05
_MOST_PER_FUNCTION = 200
_SCOUTS = 5  # draws after which a number of points may be given up as too few


def _sampler(given: Any) -> Sampler:
    return resolve("sampler", given)


def _tries(value: object) -> int | None:
    return None if value is None else whole_number(value, "tries", minimum=1)


def _condition(value: object) -> float:
    if not isinstance(value, Real) or not float(value) > 1:
        raise InputError(
            f"condition must be a number above 1, not {value!r}. Give inf to add no points."
        )
    return float(value)


@attrs.frozen(kw_only=True)
class Boosted:
    """Keeps the best-conditioned of several samples, and adds points until it is good enough.

    Parameters
    ----------
    sampler : name, mapping or instance
        What draws each sample, ``discretized`` by default.
    tries : int, optional
        Samples to choose among: by default 50, and fewer above about 200 functions.
    condition : float
        The target for the condition number of the weighted design matrix. Points are added up to
        what the budget allows, or 200 for each function.
    """

    sampler: Sampler = attrs.field(factory=Discretized, converter=_sampler)
    tries: int | None = attrs.field(default=None, converter=_tries)
    condition: float = attrs.field(default=2.5, converter=_condition)

    def sample(self, context: SamplerContext) -> Sample:
        space, n_points, draw = context.space, context.n_points, self._prepared(context)
        most = min(context.max_points, max(n_points, _MOST_PER_FUNCTION * space.size))
        if most < space.size:  # every sample would be singular
            return draw(n_points)
        while True:
            target = math.inf if n_points == most else self.condition
            best, condition = self._best(draw, space, n_points, target)
            if condition <= target or len(best.points) != n_points:
                break
            n_points = min(most, self._grown(n_points, condition))
        if condition > self.condition and n_points > context.n_points:
            warnings.warn(
                f"Boosting stopped at {len(best.points):,} points with a condition number of "
                f"{condition:.3g}, above its target of {self.condition:g}. Raise the budget, use "
                "a smaller basis, or boost the 'discretized' or 'exact' sampler.",
                HLSWarning,
                stacklevel=2,
            )
        return best

    def _prepared(self, context: SamplerContext) -> Callable[[int], Sample]:
        if hasattr(self.sampler, "prepare"):
            return self.sampler.prepare(context)
        return lambda n_points: self.sampler.sample(attrs.evolve(context, n_points=n_points))

    def _best(
        self, draw: Callable[[int], Sample], space: Space, n_points: int, target: float
    ) -> tuple[Sample, float]:
        work = space.size**2 * (n_points + 4 * space.size)
        conditions: list[float] = []
        for _ in range(self.tries or int(np.clip(4e9 / work, 1, 50))):
            sample = draw(n_points)
            conditions.append(condition_number(space, sample.points, sample.weights))
            if conditions[-1] == min(conditions):
                best = sample
            if len(conditions) >= _SCOUTS and _out_of_reach(conditions, target):
                break
        return best, min(conditions)

    def _grown(self, n_points: int, condition: float) -> int:
        """Half-way to the points that the target needs, as distortion falls like 1 / sqrt(m)."""
        factor = 2.0 if math.isinf(condition) else _distortion(condition)
        return math.ceil(n_points * np.clip(factor / _distortion(self.condition), _GROWTH, 2))


def _distortion(condition: float) -> float:
    return 1 - 2 / (condition + 1)


def _out_of_reach(conditions: list[float], target: float) -> bool:
    """Whether the target lies so far beyond these draws that more of them would not meet it."""
    distortions = [_distortion(condition) for condition in conditions]
    reach = min(min(distortions), np.mean(distortions) - 2.5 * np.std(distortions, ddof=1))
    return bool(reach > _distortion(target))
