"""The joint noise of a run's value and derivatives, and the independent rows that it leaves.

Their covariance at a point is D R D. Each has its own smooth standard deviation, on the diagonal of
D, and the correlations R are the same everywhere. Given the value y, the derivatives g leave
g - b y, for their regression b on y. Its covariance is turned to principal axes, with each input
in its standard deviations. Where derivatives move together, as a basket's do, some of these rows
have almost no noise, and only misfit limits them.
"""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import Gradients, Inputs, Predictor
from hlsframework.fitting.gradients.derivatives import Derivatives, Steps
from hlsframework.fitting.noise import Noise, noise_about
from hlsframework.fitting.output_runs import OutputRuns

# A misfit's mean square slope along one input, in standard deviations, over its mean square: that
# of a Legendre polynomial of degree 4.
_ROUGHNESS = 30.0
_GAPS_PER_COLUMN = 6  # that are needed to learn the correlations from replicates alone
_DIGITS = 1e-6  # of a forward difference


@attrs.frozen(eq=False)
class JointNoise:
    """The `noises` of the derivatives by the inputs `axes`, and the `correlations`, value first.

    `exact` is False if it rests on a fit's residuals, which a better fit would make smaller.
    """

    inputs: Inputs
    axes: Ints
    noises: list[Noise]
    correlations: Floats
    exact: bool

    @classmethod
    def of(
        cls, derivatives: Derivatives, noise: Noise, fit: Predictor, *, rough: bool
    ) -> "JointNoise":
        """`noise` is that of the values at the derivatives' points, and `fit` the best so far."""
        values, steps = derivatives.values, derivatives.steps
        columns, fitted = [values, *derivatives.columns.values()], fit.value(values.points)
        gaps = np.column_stack([_gaps(each) for each in columns])
        paired = np.isfinite(gaps).all(axis=1)
        exact = paired.sum() >= _GAPS_PER_COLUMN * (3 + len(columns)) and (
            gaps[paired, 0].any() or not noise.expected.any()
        )
        misses = derivatives.means - steps.slopes(fit.value(steps.flat))
        noises = [
            noise_about(each, fitted, None if exact else own, rough=rough)
            for each, own in zip(columns[1:], misses.T, strict=True)
        ]
        stds = np.sqrt(np.column_stack([_smooth(each) for each in (noise, *noises)]))
        roots = np.sqrt(np.column_stack([each.counts for each in columns]))
        errors = gaps if exact else np.column_stack([values.means - fitted, misses]) * roots
        scores = np.divide(errors, stds, out=np.zeros(stds.shape), where=stds > 0)
        correlations = _correlations(scores[paired] if exact else scores)
        return cls(values.recipe.inputs, derivatives.axes, noises, correlations, bool(exact))

    def of_means(self, derivatives: Derivatives, noise: Noise) -> Gradients:
        values, columns = derivatives.values, derivatives.columns.values()
        variances = np.column_stack([_smooth(each) for each in (noise, *self.noises)])
        variances /= np.column_stack([each.counts for each in (values, *columns)])
        means = np.column_stack([values.means, derivatives.means])
        return self._rows(derivatives.rows, derivatives.steps, values.weights, means, variances)

    def of_one_run(
        self, points: Floats, weights: Floats, fitted: Floats, variance: Floats, gain: float
    ) -> Gradients:
        """For planning, where a value has that `variance`, and a run is worth `gain`."""
        variances = np.column_stack(
            [variance, *(each.at(points, fitted) / gain for each in self.noises)]
        )
        steps = Steps.at(self.inputs, points, self.axes)
        return self._rows(np.arange(len(points)), steps, weights, 0 * variances, variances)

    def _rows(
        self, rows: Ints, steps: Steps, weights: Floats, means: Floats, variances: Floats
    ) -> Gradients:
        value_std, stds = np.sqrt(variances[:, :1]), np.sqrt(variances[:, 1:]) * steps.scales
        shared = self.correlations[0, 1:] * (value_std > 0)
        left = self.correlations[1:, 1:] - shared[:, None] * shared[..., None]
        spectrum, axes = np.linalg.eigh(left * stds[:, None] * stds[..., None])
        turn = axes.transpose(0, 2, 1)
        regression = turn @ (stds * shared / np.where(value_std > 0, value_std, 1))[..., None]
        slopes = means[:, 1:] * steps.scales
        least = _DIGITS**2 * np.mean(slopes**2 + stds**2) + 1e-300
        return Gradients(
            rows=rows,
            points=steps.points,
            factors=np.concatenate(
                [-regression, turn * (steps.scales / steps.lengths)[:, None]], axis=2
            ),
            means=(turn @ slopes[..., None] - regression * means[:, :1, None])[..., 0],
            variances=np.maximum(spectrum, least),
            spread=(_ROUGHNESS + regression[..., 0] ** 2) / weights[:, None],
        )


def _smooth(noise: Noise) -> Floats:
    """The variance of one run, owing nothing to a point's own runs."""
    return np.maximum(noise.smooth, noise.floor)


def _gaps(runs: OutputRuns) -> Floats:
    """Between each point's halves, scaled to the variance of one run; NaN if one is empty."""
    sizes, gaps = runs.halves.count, np.diff(runs.halves.mean[..., 0])[:, 0]
    return np.where(
        sizes.all(axis=1), gaps * np.sqrt(sizes.prod(axis=1, dtype=float) / runs.counts), np.nan
    )


def _correlations(scores: Floats) -> Floats:
    """Shrunk only if the rows are too few to show that columns move as one."""
    count, width = scores.shape
    norms = np.linalg.norm(scores, axis=0)
    unit = scores / np.where(norms > 0, norms, 1)
    shrinkage = max(0.0, 1 - count / (_GAPS_PER_COLUMN * width))
    correlations = (1 - shrinkage) * unit.T @ unit
    np.fill_diagonal(correlations, 1)
    return correlations
