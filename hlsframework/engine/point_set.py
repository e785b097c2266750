"""The steps that every schedule shares: adding points, and sharing runs among them."""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, check_design_size, distinct_rows
from hlsframework._streams import Stream, stream
from hlsframework.contracts import (
    AllocatorContext,
    Fit,
    Gradients,
    Predictor,
    Sample,
    SamplerContext,
    Space,
    checked,
)
from hlsframework.engine.setup import Setup
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState


@attrs.frozen(eq=False)
class PointSet:
    """Distinct points and their weights, from `draws` draws, with the runs `spent` in each fold."""

    points: Floats
    weights: Floats
    draws: int
    spent: Ints

    @classmethod
    def of(cls, setup: Setup, state: StudyState) -> "PointSet":
        last = state.last
        if last is None:
            none = np.empty((0, setup.inputs.dimension))
            return cls(none, np.empty(0), 0, np.empty((0, 2), dtype=np.int64))
        # Planning does not wait for a trailing round, but can count on its runs.
        spent = state.observations().moments.count + last.trailing * last.sizes
        return cls(last.points, last.weights, last.draws, spent)

    def __len__(self) -> int:
        return len(self.points)

    def grown(
        self,
        setup: Setup,
        context: SamplerContext,
        chances: Callable[[Floats], Floats] | None = None,
    ) -> "PointSet":
        """With a further sample. A point drawn again gains weight instead of a row.

        `chances` gives, for any points, the chance with which each is kept.
        """
        sample = checked.sample(setup.sampler, context)
        if chances is not None:
            kept = context.rng.random(len(sample.points)) < chances(sample.points)
            sample = Sample(sample.points[kept], sample.weights[kept])
        points = np.vstack([self.points, sample.points])
        mass = np.concatenate([self.weights * (self.draws / max(1, len(self))), sample.weights])
        first, group = distinct_rows(points)
        draws = self.draws + len(sample.points)
        weights = np.asarray(np.bincount(group, mass) * (len(first) / draws), dtype=float)
        spent = np.pad(self.spent, ((0, len(first) - len(self)), (0, 0)))
        return PointSet(points[first], weights, draws, spent)

    def allocate(
        self,
        setup: Setup,
        budget: int,
        *,
        minimum: Ints,
        noise_std: Floats,
        space: Space,
        fits: tuple[Fit, ...] = (),
        predictors: tuple[Predictor, ...] = (),
        gradients: tuple[Gradients | None, ...] = (),
    ) -> Ints:
        """Further runs per point. `noise_std` has shape (m, outputs)."""
        context = AllocatorContext(
            inputs=setup.inputs,
            space=space,
            points=self.points,
            weights=self.weights,
            noise_std=_combined(noise_std, self.weights),
            output_noise_std=noise_std,
            budget=budget,
            minimum=minimum,
            spent=self.spent.sum(axis=1),
            fits=fits,
            predictors=predictors,
            gradients=gradients,
            rng=stream(setup.key, Stream.ALLOCATOR, int(self.spent.sum())),
        )
        return checked.allocate(setup.allocator, context)

    def round(
        self, start: int, counts: Ints, *, pilot: bool = False, rmse: tuple[float, ...] = ()
    ) -> Round:
        """The round that makes `counts` runs, split so as to keep each point's folds level."""
        first = np.clip((counts + self.spent[:, 1] - self.spent[:, 0] + 1) // 2, 0, counts)
        return Round(
            start=start,
            points=self.points,
            weights=self.weights,
            draws=self.draws,
            sizes=np.column_stack([first, counts - first]),
            pilot=pilot,
            rmse=rmse,
        )


def sampler_context(
    setup: Setup, state: StudyState, space: Space, n_points: int, max_points: int
) -> SamplerContext:
    if any(getattr(each, "dense", False) for each in (setup.allocator, setup.recipe.decoder)):
        check_design_size(n_points, setup.inputs.dimension, dense_columns=space.size)
    rng = stream(setup.key, Stream.SAMPLER, state.planned)
    return SamplerContext(
        inputs=setup.inputs, space=space, n_points=n_points, max_points=max_points, rng=rng
    )


def _combined(noise_std: Floats, weights: Floats) -> Floats:
    """One noise level per point, in which every output counts alike whatever its units."""
    if noise_std.shape[1] == 1:
        return noise_std[:, 0]
    typical = np.sqrt(np.average(noise_std**2, axis=0, weights=weights))
    return np.sqrt(np.mean((noise_std / np.where(typical > 0, typical, 1)) ** 2, axis=1))
