"""The numbers behind the plots of one output."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import InputError, suggest
from hlsframework.analysis.sobol import SobolIndices
from hlsframework.analysis.validation import Validation, is_quick, left_out
from hlsframework.contracts import ProductSpace
from hlsframework.inputs.marginals import Discrete, is_constant
from hlsframework.models.expansion import Expansion
from hlsframework.models.named import NamedOutputs
from hlsframework.models.record import FittedModel, column
from hlsframework.present.plots.scales import is_logarithmic, on_scale, shown_range
from hlsframework.tables.points import as_points

_MAX_ROWS = 50_000
_STEPS, _BINS = 121, 24
_PROBES = 256  # enough to rank the inputs


@attrs.frozen(eq=False)
class View:
    """`indices` and `validation` save work where the caller has them already.

    If predictions are `costly`, the summary keeps to the panels that need none. For a `curve`,
    the `model` is that of its components.
    """

    model: FittedModel
    output: int
    at: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True)
    indices: SobolIndices | None = attrs.field(default=None, kw_only=True)
    validation: Validation | None = attrs.field(default=None, kw_only=True)
    costly: bool = attrs.field(default=False, kw_only=True)
    curve: NamedOutputs | None = attrs.field(default=None, kw_only=True)

    @classmethod
    def of(cls, outputs: NamedOutputs, output: object, **options: Any) -> "View":
        """Of one output, on the points where it is defined."""
        own = outputs.only([outputs.number(output)])
        return cls(own.scalars, 0, curve=None if own.readouts[0].grid is None else own, **options)

    @cached_property
    def rows(self) -> Ints:
        """Points of the design in random order, so that any prefix is a fair sample."""
        count = len(self.model.design.points)
        return np.random.default_rng(0).choice(count, min(count, _MAX_ROWS), replace=False)

    @cached_property
    def points(self) -> Floats:
        return self.model.design.points[self.rows]

    @cached_property
    def fitted(self) -> Floats:
        return self.predict(self.points)

    @cached_property
    def residuals(self) -> Floats:
        return column(self.model.design.means, self.output)[self.rows] - self.fitted

    @cached_property
    def anchor(self) -> Floats:
        """The point that slices pass through: a central one in the domain, but for `at`."""
        inputs, centre = self.model.inputs, self._centre()
        if not inputs.contains(centre[None])[0]:
            distances = (self.points - centre) / np.maximum(self.points.std(axis=0), 1e-300)
            centre = self.points[np.argmin(np.sum(distances**2, axis=1))]
        for name in self.at:
            if name not in inputs.names:
                raise InputError(f"There is no input named {name!r}. {suggest(name, inputs.names)}")
        middle = {
            name: labels[round(value)] if labels else value
            for name, labels, value in zip(inputs.names, inputs.labels, centre, strict=True)
        }
        point, single = as_points({**middle, **self.at}, inputs)
        if not single or not inputs.contains(point)[0]:
            raise InputError(f"at={self.at!r} must give single values in the inputs' support.")
        return point[0]

    @cached_property
    def leading(self) -> list[int]:
        """The inputs that vary, the most influential first."""
        model, marginals = self.model, self.model.inputs.marginals
        varying = [axis for axis, each in enumerate(marginals) if not is_constant(each)] or [0]
        if self.costly:
            return varying
        fit = model.outputs[self.output].predictor
        if isinstance(fit, Expansion) and isinstance(fit.space, ProductSpace):
            influence = fit.coefficients**2 @ (fit.space.indices[fit.terms] > 0)
            return sorted(varying, key=lambda axis: -influence[axis])
        if model.inputs.independent and not isinstance(fit, Expansion):
            return self._by_total_effect(varying)
        return sorted(varying, key=lambda axis: -np.ptp(self.predict(self.line(axis))))

    @cached_property
    def plane(self) -> list[int]:
        """The two leading inputs that `at` leaves free, numbers before categories; or fewer."""
        inputs = self.model.inputs
        free = [axis for axis in self.leading if inputs.names[axis] not in self.at]
        return sorted(sorted(free, key=lambda axis: inputs.marginals[axis].categorical)[:2])

    @property
    def shares(self) -> Mapping[str, float]:
        """The weight of each family in the blend. Empty for a linear fit."""
        blends = self.model.report.blend
        return blends[self.output] if blends else {}

    def _by_total_effect(self, axes: list[int]) -> list[int]:
        """Ranked by the mean square change in the fit when one input is drawn again."""
        rng = np.random.default_rng(0)
        points = self.model.inputs.sample(_PROBES, rng)
        values, others = self.predict(points), rng.permutation(points)

        def change(axis: int) -> float:
            redrawn = np.where(np.arange(points.shape[1]) == axis, others, points)
            return float(np.mean((self.predict(redrawn) - values) ** 2))

        return sorted(axes, key=change, reverse=True)

    @cached_property
    def _scatter(self) -> Floats:
        """The variance of each mean of the design about the fit."""
        design, misfit = self.model.design, self.model.outputs[self.output].misfit
        return column(design.variances, self.output) + misfit / design.weights

    def _centre(self) -> Floats:
        """The medians; or the upper quartiles, where symmetry makes the fit flat at the medians."""
        inputs = self.model.inputs
        levels = np.column_stack([m.quantile(np.linspace(0, 1, 9)[1:-1]) for m in inputs.marginals])
        median, quartile = levels[3], levels[5]
        if self.costly or not inputs.independent:
            return median

        def variation(centre: Floats) -> float:
            crosses = [np.where(axis, levels, centre) for axis in np.eye(len(centre), dtype=bool)]
            return sum(np.ptp(self.predict(points)) for points in crosses)

        return quartile if variation(quartile) > 2 * variation(median) else median

    def predict(self, points: Floats) -> Floats:
        return self.model.outputs[self.output].value(points)

    def band(self, points: Floats) -> Floats:
        """The low and high ends of the 95% interval."""
        own = self.model.outputs[self.output]
        margin = 1.96 * np.sqrt(own.predictor.variance(points))
        return np.clip(self.predict(points) + np.outer([-1, 1], margin), own.lower, own.upper)

    def through_anchor(self, axis: int, values: Floats) -> Floats:
        points = np.tile(self.anchor, (len(values), 1))
        points[:, axis] = values
        return points

    def levels(self, axis: int, steps: int = _STEPS) -> Floats:
        """Rising values of one input: every category, or about `steps` numbers even on its axis."""
        marginal = self.model.inputs.marginals[axis]
        if not isinstance(marginal, Discrete):
            spaced = np.geomspace if is_logarithmic(marginal) else np.linspace
            return np.asarray(spaced(*shown_range(marginal), steps))
        if marginal.categorical:
            return marginal.atoms
        first, last = np.searchsorted(marginal.atoms, marginal.quantile(np.array([1e-3, 0.999])))
        return np.unique(marginal.atoms[np.linspace(first, last, steps).round().astype(int)])

    def surface(self, steps: int) -> tuple[Floats, Floats, Floats]:
        """The levels x and y of `plane`, and the fit there, (y, x): NaN outside the support."""
        x, y = (self.levels(axis, steps) for axis in self.plane)
        points = np.tile(self.anchor, (len(x) * len(y), 1))
        points[:, self.plane] = np.reshape(np.meshgrid(x, y), (2, -1)).T
        heights, inside = np.full(len(points), np.nan), self.model.inputs.contains(points)
        if inside.any():
            heights[inside] = self.predict(points[inside])
        return x, y, heights.reshape(len(y), len(x))

    def line(self, axis: int) -> Floats:
        """Points of the support along one input, through the anchor."""
        points = self.through_anchor(axis, np.unique([*self.levels(axis), self.anchor[axis]]))
        return points[self.model.inputs.contains(points)]

    def binned(self, axis: int, low: float, high: float) -> tuple[Floats, Floats, Floats]:
        """The data along a slice: each bin's place, its mean residual, and that mean's error."""
        design = self.model.design
        inside = (self.points[:, axis] >= low) & (self.points[:, axis] <= high)
        x, rows = self.points[inside, axis], self.rows[inside]
        variances = self._scatter[rows]
        marginal, cells = self.model.inputs.marginals[axis], x
        if len(np.unique(x)) > _BINS and not marginal.categorical:
            start, end = on_scale(marginal, np.array([low, high]))
            edges = np.linspace(start, end, _BINS + 1)
            cells = np.digitize(on_scale(marginal, x), edges[1:-1]).astype(float)
        _, member, bins = np.unique(cells, return_index=True, return_inverse=True)
        weights = design.counts[rows] / np.bincount(bins, design.counts[rows])[bins]
        terms = x, self.residuals[inside], weights * variances
        places, residuals, squares = np.array([np.bincount(bins, weights * each) for each in terms])
        return x[member] if marginal.discrete else places, residuals, np.sqrt(squares)

    def scores(self) -> tuple[Floats, bool]:
        """Standardised residuals at `rows`, and whether each point was left out of its fit."""
        model = self.model
        if self.validation is not None:
            return column(self.validation.scores, self.output)[self.rows], True
        if is_quick(model):
            return left_out(model, self.output)[1, self.rows], True
        rounding = 1e-13 * np.abs(self.fitted).max() + np.finfo(float).tiny
        return self.residuals / (np.sqrt(self._scatter[self.rows]) + rounding), False
