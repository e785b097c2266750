"""The inputs of runs that were made already: their points, their law, and any shared seeds."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints, distinct_rows
from hlsframework._errors import InputError
from hlsframework._text import counted
from hlsframework.inputs.choice import Choice, is_missing
from hlsframework.inputs.law import Inputs, as_inputs
from hlsframework.inputs.marginals import Categorical
from hlsframework.inputs.names import checked_names
from hlsframework.tables import frames, roles
from hlsframework.tables.labels import folded
from hlsframework.tables.numerals import is_blank
from hlsframework.tables.points import match
from hlsframework.tables.table import Table

_SHARED = 0.1  # of the rows must reuse a seed at another point; fewer can be chance


def _numbered(row: int) -> str:
    return f"row {row} (counting from 0)"


@attrs.frozen(eq=False, kw_only=True)
class RunInputs:
    """A row of `points` for each run, with NaN where an input is missing.

    Without a `declared` law, `choices` has the labels of each column that holds positions.
    `blocks` numbers each row's seed from 0, if the column `seed_name` shares seeds between
    points. `place` names a row for a message.
    """

    names: tuple[str, ...]
    points: Floats
    declared: Inputs | None = None
    choices: dict[str, Choice] = attrs.Factory(dict)
    seed_name: str | None = None
    blocks: Ints | None = None
    place: Callable[[int], str] = _numbered
    warnings: tuple[str, ...] = ()

    def take(self, rows: Ints) -> "RunInputs":
        """Of those `rows` alone, which messages still name as before."""
        blocks = None if self.blocks is None else self.blocks[rows]
        return attrs.evolve(
            self, points=self.points[rows], blocks=blocks, place=lambda k: self.place(int(rows[k]))
        )

    def law_over(self, rows: Bools) -> tuple[Inputs, Floats]:
        """The law, and the points under it. Undeclared, it is uniform over what `rows` cover."""
        if self.declared is not None:
            return self.declared, self.points
        entries: dict[str, Any] = {}
        points = self.points.copy() if self.choices else self.points
        for name, column in zip(self.names, points.T, strict=True):
            if name in self.choices:
                seen = np.unique(column[rows])
                entries[name] = Choice([self.choices[name].labels[int(k)] for k in seen])
                column[rows] = np.searchsorted(seen, column[rows])
            else:
                low, high = float(column[rows].min()), float(column[rows].max())
                entries[name] = (low, high) if low < high else low
        return as_inputs(entries), points


def from_arrays(x: Any, inputs: Any) -> RunInputs:
    """From the `x` and `inputs` of `fit_data`."""
    named = frames.named_columns(x)
    if named and isinstance(inputs, Sequence) and len(inputs) == len(named):
        as_inputs(inputs)  # a list of bare numbers is refused only while it is a list
        inputs = dict(zip(named, inputs, strict=True))
    if inputs is not None:
        given = _declared(x, as_inputs(inputs), _numbered)
        return _with_seeds(given, {k: v for k, v in (named or {}).items() if k not in given.names})
    if named is None:
        cells = frames.in_rows(frames.as_cells(x, "x"), "x")
        return _inferred(dict(zip(checked_names(None, cells.shape[1]), cells.T, strict=True)))
    others = {name: column for name, column in named.items() if not roles.is_seed(name)}
    if 0 < len(others) < len(named) and (given := _with_seeds(_inferred(others), named)).seed_name:
        return _doubting_labels(given)
    return _doubting_labels(_inferred(named))


def from_table(table: Table, inputs: Inputs | Sequence[str]) -> RunInputs:
    """From a table, given the law or the columns that are the inputs."""
    if isinstance(inputs, Inputs):
        given = _declared(table, inputs, table.place)
    else:
        names = checked_names([table.names[j] for j in table.positions(inputs)], len(inputs))
        given = attrs.evolve(_inferred(roles.table_columns(table, names)), place=table.place)
    used = {table.position(name) for name in given.names if name in table}
    seeds = [name for j, name in enumerate(table.names) if j not in used and roles.is_seed(name)]
    return _with_seeds(given, {name: table.text(name) for name in seeds})


def _declared(x: Any, law: Inputs, place: Callable[[int], str]) -> RunInputs:
    points = frames.in_rows(np.atleast_2d(match(x, law)), "x")
    _check_support(law, points, place)
    return RunInputs(names=law.names, points=points, declared=law, place=place)


def _inferred(columns: dict[str, Any]) -> RunInputs:
    names = checked_names(columns, len(columns))
    choices = {name: each for name in names if (each := roles.categories(columns[name], name))}
    numbers = {
        name: Categorical.of(choices[name]).positions(column, name)
        if name in choices
        else frames.as_numbers(column, f"Column {name!r}")
        for name, column in columns.items()
    }
    points = frames.in_rows(np.atleast_2d(frames.side_by_side(numbers, "x")), "x")
    doubts = tuple(doubt for name in choices for doubt in _respellings(name, choices[name]))
    return RunInputs(names=names, points=points, choices=choices, warnings=doubts)


def _respellings(name: str, choice: Choice) -> Iterator[str]:
    first: dict[str, Any] = {}
    for label in choice.labels:
        if (other := first.setdefault(folded(str(label)), label)) != label:
            yield (
                f"In column {name!r}, {other!r} and {label!r} were fitted as two categories. If "
                "they are one, spell them alike."
            )


def _doubting_labels(given: RunInputs) -> RunInputs:
    def labels_rows(name: str, column: Floats) -> bool:
        if name in given.choices:
            return len(given.choices[name].labels) == len(column)
        return roles.numbers_the_rows(name, column)

    doubts = tuple(
        f"Column {name!r} was taken for an input, but seems to number the runs. Drop it, or "
        "declare the inputs."
        for name, column in zip(given.names, given.points.T, strict=True)
        if len(given.names) > 1 and labels_rows(name, column)
    )
    return attrs.evolve(given, warnings=given.warnings + doubts)


def _with_seeds(given: RunInputs, columns: dict[str, Any]) -> RunInputs:
    for name in filter(roles.is_seed, columns):
        blocks = _seed_numbers(frames.as_cells(columns[name], f"Column {name!r}"))
        if len(blocks) == len(given.points) and _are_shared(blocks, given.points):
            return attrs.evolve(given, seed_name=name, blocks=blocks)
    return given


def _seed_numbers(seeds: Any) -> Ints:
    """From 0, in order of appearance. A row whose seed is missing shares it with none."""
    numbers: dict[Any, int] = {}
    keys = (
        row if is_missing(seed) or is_blank(str(seed)) else str(seed)
        for row, seed in enumerate(seeds.ravel().tolist())
    )
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def _are_shared(blocks: Ints, points: Floats) -> bool:
    pairs = distinct_rows(np.column_stack([blocks, np.nan_to_num(points)]))[0]
    points_per_seed = np.bincount(blocks[pairs])
    return bool(np.mean(points_per_seed[blocks] > 1) > _SHARED)


def _check_support(law: Inputs, points: Floats, place: Callable[[int], str]) -> None:
    """Refuse points outside `law`. Rows with a missing input are passed."""
    complete = np.flatnonzero(frames.complete(points))
    outside = complete[~law.contains(points[complete])]
    if not len(outside):
        return
    mend = "Remove those rows, or widen the inputs."
    for name, marginal, column in zip(law.names, law.marginals, points[outside].T, strict=True):
        if len(wrong := np.flatnonzero(~marginal.contains(column))):
            low, high = marginal.support
            kind = "values that it can take, from" if marginal.discrete else "range,"
            raise InputError(
                f"Column {name!r} lies outside that input's {kind} {low!r} to {high!r}, in "
                f"{counted(len(wrong), 'row')}. The first is {place(outside[wrong[0]])}, with "
                f"{float(column[wrong[0]])!r}. {mend}"
            )
    first = dict(zip(law.names, points[outside[0]].tolist(), strict=True))
    raise InputError(
        f"The inputs lie outside their domain in {counted(len(outside), 'row')}. The first is "
        f"{place(outside[0])}, with {first}. {mend}"
    )
