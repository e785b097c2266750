"""The promises that every kind of component makes."""

import copy
import pickle
from collections.abc import Callable
from typing import Any

import attrs
import cloudpickle
import numpy as np
from hypothesis import strategies as st

from hlsframework.testing.runner import Case, Promise, Subject, Waiver, declared, require


def common_promises(
    cases: Callable[[Subject], st.SearchStrategy[Case]],
    context: Callable[[Subject, Case], Any],
    call: Callable[[Any, Any], list[Any]],
    *,
    waivers: tuple[Waiver, ...] = (),
    examples: int = 10,
) -> list[Promise]:
    """For a kind whose `context` is made afresh from a case, and whose `call` gives arrays.

    `waivers` mark a component whose results cannot be expected to repeat.
    """

    def repeats(subject: Subject, case: Case) -> None:
        """The same arguments and the same seed give the same result."""
        first, second = (call(subject.component, context(subject, case)) for _ in range(2))
        require(_same(first, second), "a second call gave another result")

    def leaves_its_arguments_alone(subject: Subject, case: Case) -> None:
        """The arrays that a component is given are not changed."""
        given = copy.deepcopy(context(subject, case))  # or a fault would spoil later examples
        before = copy.deepcopy(_arrays(given))
        call(subject.component, given)
        for name, array in _arrays(given).items():
            require(array.tobytes() == before[name].tobytes(), f"it changed {name}; work on a copy")

    def survives_pickling(subject: Subject, case: Case) -> None:
        """A pickled copy, such as a worker process gets, behaves as the original does."""
        twin = pickled(subject.component)
        first, second = (call(each, context(subject, case)) for each in (subject.component, twin))
        require(declared(twin, waivers) or _same(first, second), "the copy gave another result")

    return [
        Promise(repeats, cases, waivers, examples),
        Promise(leaves_its_arguments_alone, cases, examples=examples),
        Promise(survives_pickling, cases, examples=examples),
    ]


def pickled(value: Any) -> Any:
    return pickle.loads(cloudpickle.dumps(value))


def _arrays(value: Any, path: str = "context") -> dict[str, Any]:
    """Every array in the public fields of `value`, at any depth, by its path."""
    if isinstance(value, np.ndarray):
        return {path: value}
    parts = {}
    if isinstance(value, tuple):
        parts = {f"{path}[{number}]": part for number, part in enumerate(value)}
    elif attrs.has(type(value)):
        fields = attrs.asdict(value, recurse=False)
        parts = {f"{path}.{name}": part for name, part in fields.items() if name[0] != "_"}
    return {key: array for at, part in parts.items() for key, array in _arrays(part, at).items()}


def _same(first: list[Any], second: list[Any]) -> bool:
    """Equal but for the last digits, which depend on how arrays happen to be aligned."""
    return all(
        np.shape(a) == np.shape(b)
        and np.allclose(a, b, rtol=0, atol=1e-9 * np.abs(np.nan_to_num(a)).max(), equal_nan=True)
        for a, b in zip(first, second, strict=True)
    )
