"""A fitted model by its outputs, in the user's units."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from numbers import Integral

import attrs
import numpy as np

from hlsframework._arrays import Floats, read_only
from hlsframework._errors import InputError, suggest
from hlsframework.models.expansion import projection
from hlsframework.models.readout import Readout
from hlsframework.models.record import Design, FittedModel
from hlsframework.models.report import of_outputs


@attrs.frozen(eq=False)
class NamedOutputs:
    """Its methods take checked points, (k, inputs).

    Their results have a last axis of columns: one for each output in turn, and for a curve one
    for each place on its grid.
    """

    model: FittedModel

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.output_names

    @cached_property
    def readouts(self) -> tuple[Readout, ...]:
        plain = Readout()
        return self.model.readouts or (plain,) * len(self.names)

    @cached_property
    def spans(self) -> list[range]:
        """For each output, the numbers of its scalars."""
        return _consecutive([each.count for each in self.readouts])

    @cached_property
    def columns(self) -> list[range]:
        """For each output, the numbers of its columns."""
        return _consecutive([each.width for each in self.readouts])

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        """The values of a curve are named as in ``infected[2.5]``, by their places."""
        return tuple(
            label
            for name, each in zip(self.names, self.readouts, strict=True)
            for label in ([name] if each.grid is None else place_names(name, each.grid))
        )

    def number(self, output: object) -> int:
        """The place of an output that is given by name or number. None stands for the only one."""
        names = self.names
        if output is None and len(names) > 1:
            raise InputError(f"The model has several outputs. Name one of: {', '.join(names)}.")
        if output is None or (isinstance(output, Integral) and output in range(len(names))):
            number = int(output or 0)
        elif isinstance(output, str) and output in names:
            number = names.index(output)
        else:
            raise InputError(f"There is no output named {output!r}. {suggest(output, names)}")
        if not self.readouts[number].count:
            raise InputError(
                f"Output {names[number]!r} has no fit, as too few runs defined it. Make more runs, "
                "or narrow the inputs to where it is defined."
            )
        return number

    def only(self, numbers: Sequence[int]) -> "NamedOutputs":
        """Those outputs alone, on the points where any of them is defined."""
        model, readouts = self.model, tuple(self.readouts[k] for k in numbers)
        if list(numbers) == list(range(len(self.names))):
            return self
        part = model.keeping(
            [scalar for k in numbers for scalar in self.spans[k]],
            [column for k in numbers for column in self.columns[k]],
        )
        report = attrs.evolve(of_outputs(model.report, numbers), n_points=len(part.design.points))
        plain = all(each.is_plain for each in readouts)
        return NamedOutputs(attrs.evolve(part, report=report, readouts=() if plain else readouts))

    @cached_property
    def scalars(self) -> FittedModel:
        """The model whose outputs are the scalars. A component has its curve's report."""
        model, runs = self.model, self.model.single_runs
        if not model.readouts:
            return model
        owners = [k for k, span in enumerate(self.spans) for _ in span]
        report = of_outputs(model.report, owners, [self.readouts[k].unit for k in owners])
        names = [
            each for pair in zip(self.names, self.readouts, strict=True) for each in _parts(*pair)
        ]
        if runs is not None:
            pairs = zip(self.readouts, self.columns, strict=True)
            values = np.hstack([each.scalars(runs.values[:, own]) for each, own in pairs])
            runs = attrs.evolve(runs, values=values)
        report = attrs.evolve(report, output_names=tuple(names), curves=())  # type: ignore[arg-type]
        return attrs.evolve(model, readouts=(), report=report, single_runs=runs)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        ends = np.array([(each.lower, each.upper) for each in self.readouts])
        for k, (each, span) in enumerate(zip(self.readouts, self.spans, strict=True)):
            if each.grid is None and span:
                ends[k] = [each.unit * side[span[0]] for side in self.model.bounds]
        lower, upper = np.repeat(ends, [each.width for each in self.readouts], axis=0).T
        return lower, upper

    @cached_property
    def design(self) -> Design:
        """A curve's means are smoothed: they lack what lies outside its shapes."""
        design = self.model.design
        if not self.model.readouts:
            return design
        means, variances = (x.reshape(len(x), -1) for x in (design.means, design.variances))
        with np.errstate(over="ignore"):
            variances = self.read(Readout.std, np.sqrt(variances)) ** 2
        return attrs.evolve(design, means=self.read(Readout.values, means), variances=variances)

    @cached_property
    def coefficients(self) -> Floats:
        model = self.model
        result = self.read(Readout.changes, model.coefficients)
        if (centre := np.concatenate([each.unit * each.centre for each in self.readouts])).any():
            one = projection(lambda points: np.ones(len(points)), model.space, model.inputs)
            result = result + np.outer(one, centre)
        return read_only(result)

    def value(self, points: Floats) -> Floats:
        values = self.read(Readout.values, self.model.value(points))
        return np.clip(values, *self.bounds, out=values) if self.model.readouts else values

    def gradient(self, points: Floats) -> Floats:
        """Shape (k, inputs, columns), and 0 wherever the value is clipped."""
        result = self.read(Readout.changes, self.model.gradient(points))
        if self.model.readouts and np.isfinite(self.bounds).any():
            values = self.read(Readout.values, self.model.value(points))
            clipped = (values < self.bounds[0]) | (values > self.bounds[1])
            np.copyto(result, 0.0, where=clipped[:, None])
        return result

    def std(self, points: Floats) -> Floats:
        return self.read(Readout.std, self.model.std(points))

    def noise_std(self, points: Floats) -> Floats:
        return self.read(Readout.noise_std, self.model.noise_std(points))

    def interval(self, centre: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """`centre` less and plus `margin`, within each output's bounds."""
        lower, upper = self.bounds
        return np.maximum(centre - margin, lower), np.minimum(centre + margin, upper)

    def read(self, how: Callable[[Readout, Floats], Floats], scalars: Floats) -> Floats:
        """From a last axis of scalars to one of columns."""
        if not self.model.readouts:
            return scalars
        pairs = zip(self.readouts, self.spans, strict=True)
        return np.concatenate([how(each, scalars[..., span]) for each, span in pairs], axis=-1)


def _consecutive(sizes: list[int]) -> list[range]:
    ends = np.cumsum(sizes).tolist()
    return [range(end - size, end) for size, end in zip(sizes, ends, strict=True)]


def place_names(name: str, grid: Floats) -> list[str]:
    short = [f"{name}[{place:.12g}]" for place in grid]
    return short if len(set(short)) == len(grid) else [f"{name}[{x!r}]" for x in grid.tolist()]


def _parts(name: str, readout: Readout) -> Iterator[str]:
    """A name for each scalar, which says what its numbers are."""
    scaled = name if readout.unit == 1 else f"{name} / {readout.unit:.4g}"
    for k in range(readout.count):
        yield scaled if readout.grid is None else f"{scaled}, component {k + 1}"
