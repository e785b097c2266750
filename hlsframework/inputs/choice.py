"""The labels of a categorical input: which are allowed, and which one a value stands for."""

import math
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from typing import Any, TypeAlias

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError

Label: TypeAlias = str | bool | int | float

MAX_CATEGORIES = 100  # two such inputs already have 10,000 terms of interaction


def _labels(values: Any) -> tuple[Label, ...]:
    if isinstance(values, str | Set | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"Categories must be a list of labels, not {values!r}.")
    labels = tuple(map(_plain, values))
    if not 1 <= len(labels) <= MAX_CATEGORIES:
        raise InputError(
            f"There are {len(labels):,} categories, and an input can have from 1 to "
            f"{MAX_CATEGORIES}. Group rare ones, or describe them by numbers."
        )
    seen: dict[Label, Label] = {}
    for label in labels:
        key = label if isinstance(label, str) else str(label)  # as a table would hold it
        for form in (label, key):
            if form in seen:
                raise InputError(
                    f"The labels {seen[form]!r} and {label!r} cannot be told apart. List each "
                    "category once."
                )
        seen[label] = seen[key] = label
    return labels


def _plain(value: Any) -> Label:
    """`value` as a built-in type, which is what a model file gives back."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) and value.strip():
        return str.__str__(value)
    if isinstance(value, int):
        return value if isinstance(value, bool) else int(value)
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise InputError(
        f"A label must be text that is not blank, a boolean or a finite number, not {value!r}. "
        "Give each category a name, and look its object up inside the simulator."
    )


def _probabilities(values: Any) -> tuple[float, ...] | None:
    try:
        return None if values is None else tuple(map(float, values))
    except (TypeError, ValueError):
        raise InputError(f"probabilities must be a list of numbers, not {values!r}.") from None


@attrs.frozen
class Choice:
    """An input that takes one of several categories, which have no order.

    A plain list of text or booleans means the same. Use `Choice` for categories that are named by
    numbers, or that are not equally likely. A one-run function, a program and a table see the
    label; a batch function sees its position in the list.

    Parameters
    ----------
    labels : list of str, bool, int or float
        At most 100.
    probabilities : list of float, optional
        One for each label, positive and summing to 1. They are equal by default.
    """

    labels: tuple[Label, ...] = attrs.field(converter=_labels)
    probabilities: tuple[float, ...] | None = attrs.field(default=None, converter=_probabilities)

    def __attrs_post_init__(self) -> None:
        chances = self.probabilities
        if chances is not None and not (
            len(chances) == len(self.labels) and min(chances) > 0 and abs(sum(chances) - 1) < 1e-6
        ):
            raise InputError(
                f"probabilities must be {len(self.labels)} positive numbers that sum to 1, one for "
                f"each label, not {list(chances)}. Leave out a category that never occurs."
            )


def positions_among(labels: tuple[Label, ...], values: Any, name: str) -> Floats:
    """The position of each of `values` among the `labels` of input `name`, in the same shape."""
    exact = {label: place for place, label in enumerate(labels)}
    readings = [_reading(label) for label in labels]
    loose = {key: place for place, key in enumerate(readings) if readings.count(key) == 1}

    def position(value: Any) -> float:
        with suppress(KeyError, TypeError):
            return exact[value]
        with suppress(KeyError, TypeError):
            return loose[_reading(value)]
        if is_missing(value):
            return np.nan
        shown = value.item() if isinstance(value, np.generic) else value
        raise InputError(
            f"Input {name!r} has no category {shown!r}. Its labels are "
            f"{', '.join(map(repr, labels))}."
        )

    cells = np.asarray(values, dtype=object)
    return np.fromiter(map(position, cells.flat), float, cells.size).reshape(cells.shape)


def is_missing(value: Any) -> bool:
    """Whether a cell is empty: None, blank text, NaN or pandas's NA."""
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ == "NAType"


def _reading(value: Any) -> Any:
    """What a cell of a table means, however it is spelt: ``TRUE`` is True, and ``3.0`` is 3."""
    if isinstance(value, np.float32):
        value = str(value)
    if not isinstance(value, str):
        return value
    text = value.strip()
    with suppress(ValueError):
        return float(text) if math.isfinite(float(text)) else text
    return {"true": True, "false": False}.get(text.lower(), text)
