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

from hlsframework._arrays import Bools, Floats
from hlsframework.inputs.choice import Choice, Label, positions_among

SCORES = 4 * np.sinh(np.linspace(-1, 1, 4097) * np.arcsinh(37 / 4))
"""Normal scores at which laws are tabulated: dense in the bulk, and out to 1e-300 in the tails."""

# A value that lies outside a law by rounding alone counts as inside, if it is also close on the
# law's own scale, so that a narrow law far from zero is not widened.
_ROUNDING = 5e-6  # of the value: six significant digits, as in float32 and printf's %g
_NEGLIGIBLE = 1e-4  # of the law's spread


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
    discrete = integer = categorical = False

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
        return _within(values, self.support, self.high - self.low)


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
    discrete = integer = categorical = False

    def quantile(self, unit: Floats) -> Floats:
        return self.from_score(scipy.special.ndtri(np.clip(unit, 2.0**-53, 1 - 2.0**-53)))

    def from_score(self, scores: Floats) -> Floats:
        inside = np.clip(scores, self.scores[0], self.scores[-1])
        return np.clip(self._from_score(inside), *self.support)

    def quadrature(self) -> tuple[Floats, Floats]:
        return self.values, score_weights(self.scores)

    def contains(self, values: Floats) -> Bools:
        # A lognormal is fitted in the logarithm of the distance from its end, so nothing is near.
        lower, upper = np.interp([-1, 1], self.scores, self.values)
        return _within(values, self.support, 0.0 if self.family == "lognormal" else upper - lower)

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
    categorical = False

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
        gap = 0.0 if self.integer else np.diff(self.atoms).min(initial=np.inf)
        slack = np.maximum(1e-12 * np.abs(neighbours), _slack(neighbours, gap))
        return np.asarray((np.abs(neighbours - values) <= slack).any(axis=0))


@attrs.frozen(eq=False)
class Categorical(Discrete):
    """A law on `labels` that have no order. Points hold their positions, which are the `atoms`."""

    labels: tuple[Label, ...]
    categorical = True

    @classmethod
    def of(cls, choice: Choice) -> "Categorical":
        count = len(choice.labels)
        chances = np.array(choice.probabilities or np.ones(count))
        return cls(np.arange(float(count)), chances / chances.sum(), True, choice.labels)

    def positions(self, values: Any, name: str) -> Floats:
        """The position of each label in `values`, and NaN for an empty cell.

        A label is also known as a table spells it: ``"TRUE"`` for True, or ``"3.0"`` for 3. Any
        other value is an `InputError` that names the input, `name`, and lists its labels.
        """
        return positions_among(self.labels, values, name)

    def label(self, position: float) -> Label:
        return self.labels[round(position)]

    @cached_property
    def score_curve(self) -> Any:
        """A number for each position, in which polynomials serve as the categories' contrasts.

        Any K distinct numbers give the same functions by degree K - 1. Chebyshev points keep the
        recurrence stable, and are dealt out by label so that the order of the list has no effect.
        """
        ranks = np.argsort(np.argsort([str(label) for label in self.labels], kind="stable"))
        nodes = -np.cos(np.pi * (ranks + 0.5) / len(ranks))
        return scipy.interpolate.PchipInterpolator(self.atoms, nodes)


Marginal: TypeAlias = Uniform | Continuous | Discrete


def is_constant(marginal: Marginal) -> bool:
    return marginal.support[0] == marginal.support[1]


def _slack(values: Any, spread: float) -> Any:
    return np.minimum(_ROUNDING * np.abs(values), _NEGLIGIBLE * spread)


def _within(values: Floats, support: tuple[float, float], spread: float) -> Bools:
    low, high = support
    arithmetic = 1e-12 * (high - low) if np.isfinite(high - low) else 0.0
    below, above = np.maximum(arithmetic, _slack(support, spread))
    return (values >= low - below) & (values <= high + above)
