"""The fits of all the outputs, each through the scalars that stand for it."""

import hashlib
from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from hlsframework._errors import InputError
from hlsframework.contracts import FieldSpace
from hlsframework.fitting import estimate as one
from hlsframework.fitting.output_runs import OutputRuns, by_output
from hlsframework.fitting.outputs.components import Components
from hlsframework.fitting.ranges import UNBOUNDED
from hlsframework.fitting.recipe import Recipe
from hlsframework.fitting.result import Estimate
from hlsframework.fitting.sobol_gain import rate_in_runs
from hlsframework.models.readout import Readout
from hlsframework.runs.moments import Observations, Part

# A blend costs about what one whole output does, and a linear fit a small part of that.
_MOST_COMPONENTS, _BLENDED, _BLENDED_IN_SKETCH = 24, 8, 2
_NEGLIGIBLE = 0.05  # of the mean square error: the signal that further components may leave out
_FEWEST_POINTS = 3


@attrs.frozen(kw_only=True, eq=False)
class OutputFit:
    """The `runs` and the `estimates` of the scalars of one `part`, and their `readout`."""

    part: Part
    readout: Readout
    runs: tuple[OutputRuns, ...] = ()
    estimates: tuple[Estimate, ...] = ()

    @property
    def error(self) -> float:
        """The mean square error, over a curve's values too, in the square of the part's unit."""
        own = sum(each.error for each in self.estimates) if self.estimates else np.inf
        return own + float(self.readout.truncation.mean())

    @property
    def rmse(self) -> float:
        """In the user's units."""
        return self.part.unit * float(np.sqrt(self.error))

    @property
    def floor(self) -> float:
        """As in an `Estimate`. More runs bring more components, until there may be no more."""
        lasting = len(self.estimates) == _MOST_COMPONENTS
        own = sum(min(max(each.floor, 0), each.error) for each in self.estimates)
        return own + lasting * float(self.readout.truncation.mean())

    @property
    def rate(self) -> float:
        if not self.estimates:
            return 1.0
        rate, gain = max(self.estimates, key=lambda each: each.error).rate, self.runs[0].gain
        return rate_in_runs(rate, gain.exponent) if gain and gain.clear else rate

    @property
    def sobol_gain(self) -> float:
        """The noise that independent draws would leave in the means, over what these do."""
        if not self.estimates or self.runs[0].gain is None:
            return 0.0
        noise = self.runs[0].weights * self.estimates[0].noise.variance + 1e-300
        return float(noise @ (1 / self.part.data.counts) / (noise @ (1 / self.runs[0].counts)))

    @property
    def shares(self) -> dict[str, float]:
        """The weight of each family, in the leading component if there are several."""
        return dict(self.estimates[0].shares) if self.estimates else {}


_latest: WeakKeyDictionary[Recipe, tuple[bytes, list[OutputFit]]] = WeakKeyDictionary()


def estimate(recipe: Recipe, data: Observations) -> list[OutputFit]:
    """Fit every output. Every point of `data` must have a run.

    The last answer is remembered, since a study that stops at a tolerance asks twice.
    """
    parts, digest = data.parts(), hashlib.sha256(data.points.tobytes())
    for part in (each for output in parts for each in (output, *output.derivatives.values())):
        own = part.data.moments
        for array in (part.rows, own.count, own.mean, own.squares):
            digest.update(array.tobytes())
    if recipe not in _latest or _latest[recipe][0] != digest.digest():
        # The fits hold their recipe, so they get a copy: the key itself would never be let go.
        fits = _fit_all(attrs.evolve(recipe), data, one.estimate, _BLENDED)
        _latest[recipe] = digest.digest(), fits
    return _latest[recipe][1]


def sketch(recipe: Recipe, data: Observations, *, blend: bool) -> list[OutputFit]:
    return _fit_all(recipe, data, partial(one.sketch, blend=blend), _BLENDED_IN_SKETCH)


def _fit_all(
    recipe: Recipe, data: Observations, fit: Callable[[OutputRuns], Estimate], blended: int
) -> list[OutputFit]:
    pairs = zip(data.parts(), by_output(recipe, data), strict=True)
    return [_fit_part(part, runs, fit, blended) for part, runs in pairs]


def _fit_part(
    part: Part, runs: OutputRuns, fit: Callable[[OutputRuns], Estimate], blended: int
) -> OutputFit:
    recipe, grid = runs.recipe, part.declared.grid
    if isinstance(recipe.space, FieldSpace) and (grid is not None or part.unit != 1):
        raise InputError(
            "A random subspace cannot fit a curve, or results whose squares overflow or vanish. "
            "Use the default basis."
        )
    shrinks = getattr(recipe.decoder, "shrinks", False)
    if part.declared.optional and len(runs) < max(
        _FEWEST_POINTS, recipe.space.size * (not shrinks)
    ):
        shapes = np.empty((0, 1 if grid is None else len(grid)))
        return OutputFit(part=part, readout=Readout(shapes=shapes, grid=grid))
    if grid is not None:
        return _fit_curve(part, runs, fit, blended)
    readout = Readout(unit=part.unit)
    return OutputFit(part=part, readout=readout, runs=(runs,), estimates=(fit(runs),))


def _fit_curve(
    part: Part, first: OutputRuns, fit: Callable[[OutputRuns], Estimate], blended: int
) -> OutputFit:
    """Components are added until what remains is noise, or is small beside the error so far.

    Bounds, constraints and a given noise level speak of the values, and not of a component.
    """
    found, declared = Components.of(part.data, first.halves.count, first.rng()), part.declared
    common = attrs.evolve(
        first,
        recipe=attrs.evolve(first.recipe, projector=None),
        known_std=None,
        weighting_std=None,
        declared_range=UNBOUNDED,
    )
    runs, estimates = list[OutputRuns](), list[Estimate]()
    for number in range(min(_MOST_COMPONENTS, len(found.signal))):
        if number and found.signal[number:].sum() <= _NEGLIGIBLE * sum(e.error for e in estimates):
            break
        halves, replicates = found.runs(number)
        blend = first.blended and number < blended
        runs.append(attrs.evolve(common, halves=halves, replicates=replicates, blended=blend))
        estimates.append(fit(runs[-1]))
    readout = attrs.evolve(
        found.readout(np.column_stack([each.noise.expected for each in estimates])),
        grid=np.asarray(declared.grid, dtype=float),
        unit=part.unit,
        lower=declared.lower,
        upper=declared.upper,
    )
    return OutputFit(part=part, readout=readout, runs=tuple(runs), estimates=tuple(estimates))
