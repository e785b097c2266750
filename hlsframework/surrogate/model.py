"""The fitted function."""

from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints, read_only
from hlsframework.contracts import Inputs, Space, evaluate_in_blocks
from hlsframework.surrogate.noise import NoiseModel
from hlsframework.surrogate.report import Report


@attrs.frozen(kw_only=True, eq=False)
class Design:
    """Where the runs went. `means` and `variances` (of the means) have a column per output."""

    points: Floats = attrs.field(converter=read_only)
    weights: Floats = attrs.field(converter=read_only)
    counts: Ints = attrs.field(converter=read_only)
    means: Floats = attrs.field(converter=read_only)
    variances: Floats = attrs.field(converter=read_only)


@attrs.frozen(kw_only=True, eq=False)
class OutputModel:
    """One output: `coefficients` and their `covariance` on the space's functions `terms`.

    `misfit` is the mean square error outside those terms. `fit_weights`, one per point of the
    design, are the weights that the means had in the fit, and `prior_variance`, if the decoder
    shrank, is that of each coefficient: together they make the fit a linear smoother.
    """

    terms: Ints
    coefficients: Floats
    covariance: Floats
    misfit: float
    noise: NoiseModel
    fit_weights: Floats
    prior_variance: Floats | None = None
    lower: float = -np.inf
    upper: float = np.inf


@attrs.frozen(kw_only=True, eq=False)
class Surrogate:
    """An estimate of E[y | x], with error bars."""

    inputs: Inputs
    design: Design
    report: Report
    _space: Space
    _outputs: tuple[OutputModel, ...]

    @property
    def coefficients(self) -> Floats:
        """In the orthonormal basis: (terms,), or (terms, outputs)."""
        return self._shaped(self._matrix())

    def __call__(self, x: Any) -> Floats:
        points, matrix = np.asarray(x, dtype=float), self._matrix()
        blocks = [values @ matrix for _, values in evaluate_in_blocks(self._space, points)]
        lower, upper = np.array([(output.lower, output.upper) for output in self._outputs]).T
        return self._shaped(np.clip(np.vstack(blocks), lower, upper))

    def std(self, x: Any) -> Floats:
        points = np.asarray(x, dtype=float)
        variance = np.empty((len(points), len(self._outputs)))
        for rows, values in evaluate_in_blocks(self._space, points):
            for column, output in enumerate(self._outputs):
                own = values[:, output.terms]
                variance[rows, column] = np.sum(own @ output.covariance * own, 1) + output.misfit
        return self._shaped(np.sqrt(np.maximum(variance, 0)))

    def interval(self, x: Any, level: float = 0.95) -> tuple[Floats, Floats]:
        centre, reach = self(x), scipy.special.ndtri((1 + level) / 2) * self.std(x)
        return centre - reach, centre + reach

    def noise_std(self, x: Any) -> Floats:
        points = np.asarray(x, dtype=float)
        variances = [output.noise.variance(points) for output in self._outputs]
        return self._shaped(np.sqrt(np.column_stack(variances)))

    def _matrix(self) -> Floats:
        matrix = np.zeros((self._space.size, len(self._outputs)))
        for column, output in enumerate(self._outputs):
            matrix[output.terms, column] = output.coefficients
        return matrix

    def _shaped(self, columns: Floats) -> Floats:
        return columns[..., 0] if len(self._outputs) == 1 else columns
