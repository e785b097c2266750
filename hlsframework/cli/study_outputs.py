"""A study's outputs in TOML, and their columns in a table."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hlsframework._errors import InputError
from hlsframework.cli.study_inputs import check_keys
from hlsframework.models.named import place_names
from hlsframework.runs.outputs import MAX_CURVE, Declared, Output, declared_outputs


def read_outputs(given: Any, settings: Collection[str]) -> Declared:
    """From the table ``[outputs]``. `settings` are the keys that belong above it."""
    if not isinstance(given, Mapping):
        raise InputError("outputs must be a table. Write [outputs], and then p = { lower = 0 }.")
    for name in given:
        if name in settings and not isinstance(given[name], Mapping | bool):
            raise InputError(f"{name} stands under [outputs]. Move it above the first [table].")
    return declared_outputs({name: _output(name, given[name]) for name in given})


def headers(name: str, output: Output | None) -> list[str]:
    """An output's columns. Those of a curve name their place, as in ``infected[0.5]``."""
    return [name] if output is None or output.grid is None else place_names(name, output.grid)


def _output(name: str, given: Any) -> Output | None:
    if isinstance(given, bool):
        return Output() if given else None
    if not isinstance(given, Mapping):
        raise InputError(
            f"The output {name!r} must be a table, such as {{ lower = 0 }} or {{}}, or false to "
            "leave it out."
        )
    check_keys(given, ["lower", "upper", "optional", "grid"], f"The output {name!r}")
    try:
        return Output(**{**given, "grid": _grid(given.get("grid"))})
    except InputError as error:
        raise InputError(f"The output {name!r}: {error}") from None


def _grid(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    check_keys(given, ["start", "stop", "count"], "Its grid")
    start, stop, count = map(given.get, ("start", "stop", "count"))
    are_numbers = isinstance(start, int | float) and isinstance(stop, int | float)
    if not (are_numbers and isinstance(count, int) and 2 <= count <= MAX_CURVE):
        raise InputError(
            f"Write grid = {{ start = 0, stop = 10, count = 21 }}, with a count of 2 to "
            f"{MAX_CURVE:,}, or list its values."
        )
    with np.errstate(all="ignore"):
        return np.linspace(given["start"], given["stop"], count)
