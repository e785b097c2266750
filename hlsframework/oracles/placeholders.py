"""Placeholders such as ``{a}`` and ``{a:10.4f}``. Other braces are text, and need no escape."""

import re
from collections.abc import Iterable, Mapping

from hlsframework._errors import InputError, suggest

_PLACEHOLDER = re.compile(r"(?<!\$)\{([^{}\n]+)\}")


def fill(text: str, values: Mapping[str, object]) -> str:
    """With no format given, a float is written so that it reads back bit for bit."""

    def replace(match: re.Match[str]) -> str:
        name, spec = _parts(match[1], values)
        try:
            return format(values[name], spec) if name in values else match[0]
        except ValueError as error:
            raise InputError(f"The placeholder {match[0]} has a bad format: {error}.") from None

    return _PLACEHOLDER.sub(replace, text)


def unused(text: str, names: Iterable[str], *, known: Mapping[str, object]) -> list[str]:
    """The `names` that have no placeholder. Beside one, an unknown placeholder is a misspelling."""
    used = {_parts(content, known)[0] for content in _PLACEHOLDER.findall(text)}
    unknown = sorted(name for name in used - known.keys() if name.strip().isidentifier())
    idle = [name for name in names if name not in used]
    if unknown and idle:
        raise InputError(
            f"The placeholder {{{unknown[0]}}} is unknown, and {idle[0]!r} is never passed to "
            f"the program. {suggest(unknown[0].strip(), known)}"
        )
    return idle


def _parts(content: str, values: Mapping[str, object]) -> tuple[str, str]:
    name, colon, spec = content.rpartition(":")
    return (content, "") if content in values or not colon else (name, spec)
