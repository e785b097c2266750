"""Tables of a continuous scipy law's quantiles, as far into each tail as they are sound."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.inputs.marginals import SCORES

_OUTWARD = SCORES[len(SCORES) // 2 :]
_SHALLOW = 7.5  # the normal score beyond which a quantile computed from 1 - p is noise
_STRIDE = 32
_GAVE_UP = (ValueError, RuntimeError, OverflowError)  # what scipy's root finders raise


def quantile_table(name: str, law: Any) -> tuple[Floats, Floats]:
    """A stretch of `SCORES`, and the quantiles of input `name` there."""
    classic = hasattr(law, "ppf")
    support = law.support()
    if classic:
        tails = _Tail(law.ppf, law.cdf, -1, support), _Tail(law.isf, law.sf, +1, support)
    else:
        tails = _Tail(law.icdf, law.cdf, -1, support), _Tail(law.iccdf, law.ccdf, +1, support)
    left, right = (t.refined() if _searches(law) else t.quantiles(_OUTWARD) for t in tails)
    if min(len(left), len(right)) <= np.searchsorted(_OUTWARD, 4.5):
        raise InputError(
            f"Input {name!r} has tails too heavy or too ill-defined for scipy to give their "
            "quantiles. Truncate the law, or make its logarithm the input."
        )
    scores = np.concatenate([-_OUTWARD[1 : len(left)][::-1], _OUTWARD[: len(right)]])
    return scores, np.maximum.accumulate(np.concatenate([left[:0:-1], right]))


def _searches(law: Any) -> bool:
    """Whether scipy finds each quantile by a root search of its own, which takes milliseconds."""
    family = type(getattr(law, "dist", None))
    return getattr(family, "_ppf", None) is scipy.stats.rv_continuous._ppf


@attrs.frozen
class _Tail:
    """One side of the median: the `quantile` of a tail's `probability`, and the side's `sign`."""

    quantile: Callable[..., Any]
    probability: Callable[..., Any]
    sign: int
    support: tuple[float, float]

    def quantiles(self, scores: Floats) -> Floats:
        """From the median outwards, cut before the first that cannot be right."""
        try:
            probe = self.sign * self._at(np.array([9.0, 11.0]))
            deep = probe[0] < probe[1] < np.inf
            values = self._at(scores if deep else scores[scores <= _SHALLOW])
        except _GAVE_UP:
            values = self._until_failure(scores[scores <= _SHALLOW])
        steps = self.sign * np.diff(values, prepend=values[0])
        sound = (np.abs(values) < 1e100) & (steps >= -1e-9 * np.abs(values))
        return values if sound.all() else values[: np.argmin(sound)]

    def refined(self) -> Floats:
        """The quantiles at every score, from a few of them and one probability for each other."""
        coarse = self.quantiles(_OUTWARD[::_STRIDE])
        if len(coarse) < 2:
            return coarse
        scores = _OUTWARD[: (len(coarse) - 1) * _STRIDE + 1]
        curve = scipy.interpolate.PchipInterpolator
        guesses = curve(scores[::_STRIDE], coarse)(scores)
        reached = -scipy.special.ndtri(self.probability(guesses))
        # A root search may stop short, at a quantile that is not the one asked for.
        reached = np.where(np.abs(reached - scores) < 0.5, reached, -np.inf)
        rising = reached > np.maximum.accumulate(np.concatenate([[-np.inf], reached[:-1]]))
        if rising.sum() < 2:
            return coarse[:1]
        scores = scores[scores <= reached.max()]
        return np.clip(curve(reached[rising], guesses[rising])(scores), *self.support)

    def _until_failure(self, scores: Floats) -> Floats:
        parts = [self._at(scores[:1])]
        for part in np.array_split(scores[1:], 32):
            try:
                parts.append(self._at(part))
            except _GAVE_UP:
                break
        return np.concatenate(parts)

    def _at(self, scores: Floats) -> Floats:
        values = np.asarray(self.quantile(scipy.special.ndtr(-scores)), dtype=float)
        return np.clip(values, *self.support)


def has_heavy_tail(scores: Floats, values: Floats, support: tuple[float, float]) -> bool:
    """Whether quantiles outgrow -log(probability), so that polynomials may not be complete."""
    for end, reach in zip(support, (scores[0], scores[-1]), strict=True):
        if np.isinf(end):
            depths = scipy.special.log_ndtr(-abs(reach)) * np.array([1, 2, 3]) / 3
            near, middle, far = np.interp(
                -np.sign(reach) * scipy.special.ndtri_exp(depths), scores, values
            )
            if abs(far - middle) > 1.1 * abs(middle - near):
                return True
    return False
