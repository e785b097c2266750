"""What a store remembers of its problem, so that runs of two problems are never mixed."""

import functools
import hashlib
import inspect
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import State
from hlsframework._errors import HLSError
from hlsframework.contracts import Inputs, Oracle
from hlsframework.inputs.marginals import Discrete
from hlsframework.store.parts import LARGEST_FILE, code_parts, file_parts

_LEVELS = np.array([1e-6, 1e-3, 0.02, 0.1, 0.27, 0.43, 0.57, 0.73, 0.9, 0.98, 1 - 1e-3, 1 - 1e-6])
_INCIDENTAL = {
    *("timeout", "retries", "batch_size", "n_outputs", "folder", "workdir", "url"),
    *("draws", "gradients"),
}


def law_fingerprint(inputs: Inputs) -> State:
    """Each input's quantiles and labels, and any dependence between them."""
    labels = [list(each) if each else None for each in inputs.labels]
    return ({"labels": labels} if any(labels) else {}) | {
        "names": list(inputs.names),
        "integer": [bool(marginal.integer) for marginal in inputs.marginals],
        "marginals": [_summary(marginal) for marginal in inputs.marginals],
        "joint": None if inputs.independent else _joint(inputs),
    }


def law_change(old: State, new: State) -> str | None:
    """How two laws differ by more than rounding, if they do."""
    if old["names"] != new["names"]:
        return f"its inputs are {old['names']}, not {new['names']}"
    none = [None] * len(new["names"])
    labels = old.get("labels", none), new.get("labels", none)
    for name, before, now in zip(old["names"], *labels, strict=True):
        if before != now:
            return f"input {name!r} had the categories {before}, not {now}"
    for name, before, now in zip(old["names"], old["marginals"], new["marginals"], strict=True):
        slack = 1e-7 * np.ptp(before[: len(_LEVELS)])
        if not np.allclose(before, now, rtol=1e-15, atol=slack):
            spans = [f"{each[0]:.4g} to {each[len(_LEVELS) - 1]:.4g}" for each in (before, now)]
            return f"input {name!r} had another law (about {spans[0]}; now {spans[1]})"
    return None if _close(old["joint"], new["joint"]) else "its inputs had another joint law"


def simulator_fingerprint(oracle: Oracle, store: Path) -> State:
    """The oracle's kind, the options that define its results, and digests of its `parts`."""
    options = _options(oracle)
    code = _code([getattr(oracle, "sources", ()), *options.values()]) + _latent_draws(oracle)
    return {
        "kind": type(oracle).__name__,
        "options": {name: _plain(value) for name, value in options.items()},
        "code": hashlib.sha256(code).hexdigest(),
        "parts": simulator_parts(oracle) | file_parts(oracle, store),
    }


def simulator_parts(oracle: Oracle) -> dict[str, str]:
    """Those that lie in memory."""
    built_in = type(oracle).__module__.startswith("hlsframework.")
    parts = code_parts(_options(oracle) if built_in else {"the oracle": oracle})
    if draws := _latent_draws(oracle):
        parts["the law of the latent variables"] = hashlib.sha256(draws).hexdigest()[:16]
    return parts


def without_values(simulator: State, names: Collection[str]) -> State:
    """A fingerprint that no longer watches the values among those parts."""
    parts = simulator.get("parts", {})
    dropped = {name for name in names if name.startswith("the value of")}
    return simulator | (
        {"parts": {n: parts[n] for n in parts if n not in dropped}} if parts else {}
    )


def edit_warnings(old: State, new: State) -> tuple[str, ...]:
    """About the parts that differ. Release 1 kept only `code`, one digest of fewer things."""
    before, now = old.get("parts"), new["parts"]
    changed = [name for name in now if before and before.get(name, now[name]) != now[name]]
    if not changed and (before is not None or old["code"] == new["code"]):
        return ()
    more = " and more" if len(changed) > 5 else ""
    which = f" ({', '.join(changed[:5])}{more})" if changed else ""
    return (
        f"The simulator's code has changed since this store's first runs were made{which}. If its "
        "results have changed too, this fit rests on the old ones: start a new store.",
    )


def simulator_change(old: State, new: State) -> str | None:
    """How two simulators differ, leaving their code aside."""
    if old["kind"] != new["kind"]:
        return f"its simulator was a {old['kind']}, not a {new['kind']}"
    for name in sorted(old["options"].keys() & new["options"].keys()):
        if (before := old["options"][name]) != (now := new["options"][name]):
            return f"its simulator had {name}={before!r}, not {now!r}"
    return None


def _options(oracle: Oracle) -> dict[str, Any]:
    kind: Any = type(oracle)
    names = attrs.fields_dict(kind).keys() - _INCIDENTAL if attrs.has(kind) else ()
    return {name: getattr(oracle, name) for name in sorted(names) if name[0] != "_"}


def _latent_draws(oracle: Oracle) -> bytes:
    """A field's options show only the kind of its law."""
    draw = getattr(oracle, "draw_latent", None)
    return draw(8, np.random.default_rng(0)).astype("<f4").tobytes() if draw else b""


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
    """What release 1 watched: a function's text and floats, or the content of small files."""
    if isinstance(value, list | tuple):
        return b"".join(map(_code, value))
    if isinstance(value, functools.partial):
        return _code(value.func)
    with suppress(OSError, TypeError, ValueError):
        if isinstance(value, Path) and value.is_absolute():
            return value.read_bytes() if value.stat().st_size <= LARGEST_FILE else b""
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
