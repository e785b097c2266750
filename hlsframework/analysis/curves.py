"""The analysis of variance of a curve, at each place on its grid and overall.

Each part of the variance is a quadratic form of the function. Its K x K matrix M between the
components is integrated once. The part at a place is then u'Mu, for the shapes u there, and its
mean over the grid is the trace of M, as the shapes are orthonormal.
"""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework.analysis.anova import Anova, independent_pair
from hlsframework.contracts import Inputs
from hlsframework.models.readout import Readout
from hlsframework.models.record import FittedModel

_REPLICATES, _POINTS = 8, 2**10  # independent scramblings, whose scatter gives their error
_ERROR_DRAWS, _ERROR_POINTS = 64, 2**9


@attrs.frozen(kw_only=True, eq=False)
class CurveAnova:
    """The components' `means`, (K,), and the `forms`, (parts, K, K), in the order of an `Anova`.

    The errors of each have a further, first axis, over which their squares add up to a variance.
    """

    readout: Readout
    means: Floats
    forms: Floats
    mean_errors: Floats
    form_errors: Floats

    @classmethod
    def of(cls, components: FittedModel, readout: Readout, groups: Bools) -> "CurveAnova":
        rng, inputs = np.random.default_rng(0), components.inputs
        draws = [each.predictor.draws(_ERROR_DRAWS, rng) for each in components.outputs]

        def alone(points: Floats) -> Floats:
            return components.value(points)[None]

        def with_errors(points: Floats) -> Floats:
            errors = np.stack([each(points).T for each in draws], axis=-1)
            return alone(points) + np.pad(errors, ((1, 0), (0, 0), (0, 0)))

        fine = [_integrals(alone, inputs, groups, _POINTS, rng) for _ in range(_REPLICATES)]
        means, forms = map(np.concatenate, zip(*fine, strict=True))
        drawn_means, drawn_forms = _integrals(with_errors, inputs, groups, _ERROR_POINTS, rng)
        return cls(
            readout=readout,
            means=means.mean(axis=0),
            forms=forms.mean(axis=0),
            mean_errors=_errors(means, drawn_means),
            form_errors=_errors(forms, drawn_forms),
        )

    def along(self) -> list[Anova]:
        """The truncation counts wholly in the error of the mean, which errs on the safe side."""
        curve, shapes = self.readout, self.readout.shapes

        def placed(forms: Floats) -> Floats:
            return np.sum(forms @ shapes * shapes, axis=-2).T

        return list(
            map(
                _anova,
                curve.centre + self.means @ shapes,
                np.sum((self.mean_errors @ shapes) ** 2, axis=0) + curve.truncation,
                placed(self.forms),
                np.stack([placed(each) for each in self.form_errors], axis=1),
            )
        )

    def overall(self) -> Anova:
        """Of the variance's mean over the grid. In place of a mean it has the curve's size."""
        size = np.sqrt(np.mean(self.readout.centre**2))
        parts, errors = (np.einsum("...kk->...", each) for each in (self.forms, self.form_errors))
        return _anova(size, 0.0, parts, errors)


def _errors(replicates: Floats, drawn: Floats) -> Floats:
    scatter = (replicates - replicates.mean(axis=0)) / np.sqrt(_REPLICATES * (_REPLICATES - 1))
    return np.concatenate([scatter, (drawn[1:] - drawn[0]) / np.sqrt(_ERROR_DRAWS)])


def _anova(mean: float, mean_error: float, parts: Floats, errors: Floats) -> Anova:
    none = np.broadcast_to(0.0, (len(parts), len(parts)))
    return Anova(
        mean=mean,
        mean_error=mean_error,
        mean_integration=0.0,
        plain=parts,
        trace=none[0],
        linear=errors.T @ errors,
        quadratic=none,
        integration=none,
        shrunk=True,
    )


def _integrals(
    functions: Callable[[Floats], Floats],
    inputs: Inputs,
    groups: Bools,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The means and the forms of `functions`, which give (n, k, K), by pick and freeze."""
    if len(groups):
        base, other = independent_pair(inputs, count, rng)
        weights, shared = np.full(count, 1 / count), functions(other)
        shared = shared - shared.mean(axis=1, keepdims=True)
    else:
        base, weights = inputs.quadrature(4 * count, rng, tails=True)

    def form(left: Floats, right: Floats) -> Floats:
        return np.swapaxes(left, 1, 2) * weights @ right

    values = functions(base)
    means = weights @ values
    first, total, centred = [], [], values - means[:, None]
    for group in groups:
        change = functions(np.where(group, other, base)) - values
        first.append(form(shared, change))
        total.append(form(change, change) / 2)
    return means, np.stack([form(centred, centred), *first, *total], axis=1)
