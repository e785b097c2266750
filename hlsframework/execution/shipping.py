"""Sending an oracle to other processes."""

import inspect
import io
import random
from contextlib import suppress
from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from hlsframework._callables import loads, protect_scipy_laws
from hlsframework._errors import SimulatorError
from hlsframework.contracts import Oracle
from hlsframework.execution.results import time_limit

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_REMEDY = (
    "Create locks, open files and library handles inside the function, or define it at the top "
    "level of an importable module, or use n_jobs=1 with no timeout and no executor."
)


@attrs.frozen
class Parcel:
    """A pickled oracle, and whether every copy of it would carry the same random generator."""

    content: bytes = attrs.field(repr=False)
    has_generator: bool


def pack(oracle: Oracle) -> Parcel:
    import cloudpickle

    protect_scipy_laws()
    held: list[Any] = []

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            held.extend(each for each in (value, *_globals(value)) if isinstance(each, _GENERATORS))
            return super().reducer_override(value)

    buffer = io.BytesIO()
    try:
        Pickler(buffer).dump(oracle)
    except Exception as error:
        raise SimulatorError(
            f"The simulator cannot be pickled for a worker process: {error}. {_REMEDY}"
        ) from error
    # Every frozen scipy distribution refers to numpy's global generator, used or not.
    shared = getattr(np.random.random, "__self__", None)
    return Parcel(buffer.getvalue(), any(each is not shared for each in held))


def for_workers(oracle: Oracle, *, shared_memory: bool) -> tuple[Oracle | bytes, bool]:
    """The oracle as `remote.run_batch` takes it, and whether that copies a random generator."""
    if shared_memory and time_limit(oracle) is None:
        return oracle, False
    parcel = pack(oracle)
    return parcel.content, parcel.has_generator


@lru_cache(maxsize=4)
def unpack(content: bytes) -> Oracle:
    try:
        return loads(content)
    except Exception as error:
        raise SimulatorError(
            f"A worker process cannot load the simulator: {type(error).__name__}: {error}. Its "
            "modules must be importable on every worker."
        ) from None


def _globals(value: Any) -> list[Any]:
    """What a function reads from its module, which a pickle by name does not show."""
    with suppress(Exception):
        function = inspect.unwrap(value) if callable(value) else None
        if inspect.isfunction(function):
            return [function.__globals__.get(name) for name in function.__code__.co_names]
    return []
