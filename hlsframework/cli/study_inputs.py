"""The input laws that a study file describes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import scipy

from hlsframework._errors import InputError, suggest

_ALIASES = {"normal": "norm", "gaussian": "norm", "lognormal": "lognorm", "exponential": "expon"}


def read_inputs(given: Any, folder: Path) -> Any:
    """The ``inputs`` argument for a study file's ``[inputs]``."""
    if isinstance(given, list):
        given = {f"x{number}": entry for number, entry in enumerate(given, start=1)}
    if not isinstance(given, Mapping):
        raise InputError("inputs must be a table. Write [inputs], then lines such as a = [0, 1].")
    return {name: _entry(name, entry) for name, entry in given.items()}


def _entry(name: str, entry: Any) -> Any:
    if isinstance(entry, Mapping):
        return distribution(entry, f"Input {name!r}")
    if isinstance(entry, bool | str):
        raise InputError(
            f"Input {name!r} is {entry!r}. Write [low, high], a number without quotes, or a "
            'table such as { distribution = "norm", loc = 0, scale = 1 }.'
        )
    return entry


def distribution(table: Mapping[str, Any], owner: str) -> Any:
    """The scipy distribution that `table` names, with its parameters."""
    stats, options = scipy.stats, dict(table)
    if "values" in options and "distribution" not in options:
        return _choice(options, owner)
    if "distribution" not in options:
        check_keys(options, ["distribution", "values", "loc", "scale"], owner)
        raise InputError(f'{owner} needs a distribution, such as distribution = "norm".')
    name = str(options.pop("distribution")).strip().lower()
    family = getattr(stats, _ALIASES.get(name, name), None)
    kinds = stats.rv_continuous | stats.rv_discrete
    if not isinstance(family, kinds):
        known = [key for key, value in vars(stats).items() if isinstance(value, kinds)]
        hint = suggest(name, known).partition("Choose from")[0]
        raise InputError(f"{owner}: scipy.stats has no distribution {name!r}. {hint}".strip())
    shapes = (family.shapes or "").replace(",", " ").split()
    placing = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
    check_keys(options, [*shapes, *placing], f"{owner} ({name})")
    for key in shapes:
        if key not in options:
            raise InputError(f"{owner}: {name} needs {key!r}, as in scipy.stats.{family.name}.")
    for key, value in options.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{owner}: {key} must be a number, not {value!r}.")
    return family(**options)


def _choice(options: dict[str, Any], owner: str) -> Any:
    check_keys(options, ["values", "probabilities"], owner)
    try:
        values = [float(value) for value in options["values"]]
        chances = options.get("probabilities", [1 / max(1, len(values))] * len(values))
        return scipy.stats.rv_discrete(values=(values, chances))
    except (TypeError, ValueError):
        raise InputError(
            f"{owner} needs distinct numbers for values and, if they are not equally likely, as "
            "many probabilities, which sum to 1."
        ) from None


def check_keys(table: Mapping[str, Any], valid: list[str], owner: str) -> None:
    for key in table:
        if key not in valid:
            raise InputError(f"{owner} has an unknown key {key!r}. {suggest(key, valid)}")
