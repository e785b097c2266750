"""The derivatives that the runs of one output gave, side by side."""

from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import BasisContext, DifferentiableSpace, Inputs, resolve
from hlsframework.fitting.output_runs import OutputRuns
from hlsframework.inputs.law import IndependentInputs

FEWEST_POINTS = 12  # from which gradients can be checked, and their noise learnt
_MOST_NUMBERS = 2**24  # in the points of the steps: 128 MiB
_STEP = 1e-7  # in standard deviations: a forward difference is then right to six digits


@attrs.frozen(eq=False)
class Steps:
    """Tiny steps from some points along the inputs `axes`, by which any function is differentiated.

    `points` is (g, 1 + q, dimension). `scales`, (g, q), is how far one standard deviation of each
    input reaches there: it varies if the basis takes an input by its logarithm.
    """

    points: Floats
    lengths: Floats
    scales: Floats

    @classmethod
    def at(cls, inputs: Inputs, points: Floats, axes: Ints) -> "Steps":
        margins = IndependentInputs(inputs.names, inputs.marginals)
        context = BasisContext(inputs=margins, budget=1, rng=np.random.default_rng(0))
        linear = resolve("basis", {"name": "polynomial", "degree": 1}).build(context)
        assert isinstance(linear, DifferentiableSpace)
        rates = np.column_stack([linear.derivative(points, axis).sum(axis=1) for axis in axes])
        scales, x = 1 / np.clip(np.abs(rates), 1e-150, 1e150), points[:, axes]
        lengths = np.maximum(_STEP * scales, 1024 * np.spacing(np.abs(x)))
        tops = [inputs.marginals[axis].support[1] for axis in axes]
        moved = np.where(x + lengths <= tops, x + lengths, x - lengths)
        stencil = np.repeat(points[:, None], 1 + len(axes), axis=1)
        stencil[:, 1 + np.arange(len(axes)), axes] = moved
        return cls(stencil, moved - x, scales)

    def slopes(self, values: Floats) -> Floats:
        """(g, q), of a function with those `values` at all the `points` in order."""
        table = values.reshape(self.points.shape[:2])
        return (table[:, 1:] - table[:, :1]) / self.lengths

    @property
    def flat(self) -> Floats:
        return self.points.reshape(-1, self.points.shape[2])


@attrs.frozen(eq=False)
class Derivatives:
    """At those `rows` of an output's design, its `values`, and its derivatives by the `names`."""

    rows: Ints
    values: OutputRuns
    columns: dict[str, OutputRuns]

    @classmethod
    def of(cls, runs: OutputRuns) -> "Derivatives | None":
        """Those that most points with any derivative have, at the points that have them all."""
        most = max(len(rows) for rows, _ in runs.derivatives.values())
        usual = {name: each for name, each in runs.derivatives.items() if 2 * len(each[0]) > most}
        had = np.bincount(np.concatenate([[0], *(rows + 1 for rows, _ in usual.values())]))[1:]
        rows = np.flatnonzero(had == len(usual))
        room = _MOST_NUMBERS // ((1 + len(usual)) * runs.points.shape[1])
        rows = np.sort(runs.rng().permutation(rows)[:room])
        if len(rows) < FEWEST_POINTS:
            return None
        columns = {
            name: own[np.searchsorted(places, rows)] for name, (places, own) in usual.items()
        }
        return cls(rows, runs[rows], columns)

    def only(self, names: list[str]) -> "Derivatives":
        return attrs.evolve(self, columns={name: self.columns[name] for name in names})

    @property
    def axes(self) -> Ints:
        return np.array([self.values.recipe.inputs.names.index(name) for name in self.columns])

    @cached_property
    def means(self) -> Floats:
        return np.column_stack([each.means for each in self.columns.values()])

    @cached_property
    def steps(self) -> Steps:
        return Steps.at(self.values.recipe.inputs, self.values.points, self.axes)
