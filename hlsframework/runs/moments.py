"""Running statistics of runs."""

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.runs.gradients import derivative_of
from hlsframework.runs.layout import Layout
from hlsframework.runs.outputs import Output

_PLAIN_BITS = 62  # from 2e-19 to 9e18, where even an eighth power is far from the limits of floats


@attrs.frozen(eq=False)
class Moments:
    """`count` (...), and `mean` and centred sum of `squares` (..., outputs), of groups of runs.

    A study's groups have shape (m, 2): two folds of each point's runs. An empty group has mean 0.
    """

    count: Ints
    mean: Floats
    squares: Floats

    @classmethod
    def empty(cls, shape: tuple[int, ...], n_outputs: int) -> "Moments":
        full = (*shape, n_outputs)
        return cls(np.zeros(shape, dtype=np.int64), np.zeros(full), np.zeros(full))

    @classmethod
    def of_groups(cls, values: Floats, sizes: Ints) -> "Moments":
        """Of consecutive groups of `sizes` rows of `values`, (k, outputs), all finite."""
        moments = cls.empty(sizes.shape, values.shape[1])
        filled = sizes > 0
        if filled.any():
            count = sizes[filled]
            starts = np.cumsum(count) - count
            # Measuring from each group's first run avoids cancellation, and keeps 0 spread exact.
            deviations = values - np.repeat(values[starts], count, axis=0)
            sums = np.add.reduceat(deviations, starts)
            squares = np.add.reduceat(np.square(deviations, out=deviations), starts)
            moments.count[filled] = count
            moments.mean[filled] = values[starts] + sums / count[:, None]
            moments.squares[filled] = np.maximum(squares - sums**2 / count[:, None], 0)
        return moments

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        share = (other.count / np.maximum(count, 1))[..., None]
        step = other.mean - self.mean
        between = step**2 * share * self.count[..., None]
        return Moments(count, self.mean + share * step, self.squares + other.squares + between)

    def __getitem__(self, key: slice | Bools | Ints | tuple[slice, int]) -> "Moments":
        return Moments(self.count[key], self.mean[key], self.squares[key])

    def __setitem__(self, key: slice | Ints, other: "Moments") -> None:
        self.count[key], self.mean[key], self.squares[key] = other.count, other.mean, other.squares

    def of_output(self, output: int) -> "Moments":
        return self.of_columns(slice(output, output + 1))

    def of_columns(self, columns: slice, count: Ints | None = None) -> "Moments":
        """`count` is that of the runs which define them, if not all do."""
        mean, squares = self.mean[..., columns], self.squares[..., columns]
        if count is None:
            return Moments(self.count, mean, squares)
        return Moments(count, np.where(count[..., None] > 0, mean, 0.0), squares)

    def pooled(self) -> "Moments":
        """Both folds of each point together."""
        return self[:, 0] + self[:, 1]

    @property
    def freedom(self) -> Ints:
        return np.maximum(self.count - 1, 0)

    @property
    def variance(self) -> Floats:
        """The sample variance, or 0 for fewer than two runs."""
        return self.squares / np.maximum(self.count - 1, 1)[..., None]


@attrs.frozen(eq=False)
class Observations:
    """All that a fit may use: distinct `points`, their `weights`, and the runs' `moments`.

    `pilot` holds runs that only measure the noise. Both have groups of shape (m, 2). `layout` says
    which columns are which output, and each output is in multiples of its entry in `units`. If any
    is optional, `defined` and `pilot_defined`, (m, 2, outputs), count the runs that define each.
    `sobol`, (m, 2), counts the Sobol draws that were planned, if there were any.
    """

    points: Floats
    weights: Floats
    moments: Moments
    pilot: Moments | None = None
    layout: Layout | None = None
    units: Floats | None = None
    defined: Ints | None = None
    pilot_defined: Ints | None = None
    sobol: Ints | None = None

    @property
    def width(self) -> int:
        """The values of one run, without any derivatives."""
        return self.layout.proper.width if self.layout else self.moments.mean.shape[-1]

    @property
    def counts(self) -> Ints:
        return self.moments.count.sum(axis=1)

    def parts(self) -> list["Part"]:
        """Each output on its own. One that no run has defined has no rows."""
        layout = self.layout or Layout.plain(self.width)
        parts = [self._part(layout, output) for output in range(len(layout.outputs))]
        proper = parts[: len(layout.proper.outputs)]
        derivatives = [(derivative_of(each.name or ""), each) for each in parts[len(proper) :]]
        # One that no run gave is no fault, unless no run gave any.
        derivatives = [pair for pair in derivatives if len(pair[1].rows)] or derivatives
        return [
            attrs.evolve(
                part,
                derivatives={of[1]: each for of, each in derivatives if of and of[0] == part.name},
            )
            for part in proper
        ]

    def measured(self) -> "Observations":
        """Without the points that have no successful run."""
        kept = self.counts > 0
        if kept.all():
            return self
        gain = self.weights.mean() / self.weights[kept].mean() if kept.any() else 1
        return attrs.evolve(
            self,
            points=self.points[kept],
            weights=self.weights[kept] * gain,
            moments=self.moments[kept],
            pilot=None if self.pilot is None else self.pilot[kept],
            defined=None if self.defined is None else self.defined[kept],
            pilot_defined=None if self.pilot_defined is None else self.pilot_defined[kept],
            sobol=None if self.sobol is None else self.sobol[kept],
        )

    def _part(self, layout: Layout, output: int) -> "Part":
        def own(moments: Moments, defined: Ints | None) -> Moments:
            count = defined[..., output] if defined is not None and declared.optional else None
            return moments.of_columns(columns, count)

        declared, columns = layout.outputs[output], layout.spans[output]
        pilot = self.pilot and own(self.pilot, self.pilot_defined)
        moments = own(self.moments, self.defined)
        data = Observations(self.points, self.weights, moments, pilot, sobol=self.sobol)
        return Part(
            name=layout.names[output] if layout.names else None,
            declared=declared,
            rows=np.flatnonzero(data.counts),
            data=data.measured(),
            unit=1.0 if self.units is None else float(self.units[output]),
            columns=columns,
        )


@attrs.frozen(kw_only=True, eq=False)
class Part:
    """The runs of one output, which has one column, or for a curve one for each place on its grid.

    `data` has those `rows` of the design at which the output was ever defined, and counts only
    the runs that defined it. Its moments are in multiples of `unit`, a power of two that is 1
    unless squares would overflow or vanish. `name` is None if the output was given none.
    `columns` are its own among a run's values, and so among those of a known ``noise_std``.
    `derivatives` has, by input name, the runs of the output's derivative.
    """

    name: str | None
    declared: Output
    rows: Ints
    data: Observations
    unit: float = 1.0
    columns: slice = attrs.Factory(lambda: slice(0, 1))
    derivatives: dict[str, "Part"] = attrs.Factory(dict)


def units_for(sizes: Floats) -> Floats:
    """For numbers of each size, a power of two near it, or 1 if they need no other unit."""
    exponents = np.frexp(sizes)[1] - 1
    return np.ldexp(1.0, np.where(np.abs(exponents) <= _PLAIN_BITS, 0, exponents))
