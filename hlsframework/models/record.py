"""The plain record of a fit, which analysis and presentation read."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints, read_only, row_blocks
from hlsframework.contracts import FieldSpace, Inputs, NoiseFunction, Predictor, Space
from hlsframework.models.expansion import Expansion, combine, projection, slopes
from hlsframework.models.noise import LogVarianceSeries
from hlsframework.models.readout import Readout
from hlsframework.models.report import Report
from hlsframework.models.single_runs import SingleRuns
from hlsframework.models.smoother import Smoother


def _by_output(values: Floats) -> Floats:
    return read_only(drop_lone_output(values) if values.ndim == 2 else values)


_ARRAYS_AT_ONCE = 32  # with an entry for each point: more than a blend or a noise function holds


@attrs.frozen(kw_only=True, eq=False)
class Design:
    """Where the runs went, and what they gave, at m distinct points.

    Attributes
    ----------
    points : ndarray of shape (m, inputs)
    weights : ndarray of shape (m,)
        The sampler's weights, under which the points stand for the input law.
    counts : ndarray of int, shape (m,)
        The runs at each point that the fit used.
    means, variances : ndarray of shape (m,), or (m, outputs)
        The mean of those runs, and the variance of that mean. NaN where no run defined an output.
    """

    points: Floats = attrs.field(converter=read_only)
    weights: Floats = attrs.field(converter=read_only)
    counts: Ints = attrs.field(converter=read_only)
    means: Floats = attrs.field(converter=_by_output)
    variances: Floats = attrs.field(converter=_by_output)

    def __reduce__(self) -> Any:
        # Through the constructor, since an unpickled array is writable again.
        return partial(Design, **attrs.asdict(self, recurse=False)), ()


@attrs.frozen(kw_only=True, eq=False)
class OutputModel:
    """One scalar: its `predictor`, whose values are clipped to `lower` and `upper`, and its noise.

    `held_out`, (2, m), has each point's residual in a fit that did not see it, and the standard
    deviation expected of that residual. It is None for a fit that is validated by formula.
    `counts` are the runs that defined it at each point of the design, or None if all did. Points
    with none are left out of `held_out`, and of the predictor's own arrays.
    """

    predictor: Predictor
    noise: NoiseFunction
    lower: float = -np.inf
    upper: float = np.inf
    held_out: Floats | None = None
    counts: Ints | None = None

    @property
    def linear(self) -> bool:
        """Whether the predictor is an `Expansion` in the model's space."""
        return isinstance(self.predictor, Expansion)

    @property
    def shrunk(self) -> bool:
        """Whether the predictor is a posterior's mean, and not an unbiased estimate."""
        return not isinstance(self.predictor, Expansion) or self.predictor.shrunk

    @property
    def misfit(self) -> float:
        """The mean square error that lies outside a linear output's space."""
        return self.predictor.misfit if isinstance(self.predictor, Expansion) else 0.0

    def value(self, points: Floats) -> Floats:
        return np.clip(self.predictor.value(points), self.lower, self.upper)

    def noise_std(self, points: Floats) -> Floats:
        # Predicting may be dear, as in a random subspace, so it is spared where it is not read.
        series = isinstance(self.noise, LogVarianceSeries) and not self.noise.reads_mean(points)
        means = np.zeros(len(points)) if series else self.value(points)
        return np.sqrt(self.noise.variance(points, means))


