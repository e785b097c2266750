"""Named outputs: from the dicts and data frames that simulators return to an `Outcome`.

Nothing here shares memory with what it was given, as a simulator may refill its own arrays.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts.batch import failure
from hlsframework.contracts.outcomes import joined
from hlsframework.contracts.values import Outcome
from hlsframework.inputs.choice import is_missing


def of_one_run(returned: Any) -> Outcome | None:
    """The outcome of one run that returned a dict, Series or data frame; else None."""
    if (entries := entries_of(returned)) is None:
        return None
    return _read(entries, _run_column, 1)


def of_batch(returned: Any, count: int) -> Any:
    """What a function returned for `count` runs: an `Outcome` if it names them, else as it is."""
    if isinstance(returned, list | tuple) and (runs := _named_runs(returned)):
        return joined(runs)
    if _is_series_of_numbers(returned) or (entries := entries_of(returned)) is None:
        return returned
    return _read(entries, partial(batch_column, count=count), count)


def of_columns(columns: Sequence[tuple[str, Floats]]) -> Outcome:
    """From each output's name and values, (k, 1), or (k, length) for a curve."""
    distinct = {name for name, _ in columns}
    if not columns or len(distinct) < len(columns) or "" in distinct:
        raise InputError(
            f"The simulator's outputs are named {[name for name, _ in columns]}. Return at least "
            "one, and give each a name of its own."
        )
    names = [name for name, values in columns for _ in range(values.shape[1])]
    return Outcome(np.hstack([values for _, values in columns]), names=names)


def real_array(value: Any, what: str) -> Floats:
    """A copy in floats, with NaN for None and for masked or missing entries."""
    try:
        array = np.asanyarray(value)
        if array.dtype == object:
            cells = [np.nan if is_missing(cell) else cell for cell in array.flat]
            array = np.array(cells).reshape(array.shape)
        if array.dtype.kind not in "biufO":
            raise TypeError
        return np.array(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError):
        raise InputError(
            f"{what} is {value!r:.80}. Return real numbers only, with None or NaN for none."
        ) from None


def _read(
    entries: list[tuple[str, Any]], read: Callable[[str, Any], Floats], count: int
) -> Outcome:
    """An entry that is not numbers is noted, as only the study knows whether it is wanted."""
    columns, unread = [], {}
    for name, value in entries:
        try:
            columns.append((name, read(name, value)))
        except InputError as error:
            columns.append((name, np.full((count, 1), np.nan)))
            unread[name] = str(error)
    return attrs.evolve(of_columns(columns), unread=unread)


def _run_column(name: str, value: Any) -> Floats:
    values = real_array(value, f"The output {name!r}")
    if values.ndim > 1 or not values.size:
        raise InputError(
            f"The output {name!r} has shape {values.shape}. Give a number, a flat sequence of "
            "numbers for a curve, or None where it is undefined."
        )
    return values.reshape(1, -1)


def entries_of(returned: Any) -> list[tuple[str, Any]] | None:
    """The names and values in a mapping, or in a Series or data frame that is labelled by text."""
    if isinstance(returned, Mapping):
        return list(_flattened(returned, ""))
    keys = getattr(returned, "columns", returned.keys() if hasattr(returned, "keys") else ())
    if len(keys) and all(isinstance(key, str) for key in keys):
        return [(str(key), returned[key]) for key in keys]
    return None


def _flattened(mapping: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _named_runs(returned: Sequence[Any]) -> list[Outcome]:
    """The outcomes of a list with a dict, or None, for each run. Empty for any other list."""
    if not isinstance(next((each for each in returned if each is not None), None), Mapping):
        return []
    return [of_one_run(each) or failure(1, f"the run gave {each!r:.80}") for each in returned]


def _is_series_of_numbers(returned: Any) -> bool:
    """Such a Series has a number for each run, whatever its index says."""
    return hasattr(returned, "dtype") and not holds_curves(returned)


def holds_curves(column: Any) -> bool:
    of_objects = isinstance(column, list | tuple) or getattr(column, "dtype", None) == np.dtype("O")
    return of_objects and any(hasattr(cell, "__len__") for cell in column)


def batch_column(name: str, value: Any, count: int) -> Floats:
    """One output of `count` runs, as (count, 1), or (count, length) for a curve."""
    what = f"The output {name!r}"
    if value is None:
        return np.full((count, 1), np.nan)
    if holds_curves(value):
        curves = [real_array(curve, what) for curve in value]
        shapes = {curve.shape for curve in curves if curve.ndim or not np.isnan(curve)}
        if len(shapes) > 1:
            raise InputError(f"{what} has the shapes {sorted(shapes)}. Give each run one length.")
        value = np.broadcast_arrays(*curves)  # a run's None stands for its whole curve
    values = real_array(value, what)
    if values.ndim > 2 or not values.size or (len(values) if values.ndim else 1) != count:
        raise InputError(
            f"{what} has shape {values.shape} for {count} runs. Give it shape ({count},), or "
            f"({count}, length) for a curve."
        )
    return values.reshape(count, -1)
