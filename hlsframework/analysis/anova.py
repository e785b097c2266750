"""The mean of a fit, and the parts of its variance, with their uncertainties.

Each part is a quadratic form c'Ac of the coefficients c, whose error has covariance C. Noise
inflates the form of an unbiased estimate by tr(AC), which is therefore subtracted. The form of a
posterior mean falls short of the posterior's expectation by that same amount, which is added.
"""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework.contracts import Inputs, ProductSpace
from hlsframework.inputs.law import IndependentInputs
from hlsframework.models.expansion import Expansion, combine
from hlsframework.models.random_errors import normal_draws
from hlsframework.models.record import OutputModel

_THINNING = 16
_REPLICATES = 8  # independent scramblings, whose scatter gives the integration error
_ERROR_DRAWS = 128
_POINTS, _POINTS_PER_GROUP = 2**13, 2**11  # in each replicate: for moments alone, and with groups


@attrs.frozen(kw_only=True, eq=False)
class Anova:
    """`parts` holds the variance, then each group's first-order part, then each one's total part.

    They are `plain`, the forms at the fitted coefficients, corrected by `trace`. `linear` and
    `quadratic` are the covariances of the parts' errors of first and second order in the
    coefficients' error, and `integration` is that of quadrature. The `mean` has the variances
    `mean_error` and `mean_integration` from the same two sources.
    """

    mean: float
    mean_error: float
    mean_integration: float
    plain: Floats
    trace: Floats
    linear: Floats
    quadratic: Floats
    integration: Floats
    shrunk: bool

    @property
    def mean_std(self) -> float:
        return float(np.sqrt(self.mean_error + self.mean_integration))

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


def anova(inputs: Inputs, output: OutputModel, groups: Bools | None = None) -> Anova:
    """Decompose one output. Row g of `groups`, (groups, dimension), marks the inputs of group g."""
    groups = np.zeros((0, inputs.dimension), dtype=bool) if groups is None else groups
    fit, rng = output.predictor, np.random.default_rng(0)
    if not isinstance(fit, Expansion):
        return _of_predictor(inputs, output, groups, rng)
    if isinstance(fit.space, ProductSpace) and inputs.independent:
        return _exact(fit.space.indices[fit.terms] > 0, fit, groups)
    errors = normal_draws(fit.covariance, _ERROR_DRAWS, rng)
    columns = fit.embedded(np.column_stack([fit.coefficients, errors]))
    return _integrated(lambda x: combine(fit.space, x, columns), inputs, groups, rng, fit.shrunk)


def _of_predictor(
    inputs: Inputs, output: OutputModel, groups: Bools, rng: np.random.Generator
) -> Anova:
    """Its draws are dear, and its errors need less accuracy, so they get fewer points."""
    draws = output.predictor.draws(_ERROR_DRAWS, rng)

    def with_draws(points: Floats) -> Floats:
        return np.column_stack([output.value(points), draws(points)])

    def alone(points: Floats) -> Floats:
        return np.pad(output.value(points)[:, None], ((0, 0), (0, 2)))

    errors = _integrated(with_draws, inputs, groups, rng, True, thinning=_THINNING)
    fine = _integrated(alone, inputs, groups, rng, True)
    return attrs.evolve(
        fine,
        mean_error=errors.mean_error,
        trace=errors.trace,
        linear=errors.linear,
        quadratic=errors.quadratic,
    )


def _exact(involved: Bools, output: Expansion, groups: Bools) -> Anova:
    """By Parseval's identity: each part is the sum of the squares of some of the coefficients."""
    varies = involved.any(axis=1)
    inside = groups.astype(float) @ involved.T
    masks = np.vstack([varies, varies & (inside == involved.sum(axis=1)), inside > 0]).astype(float)
    c, covariance = output.coefficients, output.covariance
    return Anova(
        mean=float(c[~varies].sum()),
        mean_error=max(float(np.diag(covariance)[~varies].sum()), 0),
        mean_integration=0.0,
        plain=masks @ c**2,
        trace=masks @ np.diag(covariance),
        linear=4 * (masks * c) @ covariance @ (masks * c).T,
        quadratic=2 * masks @ covariance**2 @ masks.T,
        integration=np.zeros((len(masks), len(masks))),
        shrunk=output.shrunk,
    )


def _integrated(
    columns: Callable[[Floats], Floats],
    inputs: Inputs,
    groups: Bools,
    rng: np.random.Generator,
    shrunk: bool,
    thinning: int = 1,
) -> Anova:
    """By quasi-Monte Carlo. `columns` gives the fit and then draws of its error, at any points."""
    replicates = [_replicate(columns, inputs, groups, rng, thinning) for _ in range(_REPLICATES)]
    means, squares, crosses = map(np.array, zip(*replicates, strict=True))
    square, cross = squares.mean(axis=0), crosses.mean(axis=0)[:, 1:]
    return Anova(
        mean=float(means[:, 0].mean()),
        mean_error=float(np.mean(means.mean(axis=0)[1:] ** 2)),
        mean_integration=float(means[:, 0].var(ddof=1) / _REPLICATES),
        plain=square[:, 0],
        trace=square[:, 1:].mean(axis=1),
        linear=cross @ cross.T / _ERROR_DRAWS,
        quadratic=np.atleast_2d(np.cov(square[:, 1:])),
        integration=np.atleast_2d(np.cov(squares[:, :, 0].T)) / _REPLICATES,
        shrunk=shrunk,
    )


def _replicate(
    columns: Callable[[Floats], Floats],
    inputs: Inputs,
    groups: Bools,
    rng: np.random.Generator,
    thinning: int,
) -> tuple[Floats, Floats, Floats]:
    """Each column's mean; each form at each column; twice each form between column 0 and each.

    A group's parts come from redrawing its inputs and holding the others (pick and freeze).
    """
    if len(groups):
        base, other = independent_pair(inputs, _POINTS_PER_GROUP // thinning, rng)
        weights = np.full(len(base), 1 / len(base))
        shared = columns(other)
        shared -= shared.mean(axis=0)
    else:
        base, weights = inputs.quadrature(_POINTS // thinning, rng, tails=True)
    values = columns(base)
    mean = values[0] + weights @ (values - values[0])
    first, total = [], []
    for group in groups:
        change = columns(np.where(group, other, base)) - values
        first.append(_form(shared, change, weights))
        total.append(_form(change, change, weights) / 2)
    forms = np.array([_form(values - mean, values - mean, weights), *first, *total])
    return mean, forms[:, 0], forms[:, 1]


def _form(left: Floats, right: Floats, weights: Floats) -> Floats:
    left = left * weights[:, None]
    return np.array([np.sum(left * right, axis=0), left[:, 0] @ right + right[:, 0] @ left])


def independent_pair(inputs: Inputs, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Two samples from one sequence of twice the dimension, so that they are jointly even."""
    doubled = IndependentInputs(inputs.names * 2, inputs.marginals * 2)
    points = doubled.sample(count, rng)
    return points[:, : inputs.dimension], points[:, inputs.dimension :]
