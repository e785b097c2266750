"""Options that several oracles share, checked when the oracle is built."""

import math
from numbers import Real
from typing import Any

import attrs

from hlsframework._arrays import whole_number
from hlsframework._errors import InputError
from hlsframework.contracts import Batch

WHOLE_NUMBERS = (
    "An input given as (low, high) takes any value between them: if the simulator needs a whole "
    "number, write range(low, high + 1)."
)


def _seconds(value: Any) -> float | None:
    if value is None or value == math.inf:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1e9:
        raise InputError(f"timeout must be a number of seconds above 0, or None, not {value!r}.")
    return float(value)


def timeout_option(default: float | None = None) -> Any:
    return attrs.field(default=default, kw_only=True, converter=_seconds)


def count_option(name: str, *, default: int | None, minimum: int) -> Any:
    """A whole number, which may be None only if that is its default."""

    def convert(value: Any) -> int | None:
        return None if value is default is None else whole_number(value, name, minimum=minimum)

    return attrs.field(default=default, kw_only=True, converter=convert)


def _gradients(given: Any) -> bool | tuple[str, ...]:
    if isinstance(given, bool):
        return given
    names = [given] if isinstance(given, str) else given
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if not is_list or len(set(names)) < len(names):
        raise InputError(
            f"gradients must be True, False or a list of distinct input names, not {given!r}."
        )
    return tuple(names) or False


def gradients_option() -> Any:
    return attrs.field(default=False, kw_only=True, converter=_gradients)


def later_options(**defaults: Any) -> Any:
    """A ``__getattr__`` that gives the options which the first release's pickles lack."""

    def lookup(self: Any, name: str) -> Any:
        if name in defaults:
            return defaults[name]
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    return lookup


def texts(given: Any) -> tuple[str, ...]:
    """A list of names, or a single one."""
    return tuple(map(str, given)) if isinstance(given, list | tuple) else (str(given),)


def check_seed_is_free(batch: Batch, name: str | None = "seed") -> None:
    if name in batch.names:
        raise InputError(f"An input is named {name!r}, as the run's own seed is. Rename it.")
