"""The fitted scalars that a round is planned for, and what they say of further runs."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import Fit, Gradients, Predictor
from hlsframework.fitting.given_noise import known_noise_std, per_column
from hlsframework.fitting.outputs.fits import OutputFit
from hlsframework.fitting.recipe import Recipe
from hlsframework.fitting.result import Estimate

_GUIDES = 4  # the components of a curve that runs are planned for


@attrs.frozen(eq=False)
class Guides:
    """Each of the `estimates` is one of those in the fit of an output, its entry in `outputs`.

    A run gives `width` values, and is expected to be worth `gain` independent ones.
    """

    recipe: Recipe
    outputs: list[OutputFit]
    estimates: list[Estimate]
    width: int
    gain: float = 1.0

    @classmethod
    def of(cls, recipe: Recipe, fits: list[OutputFit], width: int) -> "Guides":
        pairs = [(fit, each) for fit in fits for each in _guiding(fit)]
        return cls(recipe, [fit for fit, _ in pairs], [each for _, each in pairs], width)

    @property
    def fits(self) -> tuple[Fit, ...]:
        return tuple(each.linear for each in self.estimates)

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        return tuple(each.predictor for each in self.estimates)

    @property
    def derivatives(self) -> int:
        """How many are fitted, at the least."""
        return min(len(each.gradient_inputs) for each in self.estimates)

    def noise_std(self, points: Floats) -> Floats:
        """Of one run, (k, guides), each in its own unit."""
        known = per_column(known_noise_std(self.recipe, points), self.width)

        def of(fit: OutputFit, result: Estimate) -> Floats:
            if known is not None and fit.readout.grid is None:
                return known[:, fit.part.columns.start] / fit.part.unit
            return np.sqrt(result.noise.at(points, result.predictor.value(points)))

        return np.column_stack(list(map(of, self.outputs, self.estimates))) / np.sqrt(self.gain)

    def noise_in_design(self, points: Floats, measured: Ints) -> Floats:
        """At the `measured` points, independent runs say more than the smooth function."""
        noise_std = self.noise_std(points)
        if self.recipe.noise_std is None and self.gain == 1:
            for column, fit, each in zip(noise_std.T, self.outputs, self.estimates, strict=True):
                column[measured[fit.part.rows]] = np.sqrt(each.noise.variance)
        return noise_std

    def gradients(
        self, points: Floats, weights: Floats, noise_std: Floats
    ) -> tuple[Gradients | None, ...]:
        """Those of one run at each point."""

        def of(result: Estimate, std: Floats) -> Gradients | None:
            if result.joint_noise is None:
                return None
            fitted = result.predictor.value(points)
            return result.joint_noise.of_one_run(points, weights, fitted, std**2, self.gain)

        return tuple(map(of, self.estimates, noise_std.T))


def _guiding(fit: OutputFit) -> list[Estimate]:
    """Of a curve, a systematic sample of components, drawn in proportion to their errors.

    Allocators count each scalar relative to its own error. The sample undoes that, so that the
    components count as they do in the curve's own units.
    """
    if len(fit.estimates) < 2:
        return list(fit.estimates)
    running = np.cumsum([each.error for each in fit.estimates])
    marks = running[-1] * (np.arange(_GUIDES) + 0.5) / _GUIDES
    return [fit.estimates[number] for number in running.searchsorted(marks)]
