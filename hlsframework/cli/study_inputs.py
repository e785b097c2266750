"""The input laws that a study file describes."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import scipy

from hlsframework._errors import InputError, suggest
from hlsframework.inputs import Choice, Domain, JointInputs, SampledInputs
from hlsframework.inputs.names import checked_names
from hlsframework.oracles.functions import as_function
from hlsframework.tables.numerals import is_number
from hlsframework.tables.roles import input_columns
from hlsframework.tables.table import read_table

_FORMS = ("samples", "distribution", "predicate")
_JOINT = {
    "multivariate_normal": ("mean", "cov"),
    "multivariate_t": ("loc", "shape", "df"),
    "dirichlet": ("alpha",),
    "multinomial": ("n", "p"),
    "multivariate_hypergeom": ("m", "n"),
}
_ALIASES = {"normal": "norm", "gaussian": "norm", "lognormal": "lognorm", "exponential": "expon"}


def read_inputs(given: Any, folder: Path) -> Any:
    """The ``inputs`` argument for a study file's ``[inputs]``."""
    if isinstance(given, list):
        given = {f"x{number}": entry for number, entry in enumerate(given, start=1)}
    if not isinstance(given, Mapping):
        raise InputError("inputs must be a table. Write [inputs], then lines such as a = [0, 1].")
    # No input is a bare string, so these three keys can also be names of inputs.
    rest = {key: value for key, value in given.items() if not _is_form(key, value)}
    forms = [key for key in given if key not in rest]
    if len(forms) > 1:
        raise InputError(f"[inputs] has both {forms[0]} and {forms[1]}. Give one of them.")
    if forms == ["samples"]:
        return _sampled(folder / given["samples"], rest)
    if forms == ["distribution"]:
        return _joint(given["distribution"], rest, "[inputs]")
    box = {name: _entry(name, entry) for name, entry in rest.items()}
    return Domain(box, as_function(given["predicate"], folder)) if forms else box


def _is_form(key: str, value: Any) -> bool:
    return key in _FORMS and isinstance(value, str)


def _sampled(path: Path, options: dict[str, Any]) -> SampledInputs:
    check_keys(options, ["names"], "[inputs] with samples")
    names = _names(options)
    table = read_table(path, expected=names or ())
    names = names or input_columns(table, (), mend="List the inputs as names = [...].")
    return SampledInputs(table.matrix(checked_names(names, len(names))), names=names)


def _joint(name: str, options: dict[str, Any], owner: str) -> JointInputs:
    if name not in _JOINT:
        raise InputError(f"There is no joint distribution {name!r}. {suggest(name, _JOINT)}")
    check_keys(options, ["names", *_JOINT[name]], f"{owner} with {name}")
    if missing := [key for key in _JOINT[name] if key not in options]:
        raise InputError(f"{owner} needs {missing[0]!r}, as in scipy.stats.{name}.")
    try:
        law = getattr(scipy.stats, name)(**{key: options[key] for key in _JOINT[name]})
    except (TypeError, ValueError) as error:
        raise InputError(f"The parameters of {name} cannot be used: {error}") from None
    return JointInputs(law, names=_names(options))


def _names(options: dict[str, Any]) -> list[str] | None:
    names = options.get("names")
    if names is None or (isinstance(names, list) and all(isinstance(n, str) for n in names)):
        return names
    raise InputError(f'names must be a list such as ["a", "b"], not {names!r}.')


def _entry(name: str, entry: Any) -> Any:
    if isinstance(entry, Mapping):
        owner = f"Input {name!r}"
        if "choices" in entry:
            return _categories(entry, owner)
        if entry.keys() & {"from", "to"}:
            return _whole_numbers(entry, owner)
        return _distribution(entry, owner)
    if isinstance(entry, list) and _mixes_text_and_numbers(entry):
        raise InputError(
            f"Input {name!r} is {entry!r:.80}. Write numbers without quotes or, if these are all "
            "labels, { choices = [...] }."
        )
    if isinstance(entry, str) and (near := get_close_matches(name.lower(), _FORMS, n=1)):
        raise InputError(f"[inputs] has an unknown key {name!r}. Did you mean {near[0]!r}?")
    if isinstance(entry, bool | str):
        raise InputError(
            f"Input {name!r} is {entry!r}. Write [low, high], a number without quotes, a list "
            'of labels such as ["fifo", "lifo"] or [true], or a table such as '
            '{ distribution = "norm", loc = 0, scale = 1 }.'
        )
    return entry


def _mixes_text_and_numbers(entries: list[Any]) -> bool:
    """As ``[0, "pi"]`` and ``["0", "1"]`` do, which are more likely bounds than categories."""
    texts = [entry for entry in entries if isinstance(entry, str)]
    return bool(texts) and (len(texts) < len(entries) or all(map(is_number, texts)))


def _categories(options: Mapping[str, Any], owner: str) -> Choice:
    check_keys(options, ["choices", "probabilities"], owner)
    try:
        return Choice(options["choices"], probabilities=options.get("probabilities"))
    except InputError as error:
        raise InputError(f"{owner}: {error}") from None


def _whole_numbers(options: Mapping[str, Any], owner: str) -> range:
    check_keys(options, ["from", "to", "step"], owner)
    first, last, step = options.get("from"), options.get("to"), options.get("step", 1)
    if not (type(first) is type(last) is type(step) is int) or first > last or step < 1:
        raise InputError(
            f"{owner} needs whole numbers that rise, as in {{ from = 1, to = 9, step = 2 }}. For "
            "all the numbers between two, write [low, high]."
        )
    return range(first, last + 1, step)


def option_law(table: Mapping[str, Any], owner: str) -> Any:
    """The law, of one variable or several, that a component's option names."""
    if (name := str(table["distribution"])) in _JOINT:
        return _joint(name, {key: table[key] for key in table if key != "distribution"}, owner)
    return _distribution(table, owner)


def _distribution(table: Mapping[str, Any], owner: str) -> Any:
    """The scipy distribution that `table` names, with its parameters."""
    stats, options = scipy.stats, dict(table)
    if "values" in options and "distribution" not in options:
        return _values(options, owner)
    if "distribution" not in options:
        check_keys(
            options, ["distribution", "values", "choices", "from", "to", "loc", "scale"], owner
        )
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


def _values(options: dict[str, Any], owner: str) -> Any:
    check_keys(options, ["values", "probabilities"], owner)
    try:
        values = [float(value) for value in options["values"]]
        chances = options.get("probabilities", [1 / max(1, len(values))] * len(values))
        return scipy.stats.rv_discrete(values=(values, chances))
    except (TypeError, ValueError):
        raise InputError(
            f"{owner} needs distinct numbers for values and, if they are not equally likely, as "
            "many probabilities, which sum to 1. For labels, write choices in place of values."
        ) from None


def check_keys(table: Mapping[str, Any], valid: list[str], owner: str) -> None:
    for key in table:
        if key not in valid:
            raise InputError(f"{owner} has an unknown key {key!r}. {suggest(key, valid)}")
