"""The mean of a fit, and the parts of its variance, with their uncertainties.

Each part is a quadratic form c'Ac of the coefficients c, whose error has covariance C. Noise
inflates the form of an unbiased estimate by tr(AC), which is therefore subtracted. The form of a
posterior mean falls short of the posterior's expectation by that same amount, which is added.
"""

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework.contracts import Inputs, ProductSpace, Space
from hlsframework.inputs.law import IndependentInputs
from hlsframework.models.expansion import Expansion, combine
from hlsframework.models.random_errors import normal_draws

_REPLICATES = 8  # independent scramblings, whose scatter gives the integration error
_ERROR_DRAWS = 128
_POINTS, _POINTS_PER_GROUP = 2**13, 2**11  # in each replicate: for moments alone, and with groups


@attrs.frozen(kw_only=True, eq=False)
class Anova:
    """`parts` holds the variance, then each group's first-order part, then each one's total part.

    They are `plain`, the forms at the fitted coefficients, corrected by `trace`. `linear` and
    `quadratic` are the covariances of the parts' errors of first and second order in the
    coefficients' error, and `integration` is that of quadrature.
    """

    mean: float
    mean_std: float
    plain: Floats
    trace: Floats
    linear: Floats
    quadratic: Floats
    integration: Floats
    shrunk: bool

    @property
    def parts(self) -> Floats:
        return self.plain + self.trace if self.shrunk else self.plain - self.trace

    @property
    def variance(self) -> float:
        """The variance, or 0 where rounding or noise accounts for all of it."""
        flat = self.plain[0] <= (2e-14 * self.mean) ** 2
        return 0.0 if flat else max(float(self.parts[0]), 0.0)

    def variance_interval(self, reach: float) -> tuple[float, float]:
        """The variances from which the estimate lies within `reach` standard deviations.

        An unbiased estimate is the noisier the larger the variance is, so the interval leans up.
        """
        if self.shrunk or self.plain[0] == 0:
            centre, margin = self.variance, reach * float(self.std(np.eye(len(self.plain))[0]))
        else:
            lean = reach**2 * self.linear[0, 0] / self.plain[0] / 2
            steady = reach**2 * (self.quadratic[0, 0] + self.integration[0, 0])
            centre = self.variance + lean
            margin = np.sqrt(max(lean * (lean + 2 * self.variance) + steady, 0))
        return max(centre - margin, 0.0), centre + margin

    def std(self, contrasts: Floats) -> Floats:
        """The standard deviation of each entry of ``contrasts @ parts``."""
        linear, quadratic, integration = (
            np.maximum(np.sum(contrasts @ covariance * contrasts, axis=-1), 0)
            for covariance in (self.linear, self.quadratic, self.integration)
        )
        if not self.shrunk:  # `linear` was taken at noisy coefficients, which inflates it too
            linear = np.maximum(linear - 2 * quadratic, 0)
        return np.sqrt(linear + quadratic + integration)


def anova(output: Expansion, groups: Bools | None = None) -> Anova:
    """Decompose one output. Row g of `groups`, (groups, dimension), marks the inputs of group g."""
    space, inputs = output.space, output.inputs
    groups = np.zeros((0, inputs.dimension), dtype=bool) if groups is None else groups
    if isinstance(space, ProductSpace) and inputs.independent:
        return _exact(space.indices[output.terms] > 0, output, groups)
    return _integrated(space, inputs, output, groups)


def _exact(involved: Bools, output: Expansion, groups: Bools) -> Anova:
    """By Parseval's identity: each part is the sum of the squares of some of the coefficients."""
    varies = involved.any(axis=1)
    inside = groups.astype(float) @ involved.T
    masks = np.vstack([varies, varies & (inside == involved.sum(axis=1)), inside > 0]).astype(float)
    c, covariance = output.coefficients, output.covariance
    return Anova(
        mean=float(c[~varies].sum()),
        mean_std=float(np.sqrt(max(np.diag(covariance)[~varies].sum(), 0))),
        plain=masks @ c**2,
        trace=masks @ np.diag(covariance),
        linear=4 * (masks * c) @ covariance @ (masks * c).T,
        quadratic=2 * masks @ covariance**2 @ masks.T,
        integration=np.zeros((len(masks), len(masks))),
        shrunk=output.shrunk,
    )


def _integrated(space: Space, inputs: Inputs, output: Expansion, groups: Bools) -> Anova:
    """By quasi-Monte Carlo, for the fit and for draws of its error. The result is repeatable."""
    rng = np.random.default_rng(0)
    errors = normal_draws(output.covariance, _ERROR_DRAWS, rng)
    columns = output.embedded(np.column_stack([output.coefficients, errors]))
    replicates = [_replicate(space, inputs, columns, groups, rng) for _ in range(_REPLICATES)]
    means, squares, crosses = map(np.array, zip(*replicates, strict=True))
    square, cross = squares.mean(axis=0), crosses.mean(axis=0)[:, 1:]
    mean_variance = np.mean(means.mean(axis=0)[1:] ** 2) + means[:, 0].var(ddof=1) / _REPLICATES
    return Anova(
        mean=float(means[:, 0].mean()),
        mean_std=float(np.sqrt(mean_variance)),
        plain=square[:, 0],
        trace=square[:, 1:].mean(axis=1),
        linear=cross @ cross.T / _ERROR_DRAWS,
        quadratic=np.atleast_2d(np.cov(square[:, 1:])),
        integration=np.atleast_2d(np.cov(squares[:, :, 0].T)) / _REPLICATES,
        shrunk=output.shrunk,
    )


def _replicate(
    space: Space, inputs: Inputs, columns: Floats, groups: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Each column's mean; each form at each column; twice each form between column 0 and each.

    A group's parts come from redrawing its inputs and holding the others (pick and freeze).
    """
    if len(groups):
        base, other = _independent_pair(inputs, rng)
        weights = np.full(len(base), 1 / len(base))
        shared = combine(space, other, columns)
        shared -= shared.mean(axis=0)
    else:
        base, weights = inputs.quadrature(_POINTS, rng, tails=True)
    values = combine(space, base, columns)
    mean = values[0] + weights @ (values - values[0])
    first, total = [], []
    for group in groups:
        change = combine(space, np.where(group, other, base), columns) - values
        first.append(_form(shared, change, weights))
        total.append(_form(change, change, weights) / 2)
    forms = np.array([_form(values - mean, values - mean, weights), *first, *total])
    return mean, forms[:, 0], forms[:, 1]


def _form(left: Floats, right: Floats, weights: Floats) -> Floats:
    left = left * weights[:, None]
    return np.array([np.sum(left * right, axis=0), left[:, 0] @ right + right[:, 0] @ left])


def _independent_pair(inputs: Inputs, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Two samples from one sequence of twice the dimension, so that they are jointly even."""
    doubled = IndependentInputs(inputs.names * 2, inputs.marginals * 2)
    points = doubled.sample(_POINTS_PER_GROUP, rng)
    return points[:, : inputs.dimension], points[:, inputs.dimension :]
