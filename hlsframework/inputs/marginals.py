"""The law of one input, as plain data.

No scipy object is kept. A table of quantiles pickles and saves faithfully for every law, which
scipy's own objects do not: a copied ``scipy.stats.Normal(mu=10)`` is centred on 0.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, State

SCORES = 4 * np.sinh(np.linspace(-1, 1, 4097) * np.arcsinh(37 / 4))
"""Normal scores at which laws are tabulated: dense in the bulk, and out to 1e-300 in the tails."""


def score_weights(scores: Floats) -> Floats:
    """Trapezoid weights of the standard normal law on a stretch of `SCORES`."""
    weights = np.exp(-(scores**2) / 2) * np.hypot(4, scores)
    return weights / weights.sum()


def _floats(numbers: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, numbers))


def _pair(numbers: Iterable[float]) -> tuple[float, float]:
    low, high = _floats(numbers)
    return low, high


@attrs.frozen
class Uniform:
    """The uniform law between two bounds."""

    low: float
    high: float
    discrete = integer = False

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def scores(self) -> Floats:
        return SCORES

    def quantile(self, unit: Floats) -> Floats:
        return np.clip(self.low + (self.high - self.low) * unit, self.low, self.high)

    def from_score(self, scores: Floats) -> Floats:
        return self.quantile(scipy.special.ndtr(scores))

    def quadrature(self) -> tuple[Floats, Floats]:
        return self.from_score(SCORES), score_weights(SCORES)

    def contains(self, values: Floats) -> Bools:
        return _within(values, self.support)


@attrs.frozen(eq=False)
class Continuous:
    """A continuous law, by its quantiles `values` at the normal scores `scores`.

    `family` is ``"normal"``, ``"lognormal"``, ``"loguniform"``, ``"beta"`` or ``"gamma"`` for a
    classical law, with its shapes, location and scale in `parameters`. Any other law is
    ``"heavy"`` if a tail is heavier than exponential, else ``"light"``.
    """

    scores: Floats = attrs.field(repr=False)
    values: Floats = attrs.field(repr=False)
    support: tuple[float, float] = attrs.field(converter=_pair)
    family: str
    parameters: tuple[float, ...] = attrs.field(default=(), converter=_floats)
    discrete = integer = False

    def quantile(self, unit: Floats) -> Floats:
        return self.from_score(scipy.special.ndtri(np.clip(unit, 2.0**-53, 1 - 2.0**-53)))

    def from_score(self, scores: Floats) -> Floats:
        inside = np.clip(scores, self.scores[0], self.scores[-1])
        return np.clip(self._from_score(inside), *self.support)

    def quadrature(self) -> tuple[Floats, Floats]:
        return self.values, score_weights(self.scores)

    def contains(self, values: Floats) -> Bools:
        return _within(values, self.support)

    @cached_property
    def score_curve(self) -> Any:
        """The normal score as a piecewise cubic (``scipy.interpolate.PPoly``) in the input."""
        # Next to a finite end of the support, quantiles crowd closer than a cubic can be solved.
        spread = np.ptp(self.quantile(np.array([0.25, 0.75])))
        apart = np.diff(self.values, prepend=-np.inf) > 1e-40 * spread
        return scipy.interpolate.PchipInterpolator(self.values[apart], self.scores[apart])

    @cached_property
    def _from_score(self) -> Any:
        with np.errstate(over="ignore", divide="ignore"):
            return scipy.interpolate.PchipInterpolator(self.scores, self.values)


@attrs.frozen(eq=False)
class Discrete:
    """A law on finitely many increasing `atoms`. A constant has one atom."""

    atoms: Floats
    probabilities: Floats
    integer: bool
    discrete = True

    @property
    def support(self) -> tuple[float, float]:
        return float(self.atoms[0]), float(self.atoms[-1])

    def quantile(self, unit: Floats) -> Floats:
        position = np.searchsorted(np.cumsum(self.probabilities), unit, side="right")
        return self.atoms[np.minimum(position, len(self.atoms) - 1)]

    def quadrature(self) -> tuple[Floats, Floats]:
        return self.atoms, self.probabilities

    def contains(self, values: Floats) -> Bools:
        above = np.minimum(np.searchsorted(self.atoms, values), len(self.atoms) - 1)
        neighbours = self.atoms[[np.maximum(above - 1, 0), above]]
        at_lower, at_upper = np.isclose(neighbours, values, rtol=1e-12, atol=0)
        return at_lower | at_upper


Marginal: TypeAlias = Uniform | Continuous | Discrete
_KINDS: dict[str, Any] = {"uniform": Uniform, "continuous": Continuous, "discrete": Discrete}


def is_constant(marginal: Marginal) -> bool:
    return marginal.support[0] == marginal.support[1]


def marginal_state(marginal: Marginal) -> State:
    kind = next(name for name, cls in _KINDS.items() if isinstance(marginal, cls))
    fields = attrs.asdict(marginal, recurse=False)
    # Arrays, unlike JSON lists, can hold the infinite end of a support.
    return {"kind": kind} | {
        key: np.array(value, dtype=float) if isinstance(value, tuple) else value
        for key, value in fields.items()
    }


def restore_marginal(state: State) -> Marginal:
    return _KINDS[state["kind"]](**{key: value for key, value in state.items() if key != "kind"})


def _within(values: Floats, support: tuple[float, float]) -> Bools:
    low, high = support
    slack = 1e-12 * (high - low) if np.isfinite(high - low) else 0.0
    return (values >= low - slack) & (values <= high + slack)
