"""The rows of a run store, field by field: docs/store.md as code.

A decoder raises `ValueError`, `TypeError` or `LookupError` for a row that we cannot have written.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from hlsframework._arrays import State
from hlsframework._errors import InputError
from hlsframework._text import encodable
from hlsframework.runs.outputs import MAX_OUTPUTS, MAX_WIDTH, Declared, Output, declared_outputs
from hlsframework.runs.results import Results
from hlsframework.runs.rounds import Round

Row = tuple[Any, ...]
_MAX_RUNS = 2**31 - 1  # each has its own seed
_ROW_VALUES = 2**26  # SQLite holds at most 1e9 bytes in a row


def encode_round(plan: Round) -> Row:
    """As (first_run, facts, points, weights, sizes)."""
    facts = {"draws": plan.draws, "pilot": plan.pilot, "attempt": plan.attempt, "rmse": plan.rmse}
    facts |= {"trailing": True} if plan.trailing else {}
    facts |= {"sobol": True} if plan.sobol else {}
    arrays = _bytes(plan.points, "<f8"), _bytes(plan.weights, "<f8"), _bytes(plan.sizes, "<i8")
    if sum(map(len, arrays)) > 14 * _ROW_VALUES:
        raise InputError("A design of over 900 MB cannot be stored. Use fewer points.")
    return plan.start, json.dumps(facts), *arrays


def decode_round(row: Row, dimension: int) -> Round:
    start, facts = row[0], json.loads(row[1])
    weights = np.frombuffer(row[3], "<f8").copy()
    points = np.frombuffer(row[2], "<f8").reshape(len(weights), dimension).copy()
    sizes = np.frombuffer(row[4], "<i8").reshape(len(weights), 2).copy()
    sound = (
        _whole(start, 0, _MAX_RUNS)
        and _whole(facts["draws"], 1, 2**53)
        and _whole(facts["attempt"], 0, _MAX_RUNS)
        and _list_of(int | float, facts["rmse"])
        and np.isfinite(points).all()
        and ((weights >= 0) & (weights < np.inf)).all()
        and weights.any()
        and (sizes >= 0).all()
        and start + sizes.sum(dtype=float) <= _MAX_RUNS
    )
    if not sound:
        raise ValueError(f"the round from run {start} is not a plan")
    return Round(
        start=start,
        points=points,
        weights=weights,
        draws=facts["draws"],
        sizes=sizes,
        pilot=bool(facts["pilot"]),
        attempt=facts["attempt"],
        rmse=tuple(map(float, facts["rmse"])),
        trailing=bool(facts.get("trailing")),
        sobol=bool(facts.get("sobol")),
    )


def encode_results(results: Results) -> Iterator[Row]:
    """As one or more of (first_run, count, runs, outputs, messages)."""
    ids, values, messages = results.ids, results.values, results.messages
    names = [[name, len(list(same))] for name, same in groupby(results.names)]
    step = max(1, _ROW_VALUES // (1 + values.shape[1]))
    for start in range(0, len(ids), step):
        part = ids[start : start + step]
        first, last = int(part[0]), int(part[-1])
        reasons: State = {str(run): text for run, text in messages.items() if first <= run <= last}
        reasons |= {"names": names} if names else {}
        yield (
            first,
            len(part),
            None if last - first + 1 == len(part) else _bytes(part, "<i8"),
            _bytes(values[start : start + step], "<f8"),
            json.dumps(reasons) if reasons else None,
        )


def decode_results(row: Row, stop: int) -> Results:
    """Of runs that all come before run `stop`."""
    first, count, runs, outputs, messages = row
    flat, reasons = np.frombuffer(outputs, "<f8"), json.loads(messages or "{}")
    if _whole(first, 0, stop) and _whole(count, 1, len(flat)) and len(flat) <= count * MAX_WIDTH:
        ids = first + np.arange(count) if runs is None else np.frombuffer(runs, "<i8")
        in_order = len(ids) == count and ids[0] == first and (ids[1:] > ids[:-1]).all()
        if in_order and ids[-1] < stop and isinstance(reasons, dict):
            values = flat.reshape(count, -1)
            names = _column_names(reasons.pop("names", []), values.shape[1])
            texts = {int(run): encodable(str(text)) for run, text in reasons.items()}
            return Results(ids, values, texts, names)
    raise ValueError(f"the results from run {first} fit no plan")


def _column_names(lengths: Any, width: int) -> tuple[str, ...]:
    sound = all(isinstance(name, str) and _whole(length, 1, width) for name, length in lengths)
    if not sound or (lengths and sum(length for _, length in lengths) != width):
        raise ValueError("some results have names that do not fit them")
    return tuple(name for name, length in lengths for _ in range(length))


def encode_outputs(declared: Declared) -> State:
    """What decides which runs count. Bounds do not."""
    return {
        name: output
        and {
            "optional": output.optional,
            "grid": None if output.grid is None else output.grid.tolist(),
        }
        for name, output in declared.items()
    }


def decode_outputs(stored: State) -> Declared:
    try:
        return declared_outputs(
            {
                name: None if each is None else Output(optional=each["optional"], grid=each["grid"])
                for name, each in stored.items()
            }
        )
    except InputError as error:
        raise ValueError("its setting 'outputs' cannot be read") from error


def encode_settings(settings: State) -> list[Row]:
    return [(name, json.dumps(value)) for name, value in settings.items()]


def decode_settings(rows: Iterable[Row]) -> State:
    settings = {name: json.loads(value) for name, value in rows}
    for name in ("key", "inputs", "budget", "method"):
        if name not in settings:
            raise ValueError(f"its setting {name!r} is missing")
    for name, is_sound in _SETTINGS.items():
        if name in settings and not is_sound(settings[name]):
            raise ValueError(f"its setting {name!r} cannot be read")
    return {name: settings[name] for name in _SETTINGS if name in settings}


def _is_law(law: Any) -> bool:
    count, summaries = len(law["names"]), np.array(law["marginals"], dtype=float)
    labels = law.get("labels", [None] * count)
    return (
        _list_of(str, law["names"])
        and _list_of(bool, law["integer"])
        and _list_of(list | None, labels)
        and len(law["integer"]) == len(labels) == count
        and summaries.ndim == 2
        and len(summaries) == count
        and "joint" in law
    )


def _is_simulator(found: Any) -> bool:
    return _list_of(str, [found["kind"], found["code"]]) and _list_of(
        dict, [found["options"], found.get("parts", {})]
    )


_SETTINGS: dict[str, Callable[[Any], bool]] = {
    "key": lambda value: _whole(value, 0, 2**63),
    "inputs": _is_law,
    "simulator": _is_simulator,
    "budget": lambda value: _whole(value, 1, _MAX_RUNS),
    "method": lambda value: isinstance(value, str),
    "output_names": lambda value: _list_of(str, value),
    "outputs": lambda value: isinstance(value, dict) and len(decode_outputs(value)) == len(value),
    "n_outputs": lambda value: _whole(value, 1, MAX_OUTPUTS),
    "abandoned": lambda value: isinstance(value, bool),
}


def _whole(value: Any, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high


def _list_of(kind: Any, value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, kind) for each in value)


def _bytes(array: Any, kind: str) -> bytes:
    return np.asarray(array, kind).tobytes()
