"""Distributions of chaospy, OpenTURNS and others, through their quantile functions.

Each is known by its methods, so that none of these libraries is imported.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework._errors import InputError

_LEAST_TAIL = 1e-10  # beyond this probability chaospy clips its quantiles, and 1 - p loses digits
# From one span of tail probabilities to the other, a normal law's quantiles still move 0.6 times as
# far. Those of a law that slow down to a quarter are taken to be closing in on an end.
_NEAR_SPAN, _FAR_SPAN, _CLOSING_IN = np.array([1e-2, 1e-5]), np.array([1e-7, 1e-10]), 0.25


@attrs.frozen
class _ByQuantiles:
    """What `quantile_table` needs of a scipy law, from a `quantile` function of flat arrays."""

    quantile: Callable[[Floats], Any]
    cdf = sf = None  # which it needs only of laws that have no quantile function of their own

    def ppf(self, p: Any) -> Floats:
        return self._at(p, p)

    def isf(self, p: Any) -> Floats:
        return self._at(1 - np.asarray(p), p)

    def support(self) -> tuple[float, float]:
        """These libraries give an unbounded law finite ends, so the tails themselves decide."""
        ends = np.ravel(self.quantile(np.array([0.0, 1.0]))).astype(float)
        for side, tail in enumerate((self.ppf, self.isf)):
            closing = np.ptp(tail(_FAR_SPAN)) <= _CLOSING_IN * np.ptp(tail(_NEAR_SPAN))
            ends[side] = ends[side] if closing else (-np.inf, np.inf)[side]
        return ends[0], ends[1]

    def _at(self, levels: Any, tail: Any) -> Floats:
        sound, values = np.asarray(tail) >= _LEAST_TAIL, np.full(np.shape(tail), np.nan)
        if sound.any():
            values[sound] = np.ravel(self.quantile(np.asarray(levels)[sound]))
        return values


def is_foreign(law: Any) -> bool:
    bare = hasattr(law, "ppf") and not hasattr(law, "support")
    return not isinstance(law, type) and (bare or _is_openturns(law))


def as_scipy_like(name: str, law: Any, max_atoms: int) -> Any:
    """The foreign `law` of input `name`, with the methods of a scipy one."""
    if (dimension := _dimension(law)) != 1:
        raise InputError(
            f"Input {name!r} is a law of {dimension} variables. Give each input its own law, or "
            "give this one as all of the inputs."
        )
    if _is_openturns(law):
        if not law.isDiscrete():
            return _ByQuantiles(lambda p: np.array(law.computeQuantile(p.tolist())))
        atoms = np.array(law.getSupport())
        return _listed(atoms.ravel(), np.ravel(law.computePDF(atoms)))
    if not getattr(law, "interpret_as_integer", False):
        return _ByQuantiles(law.ppf)
    low, high = np.ceil(law.lower[0]), np.floor(law.upper[0])  # chaospy widens them by a half
    atoms = np.arange(low, min(high, low + max_atoms) + 1)  # one too many is enough to be refused
    return _listed(atoms, np.diff(np.ravel(law.cdf(atoms)), prepend=0))


def margins_by_name(law: Any) -> dict[str, Any]:
    """The variables of a foreign `law` that stands for all inputs, if they are independent."""
    count, openturns = _dimension(law), _is_openturns(law)
    if not law.hasIndependentCopula() if openturns else getattr(law, "stochastic_dependent", False):
        draws = "law.getSample(50_000)" if openturns else "law.sample(50_000).T"
        raise InputError(
            "The variables of this law depend on each other. Give draws from it, as "
            f"SampledInputs({draws})."
        )
    names = list(law.getDescription()) if openturns else []
    if len(set(filter(None, names))) < count:
        names = [f"x{number + 1}" for number in range(count)]
    if count == 1:
        return {names[0]: law}
    return {name: law.getMarginal(k) if openturns else law[k] for k, name in enumerate(names)}


def _is_openturns(law: Any) -> bool:
    return hasattr(law, "computeQuantile") and hasattr(law, "isDiscrete")


def _dimension(law: Any) -> int:
    return law.getDimension() if _is_openturns(law) else len(law) if hasattr(law, "__len__") else 1


def _listed(atoms: Floats, probabilities: Floats) -> Any:
    return scipy.stats.rv_discrete(values=(atoms, probabilities / probabilities.sum()))
