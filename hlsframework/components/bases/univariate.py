"""The orthonormal polynomials of one input."""

from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, State, row_blocks
from hlsframework.components.bases import recurrences
from hlsframework.inputs.codec import require, saved_array
from hlsframework.inputs.marginals import Categorical, Continuous, Discrete, Marginal, Uniform

MAX_DEGREE = 256


@attrs.frozen(eq=False)
class Univariate:
    """Polynomials in a variable t, orthonormal under the law of an input x.

    With s = (x - shift) / scale, `transform` makes t = s (``"none"``), t = log(s) (``"log"``) or
    t the normal score of x (``"score"``). The last two serve laws with tails so heavy that
    polynomials in x itself do not span the square-integrable functions, and laws that spread
    over orders of magnitude.

    K categories each have a score too. The polynomials of degrees 1 to K - 1 in it are orthonormal
    contrasts between the categories, none of which is rougher than another.
    """

    marginal: Any
    centres: Floats
    norms: Floats
    shift: float = 0.0
    scale: float = 1.0
    transform: str = "none"

    @property
    def max_degree(self) -> int:
        return len(self.centres) - 1

    def table(self, x: Floats, degree: int, order: int = 0) -> Floats:
        """Derivative `order` (0, 1 or 2) in x of degrees 0 to `degree`, (degree + 1, len(x))."""
        p = recurrences.evaluate(self.centres, self.norms, self._variable(x, 0), degree, order)
        if order == 0:
            return p[0]
        slope = self._variable(x, 1)
        return p[1] * slope if order == 1 else p[2] * slope**2 + p[1] * self._variable(x, 2)

    def state(self) -> State:
        return {
            "centres": self.centres,
            "norms": self.norms,
            "shift": self.shift,
            "scale": self.scale,
            "transform": self.transform,
        }

    @classmethod
    def restore(cls, state: State, marginal: Marginal) -> "Univariate":
        centres, transform = saved_array(state, "centres", (None,)), state["transform"]
        norms = saved_array(state, "norms", centres.shape)
        shift, scale = (float(saved_array(state, key, ())) for key in ("shift", "scale"))
        require(scale > 0 and norms.min() > 0, "a polynomial's norm or scale is not positive")
        scored = transform == "score" and isinstance(marginal, Continuous | Categorical)
        require(scored or transform in ("none", "log"), f"an input's transform is {transform!r}")
        return cls(marginal, centres, norms, shift, scale, transform)

    def _variable(self, x: Floats, order: int) -> Any:
        """t, or its derivative of that `order`."""
        if self.transform == "score":
            curve = self.marginal.score_curve
            return curve(np.clip(x, curve.x[0], curve.x[-1]), order)
        s = (x - self.shift) / self.scale
        if self.transform == "none":
            return (s, 1 / self.scale, 0.0)[order]
        s = np.maximum(s, 1e-100)
        return np.log(s) if order == 0 else -((-1 / (s * self.scale)) ** order)


def univariate_polynomials(marginal: Marginal) -> Univariate:
    """The family of `marginal`, up to the highest degree that is orthonormal in floating point."""
    if isinstance(marginal, Uniform):
        half = (marginal.high - marginal.low) / 2
        return Univariate(
            marginal, *recurrences.jacobi(MAX_DEGREE, 1, 1), marginal.low + half, half
        )
    if isinstance(marginal, Categorical) and len(marginal.labels) > 1:
        scores = marginal.score_curve(marginal.atoms)
        recurrence = recurrences.stieltjes(len(scores) - 1, scores, marginal.probabilities)
        return _trimmed(Univariate(marginal, *recurrence, transform="score"))
    if isinstance(marginal, Discrete) or marginal.family == "light":
        return _trimmed(_computed(marginal))
    return _classical(marginal)


def _classical(marginal: Continuous) -> Univariate:
    centres, norms = recurrences.hermite(MAX_DEGREE)
    if marginal.family == "heavy":
        return Univariate(marginal, centres, norms, transform="score")
    *shapes, shift, scale = marginal.parameters
    if marginal.family == "normal":
        return Univariate(marginal, centres, norms, shift, scale)
    if marginal.family == "lognormal":
        norms[1:] *= shapes[0]
        return Univariate(marginal, centres, norms, shift, scale, "log")
    if marginal.family == "loguniform":
        low, high = np.log(shapes)
        centres, norms = recurrences.jacobi(MAX_DEGREE, 1, 1)
        norms[1:] *= (high - low) / 2
        return Univariate(marginal, centres, norms, shift, scale * np.exp((low + high) / 2), "log")
    if marginal.family == "gamma":
        # Beyond this degree, the polynomials live where the density underflows.
        return Univariate(marginal, *recurrences.laguerre(128, *shapes), shift, scale)
    return Univariate(
        marginal, *recurrences.jacobi(MAX_DEGREE, *shapes), shift + scale / 2, scale / 2
    )


def _computed(marginal: Marginal) -> Univariate:
    nodes, weights = marginal.quadrature()
    mean = float(weights @ nodes)
    spread = float(np.sqrt(weights @ (nodes - mean) ** 2)) or 1.0
    degree = min(128, len(np.unique(nodes)) - 1)
    recurrence = recurrences.stieltjes(degree, (nodes - mean) / spread, weights)
    return Univariate(marginal, *recurrence, mean, spread)


def _trimmed(family: Univariate) -> Univariate:
    nodes, weights = family.marginal.quadrature()
    error = -np.eye(family.max_degree + 1)
    with np.errstate(all="ignore"):
        for rows in row_blocks(len(nodes), len(error)):
            values = family.table(nodes[rows], family.max_degree) * np.sqrt(weights[rows])
            error += values @ values.T
    sound = (np.abs(np.tril(error)) < 1e-8).all(axis=1)
    count = len(error) if sound.all() else int(np.argmin(sound))
    return attrs.evolve(family, centres=family.centres[:count], norms=family.norms[:count])
