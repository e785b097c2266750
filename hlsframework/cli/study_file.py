"""A study file: the arguments of `fit`, written in TOML."""

import inspect
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from hlsframework._errors import InputError
from hlsframework.cli.study_inputs import check_keys, option_law, read_inputs
from hlsframework.cli.study_outputs import read_outputs
from hlsframework.contracts import registry
from hlsframework.inputs.law import as_inputs
from hlsframework.oracles.functions import as_function
from hlsframework.tables.table import read_table
from hlsframework.tables.text import read_text, source_name

_SETTINGS = ("budget", "seed", "method", "n_points", "pilot", "noise_std", "tolerance", "n_jobs")
_COMPONENTS = [kind for kind in registry.KINDS if kind != "family"]
_KEYS = [*_SETTINGS, "inputs", "outputs", "families", *_COMPONENTS]
_ELSEWHERE = {
    "rng": "In a study file it is called seed.",
    "family": 'Write families = ["polynomial"], or a [[families]] table for each.',
    "store": "The runs are kept in the command's output folder.",
}
_FUNCTION_OPTIONS = ("fn", "g", "functions", "latent")
_MAX_DEPTH = 16  # of tables and lists. tomllib takes quadratic time over the parts of a key.
_DEEP_KEY = re.compile(rf"""(\. *+([\w-]++|"[^"\n]*+"|'[^'\n]*+') *+){{{4 * _MAX_DEPTH}}}""")
_TOO_DEEP = f"Tables and lists are nested more than {_MAX_DEPTH} deep. Check the brackets and dots."
_SLIPS = {
    "^```": "Remove the lines of backticks.",
    "[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
    r'"[^"]*\\': "Write a path with / or between single quotes.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point and no commas.",
    r"=\s*\(": "Write bounds in square brackets.",
    r"[=\[,]\s*-?\.\d|\d\.(?!\d)": "Write a digit on each side of a decimal point.",
    r"=\s*[A-Za-z]": "Put text in quotes, and write true and false in lower case.",
    r"^\s*[^=\"'\[]*(\w \w|[^ -~])[^=]*=": "Put a name with spaces or accents in quotes.",
}


def read_study(
    path: str | os.PathLike[str], *, only: Collection[str] | None = None
) -> dict[str, Any]:
    """The keyword arguments for `fit` that a study file gives.

    It must give ``inputs`` and ``budget``, unless `only` some keys are wanted. Reading it imports
    the modules whose functions it names.
    """
    text, folder = read_text(path), Path(path).absolute().parent
    try:
        study = _settings(_parse(text), ("inputs", "budget") if only is None else ())
        study = {key: value for key, value in study.items() if only is None or key in only}
        if "inputs" in study:
            study["inputs"] = read_inputs(study["inputs"], folder)
        if "outputs" in study:
            study["outputs"] = read_outputs(study["outputs"], _KEYS)
        names = as_inputs(study["inputs"]).names if "inputs" in study else ()
        if isinstance(study.get("noise_std"), str):
            study["noise_std"] = as_function(study["noise_std"], folder)
        for kind in [key for key in study if key in _COMPONENTS]:
            study[kind] = _component(kind, study[kind], folder, names)
        if "families" in study:
            listed = (
                study["families"] if isinstance(study["families"], list) else [study["families"]]
            )
            study["families"] = [_component("family", each, folder, names) for each in listed]
    except InputError as error:
        raise InputError(f"{source_name(path)}: {error}") from error.__cause__
    return {"rng" if key == "seed" else key: value for key, value in study.items()}


def _parse(text: str) -> dict[str, Any]:
    try:
        return _toml(text)
    except tomllib.TOMLDecodeError as error:
        problem = str(error)
    try:  # pasted from a web page or a word processor
        return _toml(text.translate(str.maketrans("\xa0\u2212", " -", "\u200b")))
    except tomllib.TOMLDecodeError:
        number = re.search(r"line (\d+)", problem)
    line = text.split("\n")[int(number[1]) - 1].strip()[:200] if number else ""
    mend = next((mend for slip, mend in _SLIPS.items() if re.search(slip, line)), "")
    shown = f": {line[:80]}" if line else ""
    raise InputError(f"This is not valid TOML. {problem}{shown}\n{mend}".strip())


