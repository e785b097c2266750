"""The inputs' names."""

from typing import Any

from hlsframework._errors import InputError

MAX_INPUTS = 500


def checked_names(names: Any, dimension: int) -> tuple[str, ...]:
    """One distinct name per input: those given, or x1, x2, ..."""
    if dimension > MAX_INPUTS:
        raise InputError(f"There are {dimension:,} inputs, and the limit is {MAX_INPUTS}.")
    if names is None:
        return tuple(f"x{number + 1}" for number in range(dimension))
    names = tuple(names) if hasattr(names, "__iter__") and not isinstance(names, str) else (names,)
    for name in names:
        if not isinstance(name, str) or not name:
            raise InputError(f"An input's name must be a string that is not empty, not {name!r}.")
    if not len(set(names)) == len(names) == dimension:
        raise InputError(f"Give {dimension} distinct names, one for each input, not {names!r}.")
    return tuple(map(str, names))
