"""Functions given as objects or, in a study file, by name."""

import pkgutil
from collections.abc import Callable
from typing import Any

from hlsframework._errors import InputError


def as_function(given: Any) -> Callable[..., Any]:
    """`given` itself, or the function that ``"module:name"`` stands for."""
    if isinstance(given, str):
        try:
            given = pkgutil.resolve_name(given)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(
                f"Cannot import the function {given!r}: {error}. Write it as 'module:function'."
            ) from error
    if not callable(given):
        raise InputError(f"The simulator must be a function, not {given!r}.")
    return given
