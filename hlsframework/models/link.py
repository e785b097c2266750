"""A predictor under an inverse link, which keeps it positive or between 0 and 1."""

from collections.abc import Callable

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, State
from hlsframework.contracts import Predictor, RestoreContext
from hlsframework.models.saved import restored

_LEAST_STEP = 1e-5  # of a secant, below which rounding would spoil it


@attrs.frozen
class Link:
    """The `mean` g(eta) as a function of the linear predictor, its `slope`, and its `inverse`."""

    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]


def _expit(eta: Floats) -> Floats:
    return scipy.special.expit(eta)


LINKS = {
    "log": Link(np.exp, np.exp, np.log),
    "softplus": Link(lambda eta: np.logaddexp(0, eta), _expit, lambda y: y + np.log(-np.expm1(-y))),
    "logit": Link(_expit, lambda eta: _expit(eta) * _expit(-eta), lambda y: np.log(y / (1 - y))),
}


@attrs.frozen(kw_only=True, eq=False)
class Linked:
    """The predictor `scale` g(min(eta, `ceiling`)), for the predictor eta that is `inner`.

    The ceiling lies above all that the runs showed. It stops a polynomial's tail from being
    exponentiated.
    """

    link: str
    inner: Predictor
    scale: float
    ceiling: float

    def value(self, points: Floats) -> Floats:
        return self.scale * LINKS[self.link].mean(self._eta(points))

    def gradient(self, points: Floats) -> Floats:
        eta = self._eta(points)
        slope = self.scale * LINKS[self.link].slope(eta) * (eta < self.ceiling)
        return slope[:, None] * self.inner.gradient(points)

    def variance(self, points: Floats) -> Floats:
        inner = self.inner.variance(points)
        return self._secant(points, inner) ** 2 * inner

    def draws(self, count: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        inner = self.inner.draws(count, rng)
        return lambda x: self._secant(x, self.inner.variance(x))[:, None] * inner(x)

    def state(self) -> State:
        return {
            "family": "link",
            "link": self.link,
            "inner": self.inner.state(),
            "scale": self.scale,
            "ceiling": self.ceiling,
        }

    @classmethod
    def restore(cls, context: RestoreContext) -> "Linked":
        state = context.state
        inner = restored("family", state["inner"], context)
        return cls(link=state["link"], inner=inner, scale=state["scale"], ceiling=state["ceiling"])

    def _eta(self, points: Floats) -> Floats:
        return np.minimum(self.inner.value(points), self.ceiling)

    def _secant(self, points: Floats, variance: Floats) -> Floats:
        """The slope of g over one standard error either way: the tangent is too flat near 0."""
        eta, step, g = self._eta(points), np.sqrt(variance) + _LEAST_STEP, LINKS[self.link].mean
        return (
            self.scale * (g(np.minimum(eta + step, self.ceiling + 1)) - g(eta - step)) / (2 * step)
        )
