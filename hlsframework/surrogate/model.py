"""The fitted function."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, read_only, row_blocks
from hlsframework.contracts import Inputs, Space
from hlsframework.surrogate import prediction
from hlsframework.surrogate.anova import Anova, anova
from hlsframework.surrogate.parts import Design, OutputModel, drop_lone_output
from hlsframework.surrogate.points import as_points, warn_outside
from hlsframework.surrogate.report import Report
from hlsframework.surrogate.sobol import SobolIndices, sobol_indices
from hlsframework.surrogate.validation import Validation, validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Surrogate:
    """An estimate of E[y | x], with error bars. It is immutable, and can be pickled.

    Points `x` are rows, (k, inputs), or a mapping or data frame matched by name. Results have
    shape (k,), and with several outputs a further, last axis. A single point, given as one flat
    row or as a mapping of numbers, drops the first axis. Outside the inputs' support the fit is
    extrapolated, with an `HLSWarning`.

    Attributes
    ----------
    inputs : Inputs
        The input law. ``inputs.names`` gives the order of a point's columns.
    design : Design
        The distinct ``points``, with the ``counts`` and ``means`` of their runs.
    report : Report
        How good the fit is, and what would make it better. Print it.
    """

    inputs: Inputs
    design: Design
    report: Report
    _space: Space
    _outputs: tuple[OutputModel, ...]

    def __repr__(self) -> str:
        return (
            f"<Surrogate of {list(self.output_names)} in {list(self.inputs.names)}: "
            f"{self._space.size:,} terms from {self.report.runs:,} runs>"
        )

    @property
    def output_names(self) -> tuple[str, ...]:
        """Those that the data or the oracle gave; else y, or y1, y2 and so on."""
        return self.report.output_names

    @property
    def coefficients(self) -> Floats:
        """In the orthonormal basis: (terms,), or (terms, outputs)."""
        return drop_lone_output(self._matrix)

    def __call__(self, x: Any) -> Floats:
        """The estimate of E[y | x], within the bounds of any constraint."""
        points, single = self._points(x)
        return _shaped(self._predict(points), single)

    def gradient(self, x: Any) -> Floats:
        """The derivatives along each input, (k, inputs) or (k, inputs, outputs).

        They are 0 along a constant input, and wherever the prediction is clipped to a bound.
        """
        points, single = self._points(x)
        slopes = prediction.slopes(self._space, self.inputs, points, self._matrix)
        if np.isfinite(self._bounds).any():
            values = prediction.combine(self._space, points, self._matrix)
            np.copyto(slopes, 0.0, where=(values != np.clip(values, *self._bounds))[:, None])
        return _shaped(slopes, single)

    def std(self, x: Any) -> Floats:
        """The standard error of the prediction: the fit's own error, not the simulator's noise."""
        points, single = self._points(x)
        return _shaped(prediction.standard_errors(self._space, self._outputs, points), single)

    def interval(self, x: Any, level: float = 0.95) -> tuple[Floats, Floats]:
        """(low, high), which hold E[y | x] at each point with probability about `level`."""
        reach = prediction.normal_reach(level)
        points, single = self._points(x)
        margin = reach * prediction.standard_errors(self._space, self._outputs, points)
        low, high = self._around(self._predict(points), margin)
        return _shaped(low, single), _shaped(high, single)

    def noise_std(self, x: Any) -> Floats:
        """The standard deviation of one run of the simulator."""
        points, single = self._points(x)
        result = np.empty((len(points), len(self._outputs)))
        for rows in row_blocks(len(points), 32):
            for column, output in enumerate(self._outputs):
                result[rows, column] = np.sqrt(output.noise.variance(points[rows]))
        return _shaped(result, single)

    def mean(self) -> Any:
        """The mean of E[y | x] under the input law: a float, or an array for several outputs."""
        return drop_lone_output(self._means)

    def mean_interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """(low, high) for `mean`."""
        margin = prediction.normal_reach(level) * np.array([a.mean_std for a in self._moments])
        low, high = self._around(self._means, margin)
        return drop_lone_output(low), drop_lone_output(high)

    def variance(self) -> Any:
        """The variance of E[y | x] under the input law, corrected for noise in the coefficients.

        It leaves out the simulator's own noise.
        """
        return drop_lone_output([each.variance for each in self._moments])

    def variance_interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """(low, high) for `variance`. The high end allows for what the basis misses."""
        reach = prediction.normal_reach(level)
        low, high = np.transpose([each.variance_interval(reach) for each in self._moments])
        misfits = [output.misfit for output in self._outputs]
        return drop_lone_output(low), drop_lone_output(high + misfits)

    def sobol(
        self,
        *,
        groups: Mapping[str, Sequence[str]] | Sequence[Sequence[str]] | None = None,
        level: float = 0.95,
    ) -> SobolIndices:
        """The share of `variance` due to each input, or to each of `groups` of input names.

        The inputs must be independent. The shares are exact for a polynomial fit, and found by
        quasi-Monte Carlo for other bases.
        """
        return sobol_indices(self._space, self.inputs, self._named_outputs, groups, level)

    def validate(self) -> Validation:
        """Predict each point of the design from the others, at about the cost of one fit.

        What the ``auto`` decoder learnt from all the points, its terms and prior, is held fixed,
        so with few points the result is optimistic.
        """
        return validate(self._space, self.design, self._named_outputs)

    def plot(
        self,
        kind: str = "summary",
        *,
        output: int | str = 0,
        at: Mapping[str, float] | None = None,
        figure: "Figure | None" = None,
    ) -> "Figure":
        """Draw one `output`, on a new matplotlib figure or on the one given.

        `kind` is ``"slices"``, ``"design"``, ``"noise"``, ``"residuals"``, ``"sobol"``,
        ``"error"``, or ``"summary"`` for all of them. Slices hold the other inputs at central
        values, which dotted lines mark, or at the values in `at`.
        """
        from hlsframework.surrogate.plots import plot

        return plot(self, kind, output=output, at=at, figure=figure)

    def to_html(self) -> str:
        """One self-contained page with the report, the statistics and the plots."""
        from hlsframework.surrogate.html import report_page

        return report_page(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `load` reads. An existing file is replaced whole or not at all."""
        from hlsframework.surrogate.model_file import save

        save(self, path)

    def export(self, language: str, *, name: str = "predict") -> str:
        """Source text, ``"python"`` or ``"c"``, of a function `name` that needs no library.

        The basis must be polynomial.
        """
        from hlsframework.surrogate.export import export

        return export(self, language, name)

    def _points(self, x: Any) -> tuple[Floats, bool]:
        points, single = as_points(x, self.inputs)
        warn_outside(points, self.inputs, stacklevel=3)
        return points, single

    def _predict(self, points: Floats) -> Floats:
        values = prediction.combine(self._space, points, self._matrix)
        return np.clip(values, *self._bounds, out=values)

    def _around(self, centre: Floats, margin: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._bounds
        return np.maximum(centre - margin, lower), np.minimum(centre + margin, upper)

    @property
    def _named_outputs(self) -> dict[str, OutputModel]:
        return dict(zip(self.output_names, self._outputs, strict=True))

    @property
    def _means(self) -> Floats:
        return np.clip([each.mean for each in self._moments], *self._bounds)

    @cached_property
    def _matrix(self) -> Floats:
        columns = [each.embedded(each.coefficients, self._space.size) for each in self._outputs]
        return read_only(np.column_stack(columns))

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        lower, upper = np.array([(output.lower, output.upper) for output in self._outputs]).T
        return lower, upper

    @cached_property
    def _moments(self) -> list[Anova]:
        return [anova(self._space, self.inputs, output) for output in self._outputs]


def _shaped(rows: Floats, single: bool) -> Any:
    return drop_lone_output(rows[0] if single else rows)