def _toml(text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # from int()
        raise InputError("A whole number has thousands of digits. Write a shorter one.") from None
    for key in document.keys() - {"seed"}:
        _check_sizes(key, document[key], 0)
    return document


def _check_sizes(key: str, value: Any, depth: int) -> None:
    if depth > _MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{key} has a whole number beyond 64 bits. Write it as in 1e20.")
    if isinstance(value, dict | list):
        for inner, each in value.items() if isinstance(value, dict) else product([key], value):
            _check_sizes(inner, each, depth + 1)


def _settings(document: dict[str, Any], required: tuple[str, ...]) -> dict[str, Any]:
    for key, hint in _ELSEWHERE.items():
        if key in document:
            raise InputError(f"The study has an unknown key {key!r}. {hint}")
    check_keys(document, _KEYS, "The study")
    inputs = document.get("inputs")
    # TOML puts a line under the last [table] above it, where a setting would be a constant input.
    for key in _SETTINGS:
        strayed = isinstance(inputs, dict) and isinstance(inputs.get(key), int | float | str)
        if strayed and key not in document:
            raise InputError(
                f"{key} stands under [inputs], which makes it an input. Move it above the first "
                f"[table]. If an input is meant, write {key} = {{ values = [...] }}."
            )
    if isinstance(inputs, dict) and "families" not in document:
        listed = inputs.get("families")
        if isinstance(listed, list) and set(map(str, listed)) & set(registry.entries("family")):
            raise InputError("families stands under [inputs]. Move it above the first [table].")
    for key in required:
        if key not in document:
            example = "[inputs] and a = [0, 1]" if key == "inputs" else "budget = 1000, at the top"
            raise InputError(f"The study has no {key}. Add, for example, {example}.")
    return document


def _component(kind: str, given: Any, folder: Path, names: tuple[str, ...]) -> Any:
    """A component's name or table, with its functions imported and its files found."""
    if isinstance(given, str):
        return as_function(given, folder) if ":" in given else given
    if not isinstance(given, Mapping):
        hint = " A known standard deviation is noise_std." * (kind == "noise")
        raise InputError(f"{kind} must be a name, or a table with a name and options.{hint}")
    if "name" not in given:
        raise InputError(
            f"The {kind} has no name. Add name = one of {', '.join(registry.entries(kind))}."
        )
    parameters = inspect.signature(registry.factory(kind, given["name"])).parameters
    is_open = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    options = dict(given)
    for key, value in given.items():
        if key in parameters:
            takes_function = key in _FUNCTION_OPTIONS or "Callable" in str(parameters[key])
            options[key] = _option(key, value, folder, names, takes_function)
        elif key in _KEYS and not is_open:
            raise InputError(f"{key} stands under [{kind}]. Move it above the first [table].")
        elif key != "name" and not is_open:
            check_keys({key: value}, list(parameters), f"The {kind} {given['name']!r}")
    if "folder" in parameters:
        options["folder"] = str(folder / os.path.expanduser(str(given.get("folder", ""))))
    return options


def _option(key: str, value: Any, folder: Path, names: tuple[str, ...], function: bool) -> Any:
    if isinstance(value, list):
        inner = "" if key == "points" else key
        return [_option(inner, each, folder, names, function) for each in value]
    if isinstance(value, Mapping) and "distribution" in value:
        return option_law(value, f"The option {key}")
    if isinstance(value, Mapping) and key in registry.KINDS:
        return _component(key, value, folder, names)
    if isinstance(value, str) and function:
        return as_function(value, folder)
    if isinstance(value, str) and key == "points":
        return read_table(folder / value, expected=names).matrix(names)
    return value
