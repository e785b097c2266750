"""Whether the gradients that the runs gave are those of the mean of their values.

For a few smooth functions psi, the statistic t = sum_i w_i psi(x_i) (g_i - f'(x_i)) compares the
runs' derivatives g with that of a fit f of the values alone. Each psi vanishes at the ends of the
input, so by integration by parts t depends only on broad averages of f, which the values pin down.
If the gradients are right, t has mean 0, and its covariance is the sandwich estimate of the sum's,
plus that of the fit's coefficients. Wald's test is made of the first psi alone, which best shows
a wrong scale or a missed jump, and of all together.
"""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, row_blocks
from hlsframework.fitting.gradients.derivatives import Derivatives
from hlsframework.models.expansion import Expansion

_FALSE_ALARM = 1e-3  # the chance that any of an output's sound derivatives is left out
_SUSPECT = 0.05  # the level for the others, once one has been found wrong
_CONFIRMED = 8.0  # standard errors: how clearly the values must then show that derivative
_UNDERSTATED = 2.0  # the factor by which a shrunk fit's variance may be too small
_MOST_TRENDS = 6  # other inputs that psi varies with


@attrs.frozen
class Verdict:
    """The inputs whose derivatives are `sound`, `wrong`, or `doubtful` by association."""

    sound: list[str]
    wrong: list[str]
    doubtful: list[str]

    def warnings(self) -> tuple[str, ...]:
        if not self.wrong:
            return ()
        others = f" So were those by {_listed(self.doubtful)}, which the values cannot confirm."
        return (
            f"The gradients by {_listed(self.wrong)} disagree with the values, and were left out."
            f"{others * bool(self.doubtful)} Pathwise gradients are biased if a run's value can "
            "jump, as a digital or barrier payoff does. If it cannot, check their order, signs "
            "and units.",
        )


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + f" and {len(names) - 8} more" * (len(names) > 8)


def checked_against_values(derivatives: Derivatives, fit: Expansion) -> Verdict:
    """`fit` is of the values alone."""
    steps, values = derivatives.steps, derivatives.values
    misses = derivatives.means - steps.slopes(fit.value(steps.flat))
    ranks = _ranks(np.column_stack([values.points, fit.value(values.points)]), values.weights)
    leading = derivatives.axes[
        np.argsort(-np.mean((derivatives.means * steps.scales) ** 2, axis=0))
    ]
    chances, signals = np.empty((2, len(derivatives.axes)))
    for column, axis in enumerate(derivatives.axes):
        own, level = ranks[:, axis], ranks[:, -1]
        others = ranks[:, leading[leading != axis][:_MOST_TRENDS]]
        shapes = np.column_stack([np.ones(len(own)), own, own**2, level, level**2, others])
        psi = shapes * (values.weights * (1 - own**2) * steps.scales[:, column])[:, None]
        terms = psi * misses[:, column, None]
        loads = _loads(fit, steps.points[:, [0, 1 + column]], psi / steps.lengths[:, column, None])
        spread = terms - terms.mean(axis=0)
        rounding = (1e-5 * np.abs(psi.T) @ np.abs(derivatives.means[:, column])) ** 2
        covariance = spread.T @ spread + _UNDERSTATED * loads @ fit.covariance @ loads.T
        covariance += np.diag(rounding + 1e-300)
        chances[column] = _chance(terms.sum(axis=0), covariance)
        signals[column] = _wald(derivatives.means[:, column] @ psi, covariance)
    names, wrong = np.array(list(derivatives.columns)), chances < _FALSE_ALARM / len(chances)
    # A jump biases the derivative by every input that moves it, though not all enough to show.
    doubtful = wrong.any() & ~wrong & ((chances < _SUSPECT) | (signals < _CONFIRMED**2))
    return Verdict(*(names[each].tolist() for each in (~wrong & ~doubtful, wrong, doubtful)))


def _ranks(table: Floats, weights: Floats) -> Floats:
    """Each column's quantiles under the input law, from -1 to 1."""
    order = np.argsort(table, axis=0, kind="stable")
    shares, ranks = weights[order] / weights.sum(), np.empty(table.shape)
    np.put_along_axis(ranks, order, 2 * np.cumsum(shares, axis=0) - shares - 1, axis=0)
    return ranks


def _loads(fit: Expansion, pairs: Floats, factors: Floats) -> Floats:
    """sum_i factors_i (v(x_i + step) - v(x_i)), for each column of factors and each term v."""
    loads = np.zeros((factors.shape[1], fit.space.size))
    for rows in row_blocks(len(pairs), fit.space.size):
        changes = fit.space.evaluate(pairs[rows, 1]) - fit.space.evaluate(pairs[rows, 0])
        loads += factors[rows].T @ changes
    return loads[:, fit.terms]


def _wald(statistic: Floats, covariance: Floats) -> float:
    std = np.sqrt(np.diag(covariance))
    correlation = covariance / std / std[:, None] + 1e-6 * np.eye(len(std))
    return float(statistic / std @ np.linalg.solve(correlation, statistic / std))


def _chance(statistic: Floats, covariance: Floats) -> float:
    """The p-value, by Bonferroni's bound on the two tests."""
    first = scipy.special.chdtrc(1, _wald(statistic[:1], covariance[:1, :1]))
    return 2 * min(first, scipy.special.chdtrc(len(statistic), _wald(statistic, covariance)))
