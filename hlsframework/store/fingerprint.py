"""What a store remembers of its problem, so that runs of two problems are never mixed."""

import functools
import hashlib
import inspect
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import State
from hlsframework._errors import HLSError
from hlsframework.contracts import Inputs, Oracle
from hlsframework.inputs.marginals import Discrete

_LEVELS = np.array([1e-6, 1e-3, 0.02, 0.1, 0.27, 0.43, 0.57, 0.73, 0.9, 0.98, 1 - 1e-3, 1 - 1e-6])
_INCIDENTAL = {"timeout", "retries", "batch_size", "n_outputs", "folder", "workdir", "url"}
_LARGEST_FILE = 2**24


def law_fingerprint(inputs: Inputs) -> State:
    """Each input's quantiles, and any dependence between them."""
    return {
        "names": list(inputs.names),
        "integer": [bool(marginal.integer) for marginal in inputs.marginals],
        "marginals": [_summary(marginal) for marginal in inputs.marginals],
        "joint": None if inputs.independent else _joint(inputs),
    }


def law_change(old: State, new: State) -> str | None:
    """How two laws differ by more than rounding, if they do."""
    if old["names"] != new["names"]:
        return f"its inputs are {old['names']}, not {new['names']}"
    for name, before, now in zip(old["names"], old["marginals"], new["marginals"], strict=True):
        slack = 1e-7 * np.ptp(before[: len(_LEVELS)])
        if not np.allclose(before, now, rtol=1e-15, atol=slack):
            spans = [f"{each[0]:.4g} to {each[len(_LEVELS) - 1]:.4g}" for each in (before, now)]
            return f"input {name!r} had another law (about {spans[0]}; now {spans[1]})"
    return None if _close(old["joint"], new["joint"]) else "its inputs had another joint law"


def simulator_fingerprint(oracle: Oracle) -> State:
    """The oracle's kind and the options that define its results, and a digest of its code."""
    options: dict[str, Any] = {}
    kind: Any = type(oracle)
    if attrs.has(kind):
        names = attrs.fields_dict(kind).keys() - _INCIDENTAL
        options = {name: getattr(oracle, name) for name in sorted(names) if name[0] != "_"}
    code = _code([getattr(oracle, "sources", ()), *options.values()])
    if draw := getattr(oracle, "draw_latent", None):  # the options show only the law's kind
        code += draw(8, np.random.default_rng(0)).astype("<f4").tobytes()
    return {
        "kind": kind.__name__,
        "options": {name: _plain(value) for name, value in options.items()},
        "code": hashlib.sha256(code).hexdigest(),
    }


def simulator_change(old: State, new: State) -> str | None:
    """How two simulators differ, leaving their code aside."""
    if old["kind"] != new["kind"]:
        return f"its simulator was a {old['kind']}, not a {new['kind']}"
    for name in sorted(old["options"].keys() & new["options"].keys()):
        if (before := old["options"][name]) != (now := new["options"][name]):
            return f"its simulator had {name}={before!r}, not {now!r}"
    return None


def _summary(marginal: Any) -> list[float]:
    """Quantiles, then a discrete law's mean, as they miss a small change in its odds."""
    mean = marginal.probabilities @ marginal.atoms if isinstance(marginal, Discrete) else 0
    return [*marginal.quantile(_LEVELS).tolist(), float(mean)]


def _joint(inputs: Inputs) -> Any:
    try:
        return _plain(inputs.state())
    except (HLSError, NotImplementedError):
        return inputs.sample(8, np.random.default_rng(0), draws="independent").tolist()


def _close(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_close(old[name], new[name]) for name in old.keys() & new.keys())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_close, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return bool(np.isclose(old, new, rtol=1e-9, atol=0))
    return old == new


def _plain(value: Any) -> Any:
    """`value` as JSON that is the same in every process, and wherever the study is moved."""
    if isinstance(value, np.ndarray | np.generic):
        spaced = value.ravel()[:: 1 + value.size // 256] if value.ndim else value
        return _plain(spaced.tolist())
    if isinstance(value, str | os.PathLike):
        return os.path.basename(value) if os.path.isabs(value) else os.fspath(value)
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, functools.partial):
        return [_plain(value.func), _plain(value.args), _plain(value.keywords)]
    value = inspect.unwrap(value)
    return getattr(value, "__name__", type(value).__name__)


def _code(value: Any) -> bytes:
    """The text of a function and the floats that it holds, or the content of small files."""
    if isinstance(value, list | tuple):
        return b"".join(map(_code, value))
    if isinstance(value, functools.partial):
        return _code(value.func)
    with suppress(OSError, TypeError, ValueError):
        if isinstance(value, Path) and value.is_absolute():
            return value.read_bytes() if value.stat().st_size <= _LARGEST_FILE else b""
        function, holder = inspect.unwrap(value), None
        if inspect.ismethod(function):
            holder, function = function.__self__, function.__func__
        elif callable(function) and not inspect.isfunction(function):
            function, holder = type(function).__call__, function
        if inspect.isfunction(function):
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            constants = map(function.__globals__.get, function.__code__.co_names)
            fields = getattr(holder, "__dict__", {}).values()
            held = [*cells, *constants, *fields, *(function.__defaults__ or ())]
            numbers = [each for each in held if isinstance(each, float)]
            return f"{_text(function)}{numbers}".encode()
    return b""


def _text(function: Any) -> str:
    """A lambda's source is the whole line that it stands on, so its constants serve instead."""
    code = function.__code__
    if code.co_name != "<lambda>":
        with suppress(OSError):
            return inspect.getsource(function)
    return repr([code.co_names, [each for each in code.co_consts if not inspect.iscode(each)]])
