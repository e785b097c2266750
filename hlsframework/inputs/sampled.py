"""Inputs known by a table of samples."""

from typing import Any

import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, State, read_only
from hlsframework._errors import InputError
from hlsframework.inputs.choice import Choice, Label, is_missing, positions_among
from hlsframework.inputs.codec import require, saved_array, saved_labels, saved_names
from hlsframework.inputs.law import Inputs
from hlsframework.inputs.marginals import (
    SCORES,
    Categorical,
    Continuous,
    Discrete,
    Marginal,
    Uniform,
)
from hlsframework.inputs.names import checked_names
from hlsframework.inputs.sequences import unit_points

_FEW_VALUES = 32


class SampledInputs(Inputs):
    """The law that gives each row of a table the same probability.

    The simulator is run at rows of the table only. The support, beyond which a prediction draws a
    warning, is the smallest box that holds them.

    Parameters
    ----------
    samples : array of shape (rows, inputs), mapping of columns, or data frame
        A named column of text or booleans, or of pandas's categorical type, holds categories.
        Their positions are those of the sorted labels.
    names : sequence of str, optional
        The names of an array's columns, x1, x2, ... by default; or the columns to take from a
        mapping or a data frame, all by default.
    """

    independent = False

    def __init__(self, samples: Any, *, names: Any = None) -> None:
        if hasattr(samples, "keys"):
            names = list(samples.keys()) if names is None else names
            names = [names] if isinstance(names, str) else list(names)
            coded = [_coded(_column(samples, name), name) for name in names]
            table, labels = _table([column for column, _ in coded]).T, [each for _, each in coded]
        else:
            table, labels = _table(samples), None
        self._hold(table.reshape(len(table), -1), names, labels)

    def _hold(self, table: Floats, names: Any, labels: Any) -> None:
        self.samples = read_only(np.ascontiguousarray(table))
        self.names = checked_names(names, table.shape[1])
        _check_rows(self.samples, self.names)
        self.marginals = tuple(map(_marginal, self.samples.T, labels or [None] * len(self.names)))

    def __repr__(self) -> str:
        return f"SampledInputs(<{len(self.samples):,} rows>, names={self.names!r})"

    def sample(self, n_points: int, rng: np.random.Generator, *, draws: str = "sobol") -> Floats:
        return draw_rows(self.samples, n_points, rng, draws)

    def quadrature(
        self, n_points: int, rng: np.random.Generator, *, tails: bool = False
    ) -> tuple[Floats, Floats]:
        rows = self.samples
        if len(rows) > n_points:
            rows = rows[rng.choice(len(rows), n_points, replace=False)]
        return rows, np.full(len(rows), 1 / len(rows))

    def contains(self, points: Floats) -> Bools:
        sides = [m if m.categorical else Uniform(*m.support) for m in self.marginals]
        return np.all([side.contains(x) for side, x in zip(sides, points.T, strict=True)], axis=0)

    def state(self) -> State:
        state = {"kind": "sampled", "names": list(self.names), "samples": self.samples}
        return state | ({"labels": self.labels} if any(self.labels) else {})

    @classmethod
    def restore(cls, state: State) -> "SampledInputs":
        table = saved_array(state, "samples", (None, None))
        saved = state.get("labels", [None] * table.shape[1])
        labels = [None if each is None else saved_labels(each) for each in saved]
        for column, each in zip(table.T, labels, strict=True):
            sound = each is None or np.array_equal(np.unique(column), np.arange(len(each)))
            require(sound, f"the samples are not positions among {each}")
        law = cls.__new__(cls)
        law._hold(table, saved_names(state, table.shape[1]), labels)
        return law


def draw_rows(table: Floats, n_points: int, rng: np.random.Generator, draws: str) -> Floats:
    unit = unit_points(n_points, 1, rng, draws=draws)[:, 0]
    return table[(unit * len(table)).astype(int)]


def _column(samples: Any, name: Any) -> Any:
    try:
        return samples[name]
    except KeyError as error:
        raise InputError(
            f"The samples have no column {error}. They have {list(samples.keys())}."
        ) from None


def _coded(column: Any, name: Any) -> tuple[Any, tuple[Label, ...] | None]:
    """A column of categories as positions, with its labels; any other as it is, with None."""
    dtype = getattr(column, "dtype", None)
    if getattr(dtype, "kind", "O") in "iuf" or not hasattr(column, "__iter__"):
        return column, None
    cells = [cell for cell in column if not is_missing(cell)]
    flags = all(isinstance(cell, bool | np.bool_) for cell in cells) and len(set(cells)) == 2
    words = [cell for cell in cells if isinstance(cell, str) and not _is_number(cell)]
    if not (flags or words or getattr(dtype, "name", None) == "category"):
        return column, None
    if words and len(words) < len(cells) / 10:  # more likely slips among numbers than labels
        raise InputError(
            f"The samples must be numbers or labels, and {name!r} has {words[0]!r} among numbers. "
            "Remove such rows, or give the column pandas's categorical type."
        )
    try:
        ordered = sorted(set(cells), key=lambda cell: (isinstance(cell, str), cell))
        labels = Choice(ordered).labels
    except (InputError, TypeError) as error:
        raise InputError(f"Input {name!r} cannot be read as categories. {error}") from None
    return positions_among(labels, column, name), labels


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _table(rows: Any) -> Floats:
    try:
        table = np.array(rows, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The samples must be numbers, with as many for each input: {error}"
        ) from None
    if table.ndim not in (1, 2) or not table.size:
        raise InputError(
            f"The samples have shape {table.shape}. Give one row per sample and one column per "
            "input."
        )
    return table


def _check_rows(samples: Floats, names: tuple[str, ...]) -> None:
    if len(samples) < 2:
        raise InputError("A table of samples needs at least two rows, each with every input.")
    for name, column in zip(names, samples.T, strict=True):
        if len(bad := np.flatnonzero(~np.isfinite(column))):
            raise InputError(
                f"Input {name!r} is NaN or infinite in {len(bad)} of the samples, the first being "
                f"row {bad[0]}. Remove those rows."
            )


def _marginal(column: Floats, labels: tuple[Label, ...] | None) -> Marginal:
    atoms, counts = np.unique(column, return_counts=True)
    if labels is not None:
        return Categorical(atoms, counts / len(column), True, labels)
    whole = bool((atoms % 1 == 0).all())
    if len(atoms) <= min(_FEW_VALUES, len(column) / 2) or (whole and len(atoms) <= 10_000):
        return Discrete(atoms, counts / len(column), whole)
    scores = SCORES[np.abs(SCORES) < 6]
    quantiles = np.interp(
        scipy.special.ndtr(scores), np.linspace(0, 1, len(column)), np.sort(column)
    )
    if _is_like_a_lognormal(column):
        logs = np.log(column)
        parameters = logs.std(), 0.0, np.exp(logs.mean())
        return Continuous(scores, quantiles, (atoms[0], atoms[-1]), "lognormal", parameters)
    return Continuous(scores, quantiles, (atoms[0], atoms[-1]), "light")


def _is_like_a_lognormal(column: Floats) -> bool:
    """Whether a long tail would crowd most values together, and their logarithms have none."""
    return bool(column.min() > 0 and _skewness(column) > 3 and abs(_skewness(np.log(column))) < 1)


def _skewness(column: Floats) -> float:
    centred = (column - column.mean()) / np.ptp(column)
    return float(np.mean(centred**3) / centred.std() ** 3)
