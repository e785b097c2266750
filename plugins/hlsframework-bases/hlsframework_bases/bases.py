"""The ``spline`` and ``fourier`` bases."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from hlsframework import InputError
from hlsframework.contracts import BasisContext, Inputs
from hlsframework_bases.families import Family, fourier_family, spline_family
from hlsframework_bases.space import Products

_FINEST = 128  # intervals, or waves, per input when the data choose the terms


def _between(low: int, high: int) -> Any:
    def check(_: object, field: Any, value: object) -> None:
        if not isinstance(value, Integral) or not low <= int(value) <= high:
            raise InputError(
                f"{field.name} must be a whole number from {low} to {high}, not {value!r}."
            )

    return check


def _kinks(given: Any) -> dict[str, list[float]]:
    try:
        return {name: [float(x) for x in np.ravel(at)] for name, at in dict(given).items()}
    except (TypeError, ValueError):
        raise InputError(f"Write kinks as {{input name: [positions]}}, not {given!r}.") from None


def _names(given: Any) -> tuple[str, ...] | None:
    return None if given is None else (given,) if isinstance(given, str) else tuple(given)


@attrs.frozen(kw_only=True)
class Spline:
    """B-splines with knots at each input's quantiles, for kinks and other local features.

    Parameters
    ----------
    degree : int
        Of the polynomial pieces, from 1 to 5.
    intervals : int, optional
        Pieces per input, of equal probability. If it is left out, the ``auto`` decoder chooses
        the knots from the data; any other decoder gets as many as suit the budget.
    kinks : mapping of input name to positions, optional
        Where the slope is known to jump.
    """

    degree: int = attrs.field(default=1, validator=_between(1, 5))
    intervals: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(_between(1, 512))
    )
    kinks: Mapping[str, list[float]] = attrs.field(factory=dict, converter=_kinks)

    restore = staticmethod(Products.restore)

    def build(self, context: BasisContext) -> Products:
        _check_inputs("spline", context.inputs, self.kinks)
        pairs = zip(context.inputs.names, context.inputs.marginals, strict=True)
        families = tuple(self._family(*pair) for pair in pairs)
        if self.intervals is None:
            return Products.affordable("spline", families, context.budget)
        return Products.tensor("spline", families)

    def _family(self, name: str, marginal: Any) -> Family:
        kinks = self.kinks.get(name, [])
        low, high = marginal.quantile(np.array([1e-4, 1 - 1e-4]))
        if not all(low < kink < high for kink in kinks):
            raise InputError(f"The kinks of {name!r} must lie between {low:.6g} and {high:.6g}.")
        return spline_family(marginal, self.degree, self.intervals or _FINEST, kinks)


@attrs.frozen(kw_only=True)
class Fourier:
    """Sines and cosines, for inputs whose range is one period.

    Parameters
    ----------
    harmonics : int, optional
        The highest frequency, in cycles per period. If it is left out, the ``auto`` decoder
        chooses the terms from the data; any other decoder gets as many as suit the budget.
    periodic : names of inputs, optional
        By default all are. The others get cubic splines, in `harmonics` pieces.
    """

    harmonics: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(_between(1, 256))
    )
    periodic: tuple[str, ...] | None = attrs.field(default=None, converter=_names)

    restore = staticmethod(Products.restore)

    def build(self, context: BasisContext) -> Products:
        _check_inputs("fourier", context.inputs, self.periodic or ())
        pairs = zip(context.inputs.names, context.inputs.marginals, strict=True)
        families = tuple(self._family(*pair) for pair in pairs)
        if self.harmonics is None:
            return Products.affordable("fourier", families, context.budget)
        return Products.tensor("fourier", families)

    def _family(self, name: str, marginal: Any) -> Family:
        if self.periodic is not None and name not in self.periodic:
            return spline_family(marginal, 3, self.harmonics or _FINEST, [])
        if not np.isfinite(marginal.support).all():
            raise InputError(
                f"Input {name!r} is unbounded, so it has no period. Give it bounds, or list the "
                "other inputs in the option 'periodic'."
            )
        return fourier_family(marginal, self.harmonics or _FINEST // 2)


def _check_inputs(basis: str, inputs: Inputs, named: Iterable[str]) -> None:
    if not inputs.independent:
        raise InputError(f"The {basis!r} basis needs independent inputs. Use 'polynomial'.")
    for name in named:
        if name not in inputs.names:
            raise InputError(f"{name!r} is not an input. Choose from: {', '.join(inputs.names)}.")
