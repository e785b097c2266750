"""A surrogate as source text that needs no library."""

import keyword
import re

from hlsframework._errors import InputError, suggest
from hlsframework.models.record import FittedModel
from hlsframework.present.export import c, python
from hlsframework.present.export.program import Program

_LANGUAGES = {"c": c, "python": python}


def export(model: FittedModel, language: str, name: str) -> str:
    """See `Surrogate.export`."""
    writer = _LANGUAGES.get(str(language).lower())
    if writer is None:
        raise InputError(
            f"A model cannot be exported as {language!r}. {suggest(language, _LANGUAGES)}"
        )
    plain = isinstance(name, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)
    if not plain or keyword.iskeyword(name) or name in writer.RESERVED:
        raise InputError(
            f"name={name!r} cannot name the function. Use letters, digits and underscores, "
            "starting with a letter, and no word that the language has taken."
        )
    return writer.source(Program(model), name)
