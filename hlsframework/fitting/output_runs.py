"""The runs of one output, and what held-out predictions make of them."""

from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework._streams import Stream, stream
from hlsframework.contracts import Gradients
from hlsframework.contracts.gradients import among
from hlsframework.fitting.given_noise import (
    given_noise_std,
    known_noise_std,
    per_column,
    sample_noise_std,
)
from hlsframework.fitting.recipe import Recipe
from hlsframework.fitting.sobol_gain import SobolGain
from hlsframework.runs.moments import Moments, Observations, Part

FOLDS = 4
MOST_BLENDED_OUTPUTS = 20
_LARGE_DESIGN = 10_000  # points, of which one fold is enough to judge by
_SMALL_DESIGN = 100  # points, below which a quarter is too much to do without, and folds are halved


@attrs.frozen(kw_only=True, eq=False)
class OutputRuns:
    """The runs of one scalar at m distinct `points`. `output` is its column in a run's results.

    Attributes
    ----------
    halves : Moments
        Of the two halves of each point's runs that the fit uses, with groups (m, 2). Sobol draws
        count as the independent runs that they are worth.
    replicates : Moments
        The runs as they were made, with any pilot's: all that show the noise of one run.
    gain : SobolGain or None
        What Sobol draws have gained, if there were any.
    folds : ndarray of int, shape (m,)
        The fold that each point is held out with.
    known_std, weighting_std : ndarray of shape (m,), or None
        The noise of one run as the user gave it, and as a published method is to weight by.
    declared_range : (float, float)
        Where the user says that the mean lies.
    blended : bool
        Whether the output is worth the time that a blend takes, if the user has not said.
    derivatives : dict
        By input name, the rows at which the runs gave a derivative, and its runs there.
    gradients : Gradients or None
        Those that are to be fitted with the values, once they have been checked.
    """

    recipe: Recipe
    output: int
    points: Floats
    weights: Floats
    halves: Moments
    replicates: Moments
    gain: SobolGain | None = None
    folds: Ints
    known_std: Floats | None
    weighting_std: Floats | None
    declared_range: tuple[float, float] = (-np.inf, np.inf)
    blended: bool = True
    derivatives: dict[str, tuple[Ints, "OutputRuns"]] = attrs.Factory(dict)
    gradients: Gradients | None = None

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

    @cached_property
    def scatter(self) -> tuple[Floats, Ints]:
        """Each mean's variance as its independent replicates show it, and their freedom."""
        if self.gain is None or not self.gain.clear:
            return self.squares / np.maximum(self.freedom, 1) / self.counts, self.freedom
        halves = attrs.evolve(self.halves, squares=np.zeros_like(self.halves.squares))
        return halves.pooled().squares[:, 0] / self.counts, np.minimum(halves.count.min(axis=1), 1)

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
            derivatives={},
            gradients=among(self.gradients, rows, len(self)),
            known_std=part(self.known_std),
            weighting_std=part(self.weighting_std),
        )


@attrs.frozen(eq=False)
class HeldOut:
    """At each point, the `values` of a fit that did not see it, and that fit's own `variances`."""

    values: Floats
    variances: Floats

    def __getitem__(self, rows: Bools | Ints) -> "HeldOut":
        return HeldOut(self.values[rows], self.variances[rows])


def by_output(recipe: Recipe, data: Observations) -> list[OutputRuns]:
    """For each of ``data.parts()``, in multiples of its unit. Of a curve, only its first value.

    Every point of `data` must have a run.
    """
    parts = data.parts()
    known = given = per_column(known_noise_std(recipe, data.points), data.width)
    if data.pilot is None and not recipe.adaptive and getattr(recipe.decoder, "needs_noise", True):
        given = per_column(given_noise_std(recipe, data.points), data.width)
    blended = len(parts) <= MOST_BLENDED_OUTPUTS
    return [_of_part(recipe, part, known, given, blended) for part in parts]


def _of_part(
    recipe: Recipe, part: Part, known: Floats | None, given: Floats | None, blended: bool
) -> OutputRuns:
    def own(noise_std: Floats | None) -> Floats | None:
        return None if noise_std is None else noise_std[part.rows, part.columns.start] / part.unit

    data, unit, count = part.data, part.unit, len(part.rows)
    halves, pilot = data.moments.of_output(0), data.pilot and data.pilot.of_output(0)
    replicates, gain = halves if pilot is None else halves + pilot, None
    if data.sobol is not None and count:
        gain = SobolGain.of(recipe.inputs, data, stream(recipe.key, Stream.FITTING))
        replicates, halves = gain.debiased(replicates), attrs.evolve(halves, count=gain.worth)
    # At random, since a sweep or a Sobol sequence would give every fourth point the same region.
    order = stream(recipe.key, Stream.FITTING).permutation(count)
    return OutputRuns(
        recipe=recipe if unit == 1 else attrs.evolve(recipe, unit=unit),
        output=part.columns.start,
        blended=blended,
        derivatives={
            name: _derivative(recipe, part, each) for name, each in part.derivatives.items()
        },
        declared_range=(part.declared.lower / unit, part.declared.upper / unit),
        points=data.points,
        weights=data.weights,
        halves=halves,
        replicates=replicates,
        gain=gain,
        folds=order % (FOLDS if count >= _SMALL_DESIGN else 2 * FOLDS),
        known_std=own(known),
        weighting_std=sample_noise_std(pilot.pooled())[:, 0] if pilot and count else own(given),
    )


def _derivative(recipe: Recipe, output: Part, part: Part) -> tuple[Ints, OutputRuns]:
    """Its rows among the output's, and its runs in the output's unit."""
    ratio, moments = part.unit / output.unit, part.data.moments
    # The square of the ratio alone overflows for a tiny output whose derivative is 0.
    moments = Moments(moments.count, moments.mean * ratio, moments.squares * ratio * ratio)
    part = attrs.evolve(part, data=attrs.evolve(part.data, moments=moments, pilot=None))
    return np.searchsorted(output.rows, part.rows), _of_part(recipe, part, None, None, False)