@attrs.frozen(kw_only=True, eq=False)
class FittedModel:
    """All that a fit leaves behind. Its methods take checked points, (k, inputs).

    Their results have a last axis for the outputs. The linear outputs share one `space`, which is
    evaluated once for all of them.

    If there are `readouts`, then `outputs`, the `design` and these methods are of the scalars that
    were fitted, and not of the outputs that the `report` and the `single_runs` speak of.
    `NamedOutputs` turns either into the other.
    """

    inputs: Inputs
    design: Design
    report: Report
    space: Space
    outputs: tuple[OutputModel, ...]
    single_runs: SingleRuns | None = None
    readouts: tuple[Readout, ...] = ()

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.report.output_names

    @cached_property
    def coefficients(self) -> Floats:
        """Of each output's projection on the space, (size, outputs)."""
        return read_only(np.column_stack([self._projection(each) for each in self.outputs]))

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = np.array([(output.lower, output.upper) for output in self.outputs]).T
        return lower, upper

    def value(self, points: Floats) -> Floats:
        result = np.empty((len(points), len(self.outputs)))
        for rows in row_blocks(len(points), _ARRAYS_AT_ONCE):
            np.clip(self._unclipped(points[rows]), *self.bounds, out=result[rows])
        return result

    def gradient(self, points: Floats) -> Floats:
        """Shape (k, inputs, outputs), and 0 wherever the value is clipped."""
        result = self._by_output(
            lambda columns: slopes(self.space, self.inputs, points, columns),
            lambda predictor: predictor.gradient(points),
        )
        if np.isfinite(self.bounds).any():
            values = self._unclipped(points)
            np.copyto(result, 0.0, where=(values != np.clip(values, *self.bounds))[:, None])
        return result

    def std(self, points: Floats) -> Floats:
        return np.sqrt(np.column_stack([each.predictor.variance(points) for each in self.outputs]))

    def noise_std(self, points: Floats) -> Floats:
        result = np.empty((len(points), len(self.outputs)))
        for rows in row_blocks(len(points), _ARRAYS_AT_ONCE):
            for column, output in enumerate(self.outputs):
                result[rows, column] = output.noise_std(points[rows])
        return result

    def defined(self, scalars: Sequence[int]) -> Bools:
        """The points of the design at which any of those `scalars` is defined."""
        own = (self.outputs[k].counts for k in scalars)
        return np.any([(self.design.counts if each is None else each) > 0 for each in own], axis=0)

    def held_out(self, number: int) -> Floats:
        """As in `OutputModel`, or else by formula, for a scalar that every point defines."""
        design, output = self.design, self.outputs[number]
        if output.held_out is not None:
            return output.held_out
        assert isinstance(output.predictor, Expansion)
        residuals, variances = Smoother(
            expansion=output.predictor,
            points=design.points,
            weights=design.weights,
            means=column(design.means, number),
            variances=column(design.variances, number),
            output=number,
        ).left_out()
        return np.array([residuals, np.sqrt(variances)])

    def keeping(self, scalars: Sequence[int], columns: Sequence[int] | None) -> "FittedModel":
        """Those `scalars` where any is defined, with those `columns` of the single runs, or none.

        The report and the readouts are left to the caller.
        """
        design, rows, runs = self.design, self.defined(scalars), self.single_runs
        own = [self.outputs[k].counts for k in scalars]
        shared = own[0] if all(np.array_equal(each, own[0]) for each in own) else None  # type: ignore[arg-type]

        def kept(number: int) -> OutputModel:
            output = self.outputs[number]
            if isinstance(self.space, FieldSpace) and output.shrunk:  # its prior goes by its number
                output = attrs.evolve(output, held_out=self.held_out(number))
            counts = None if shared is not None or output.counts is None else output.counts[rows]
            return attrs.evolve(output, counts=counts)

        def part(values: Floats) -> Floats:
            return values.reshape(len(values), -1)[:, scalars][rows]

        weights = design.weights[rows]
        return attrs.evolve(
            self,
            outputs=tuple(map(kept, scalars)),
            single_runs=None if runs is None or columns is None else runs.keeping(rows, columns),
            design=Design(
                points=design.points[rows],
                weights=weights * (design.weights.mean() / weights.mean()),
                counts=(design.counts if shared is None else shared)[rows],
                means=part(design.means),
                variances=part(design.variances),
            ),
        )

    @cached_property
    def _linear_coefficients(self) -> Floats:
        return np.column_stack([self._projection(each) for each in self.outputs if each.linear])

    def _projection(self, output: OutputModel) -> Floats:
        if isinstance(output.predictor, Expansion):
            return output.predictor.embedded(output.predictor.coefficients)
        return projection(output.value, self.space, self.inputs)

    def _unclipped(self, points: Floats) -> Floats:
        return self._by_output(
            lambda columns: combine(self.space, points, columns),
            lambda predictor: predictor.value(points),
        )

    def _by_output(
        self, together: Callable[[Floats], Floats], alone: Callable[[Predictor], Floats]
    ) -> Floats:
        """The linear outputs `together`, from their coefficients, and each other one `alone`."""
        linear = [output.linear for output in self.outputs]
        if all(linear):
            return together(self._linear_coefficients)
        shared = iter(
            np.moveaxis(together(self._linear_coefficients), -1, 0) if any(linear) else ()
        )
        return np.stack(
            [next(shared) if o.linear else alone(o.predictor) for o in self.outputs], -1
        )


def column(values: Floats, output: int) -> Floats:
    """One output's entries of `values`, (m,) or (m, outputs)."""
    return values.reshape(len(values), -1)[:, output]


def drop_lone_output(columns: Any) -> Any:
    """Remove the last axis, that of the outputs, if there is only one."""
    columns = np.asarray(columns)
    if columns.shape[-1] > 1:
        return columns
    return columns[..., 0] if columns.ndim > 1 else float(columns[0])
