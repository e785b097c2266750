"""The runs of one output, and what held-out predictions make of them."""

from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework._errors import InputError
from hlsframework._streams import Stream, stream
from hlsframework.fitting.given_noise import given_noise_std, known_noise_std, sample_noise_std
from hlsframework.fitting.recipe import Recipe
from hlsframework.runs.moments import Moments, Observations

FOLDS = 4
MOST_BLENDED_OUTPUTS = 20
_LARGE_DESIGN = 10_000  # points, of which one fold is enough to judge by
_SMALL_DESIGN = 100  # points, below which a quarter is too much to do without, and folds are halved


@attrs.frozen(kw_only=True, eq=False)
class OutputRuns:
    """The runs of output number `output` at m distinct `points`.

    Attributes
    ----------
    halves : Moments
        Of the two halves of each point's runs that the fit uses, with groups (m, 2).
    replicates : Moments
        The same, with any pilot's runs: all that show the noise.
    folds : ndarray of int, shape (m,)
        The fold that each point is held out with.
    known_std, weighting_std : ndarray of shape (m,), or None
        The noise of one run as the user gave it, and as a published method is to weight by.
    declared_range : (float, float)
        Where the user says that the mean lies.
    blended : bool
        Whether the output is worth the time that a blend takes, if the user has not said.
    """

    recipe: Recipe
    output: int
    points: Floats
    weights: Floats
    halves: Moments
    replicates: Moments
    folds: Ints
    known_std: Floats | None
    weighting_std: Floats | None
    declared_range: tuple[float, float] = (-np.inf, np.inf)
    blended: bool = True

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def counts(self) -> Ints:
        return self.halves.count.sum(axis=1)

    @cached_property
    def means(self) -> Floats:
        return self.halves.pooled().mean[:, 0]

    @cached_property
    def freedom(self) -> Ints:
        """The degrees of freedom of each point's sum of `squares`."""
        return self.replicates.pooled().freedom

    @cached_property
    def squares(self) -> Floats:
        return self.replicates.pooled().squares[:, 0]

    @property
    def folds_to_hold(self) -> range:
        return range(1 if len(self) > _LARGE_DESIGN else self.folds.max() + 1)

    def rng(self, *path: int) -> np.random.Generator:
        """A stream for one step of the fit. All outputs get the same, whatever their order."""
        return stream(self.recipe.key, Stream.FITTING, *path)

    def __getitem__(self, rows: Bools | Ints) -> "OutputRuns":
        def part(array: Floats | None) -> Floats | None:
            return None if array is None else array[rows]

        return attrs.evolve(
            self,
            points=self.points[rows],
            weights=self.weights[rows],
            halves=self.halves[rows],
            replicates=self.replicates[rows],
            folds=self.folds[rows],
            known_std=part(self.known_std),
            weighting_std=part(self.weighting_std),
        )


@attrs.frozen(eq=False)
class HeldOut:
    """At each point, the `values` of a fit that did not see it, and that fit's own `variances`."""

    values: Floats
    variances: Floats


def by_output(recipe: Recipe, data: Observations) -> list[OutputRuns]:
    """Every point of `data` must have a run."""
    known = _per_output(known_noise_std(recipe, data.points), data)
    weighting: Floats | None
    if data.pilot is not None:
        weighting = sample_noise_std(data.pilot.pooled())
    elif recipe.adaptive or not getattr(recipe.decoder, "needs_noise", True):
        weighting = known
    else:
        weighting = _per_output(given_noise_std(recipe, data.points), data)
    replicates = data.moments if data.pilot is None else data.moments + data.pilot
    count = len(data.points)
    # At random, since a sweep or a Sobol sequence would give every fourth point the same region.
    order = stream(recipe.key, Stream.FITTING).permutation(count)
    folds = order % (FOLDS if count >= _SMALL_DESIGN else 2 * FOLDS)
    return [
        OutputRuns(
            recipe=recipe,
            output=output,
            blended=data.n_outputs <= MOST_BLENDED_OUTPUTS,
            points=data.points,
            weights=data.weights,
            halves=data.moments.of_output(output),
            replicates=replicates.of_output(output),
            folds=folds,
            known_std=None if known is None else known[:, output],
            weighting_std=None if weighting is None else weighting[:, output],
        )
        for output in range(data.n_outputs)
    ]


def _per_output(noise_std: Floats | None, data: Observations) -> Floats | None:
    if noise_std is None:
        return None
    if noise_std.shape[1] not in (1, data.n_outputs):
        raise InputError(
            f"noise_std gives {noise_std.shape[1]} values per point, but the simulator has "
            f"{data.n_outputs} outputs."
        )
    return np.broadcast_to(noise_std, (len(data.points), data.n_outputs))
