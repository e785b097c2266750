"""Running statistics of runs."""

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.runs.outputs import Output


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
        own = slice(output, output + 1)
        return Moments(self.count, self.mean[..., own], self.squares[..., own])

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

    `pilot` holds runs that only measure the noise. Both have groups of shape (m, 2).
    """

    points: Floats
    weights: Floats
    moments: Moments
    pilot: Moments | None = None

    @property
    def n_outputs(self) -> int:
        return self.moments.mean.shape[-1]

    @property
    def counts(self) -> Ints:
        return self.moments.count.sum(axis=1)

    def parts(self) -> list["Part"]:
        """Each output on its own."""
        rows, pilot = np.arange(len(self.points)), self.pilot
        return [
            Part(
                name=None,
                declared=Output(),
                rows=rows,
                data=Observations(
                    self.points,
                    self.weights,
                    self.moments.of_output(output),
                    pilot and pilot.of_output(output),
                ),
            )
            for output in range(self.n_outputs)
        ]

    def measured(self) -> "Observations":
        """Without the points that have no successful run."""
        kept = self.counts > 0
        if kept.all():
            return self
        pilot = None if self.pilot is None else self.pilot[kept]
        weights = self.weights[kept] * (self.weights.mean() / self.weights[kept].mean())
        return Observations(self.points[kept], weights, self.moments[kept], pilot)


@attrs.frozen(kw_only=True, eq=False)
class Part:
    """The runs of one output, which has one column, or for a curve one for each place on its grid.

    `data` has those `rows` of the design at which the output was ever defined, and counts only
    the runs that defined it. Its moments are in multiples of `unit`, a power of two that is 1
    unless squares would overflow or vanish. `name` is None if the output was given none.
    """

    name: str | None
    declared: Output
    rows: Ints
    data: Observations
    unit: float = 1.0
