"""The ``link`` family: E[y | x] = g(eta(x)), for a polynomial eta.

It is fitted by reweighted least squares, as a generalised linear model is. At the present eta the
working response eta + (y - g) / g' has the variance var(y) / g'^2. The ``auto`` decoder chooses
terms and a prior for those responses, and Gauss-Newton steps then settle eta under that prior.
The logarithm of y is never taken, so the target stays the mean.
"""

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError, suggest
from hlsframework.components.families.link_training import Target, linearised, settled
from hlsframework.components.families.polynomial import PolynomialFamily, auto_expansion
from hlsframework.contracts import Family, FamilyContext, GradedSpace, Predictor, RestoreContext
from hlsframework.contracts.gradients import among, standardised
from hlsframework.models.link import LINKS, Linked

_FEW_TERMS = 150  # on the folds: a link is of use only where it makes the mean simple
_MOST_TERMS, _RUNS_PER_TERM = 600, 100  # in the last fit, if there are the runs for so many
_MOST_POINTS = 20_000
_WIDEST_RESPONSE = 3.0  # the largest working standard deviation: g is not linear beyond it
_LEAST_START = 0.03  # of the average mean: the linear fit cannot be trusted nearer to a bound
_KNEE = 0.3  # the width of the softplus's bend, in standard deviations of the mean
_HEADROOM = 1.0  # how far eta may rise above its largest value at a point
_OVERSHOOT = 0.15  # the standard deviations by which a linear fit may ring past a true bound
_LEAST_RATIO = 3.0  # between a high mean and a low one, below which g is nearly linear


def _link(value: object) -> str | None:
    if value is not None and value not in tuple(LINKS):
        raise InputError(f"There is no link named {value!r}. {suggest(value, LINKS)}")
    return None if value is None else str(value)


@attrs.frozen(kw_only=True)
class LinkFamily:
    """A polynomial under a link, for growth (log), payoffs (softplus) and probabilities (logit).

    By default `link` is the one that predicts best, of those that the mean's range allows. The
    family stands aside for a mean that is negative, or that varies little beside its size.
    """

    link: str | None = attrs.field(default=None, converter=_link)
    needs_linear = False

    def prepare(self, context: FamilyContext) -> Family | None:
        if not isinstance(context.space, GradedSpace) or context.space.indices[0].any():
            return None
        linear, context = PolynomialFamily().fit(context), _thinned(context)
        fitted = linear.value(_places(context))
        names = self._suitable(fitted[: len(context.points)], context)
        starts = [self._start(name, fitted, context) for name in names]
        fits = [_reweighted(context, *start) for start in starts]
        return _Links(min(fits, key=lambda fit: fit[1])[0]) if fits else None

    def fit(self, context: FamilyContext) -> Predictor:
        return (self.prepare(context) or PolynomialFamily()).fit(context)

    @staticmethod
    def restore(context: RestoreContext) -> Predictor:
        return Linked.restore(context)

    def _suitable(self, fitted: Floats, context: FamilyContext) -> list[str]:
        low, high = np.quantile(
            fitted, [0.05, 0.95], weights=context.weights, method="inverted_cdf"
        )
        slack = _OVERSHOOT * _deviation(fitted, context)
        if low < -slack or slack == 0 or np.average(fitted, weights=context.weights) <= 0:
            return []
        if self.link:
            return [self.link]
        if context.means.min() >= 0 and context.means.max() <= 1:
            return ["logit", "softplus"]
        return ["log", "softplus"] if high > _LEAST_RATIO * low else []

    @staticmethod
    def _start(name: str, fitted: Floats, context: FamilyContext) -> tuple[str, float, Floats]:
        """The link, its scale, and eta, from the linear fit at the `_places`."""
        own = fitted[: len(context.points)]
        level = float(np.average(own, weights=context.weights))
        scale = {"log": level, "softplus": _KNEE * _deviation(own, context), "logit": 1.0}[name]
        means = np.maximum(fitted, _LEAST_START * level)
        if name == "logit":
            means = np.minimum(means, 1 - _LEAST_START * max(1 - level, _LEAST_START))
        return name, scale, LINKS[name].inverse(means / scale)


@attrs.frozen(eq=False)
class _Links:
    """Each fit is linearised about `start`, and chooses its own terms and prior."""

    start: Linked

    def fit(self, context: FamilyContext) -> Predictor:
        start, context = self.start, _thinned(context)
        eta = np.minimum(start.inner.value(_places(context)), start.ceiling)
        terms = min(context.counts.sum() // _RUNS_PER_TERM, len(eta))
        terms = np.clip(terms, _FEW_TERMS, _MOST_TERMS)
        terms = int(terms) if context.starts else _FEW_TERMS
        return _reweighted(context, start.link, start.scale, eta, terms)[0]


def _deviation(values: Floats, context: FamilyContext) -> float:
    return float(np.sqrt(np.cov(values, aweights=context.weights, ddof=0)))


def _thinned(context: FamilyContext) -> FamilyContext:
    count, gradients = len(context.points), context.gradients
    most = _MOST_POINTS * count // len(_places(context))
    if count <= most:
        return context
    rows = context.rng.choice(count, most, replace=False)
    context = attrs.evolve(context, gradients=among(gradients, rows, count))
    names = ("points", "weights", "counts", "means", "variances")
    return attrs.evolve(context, **{name: getattr(context, name)[rows] for name in names})


def _places(context: FamilyContext) -> Floats:
    """Where eta is needed: at the points, and then at those of any gradients."""
    return np.vstack([context.points, *(context.gradients.points if context.gradients else ())])


def _reweighted(
    context: FamilyContext, name: str, scale: float, eta: Floats, terms: int = _FEW_TERMS
) -> tuple[Linked, float]:
    """The fit that starts from `eta` at the `_places`, and its leave-one-out loss."""
    link, means, variances = LINKS[name], context.means / scale, context.variances / scale**2
    gradients, count = context.gradients and standardised(context.gradients, 0, scale), len(means)
    working = attrs.evolve(
        context, gradients=gradients and linearised(gradients, link, eta[count:])
    )
    eta = eta[:count]
    misses = means - link.mean(eta)
    least = np.maximum(np.sqrt(variances), np.abs(misses) / 3) / _WIDEST_RESPONSE
    slopes = np.maximum(link.slope(eta), least + 1e-12)
    inner = auto_expansion(working, eta + misses / slopes, variances / slopes**2, max_terms=terms)
    target = Target(link, means, inner.fit_weights / slopes**2, gradients)
    inner, eta, held_out = settled(
        inner, _places(context), target, float(eta.max()) + 3 * _HEADROOM
    )
    loss = context.weights / (variances + np.median(variances) + 1e-300) @ held_out[:count] ** 2
    if gradients:  # in the same units, where each noisy row counts about 1 / 2
        loss += (
            np.sum(
                held_out[count:] ** 2 / (gradients.variances + gradients.variances.mean()).ravel()
            )
            / 2
        )
    return Linked(link=name, inner=inner, scale=scale, ceiling=eta.max() + _HEADROOM), float(loss)
