"""The span of raw functions, orthonormalised on a grid."""

from collections.abc import Callable
from typing import Any, Protocol

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, State, check_fits_in_memory, row_blocks
from hlsframework._errors import InputError
from hlsframework.components.grid import Grid

MAX_FUNCTIONS = 4_000


class RawFunctions(Protocol):
    def evaluate(self, points: Floats) -> Floats:
        """Every raw function at every point, (k, n_raw)."""


@attrs.frozen(kw_only=True, eq=False)
class Span:
    """The functions ``raw.evaluate(points) @ transform``.

    The `grid` is remembered, since the design is drawn from it. It is large, so a copy, like a
    model file, goes without.
    """

    raw: Any
    transform: Floats
    grid: Grid | None = attrs.field(default=None, repr=False)

    @property
    def size(self) -> int:
        return self.transform.shape[1]

    def evaluate(self, points: Floats) -> Floats:
        if self.grid is None or self.grid.values is None:
            return self._computed(points)
        rows = self.grid.find(points)
        if (new := rows < 0).all():
            return self._computed(points)
        values = self.grid.values[rows]
        if new.any():
            values[new] = self._computed(points[new])
        return values

    def _computed(self, points: Floats) -> Floats:
        if not len(points):
            return np.empty((0, self.size))
        return self.raw.evaluate(points) @ self.transform

    def __reduce__(self) -> tuple[Callable[..., "Span"], tuple[type, State]]:
        return _rebuilt, (type(self), attrs.asdict(self, recurse=False) | {"grid": None})


def _flags(values: Any) -> Bools:
    return np.asarray(values, dtype=bool)


def _rebuilt(cls: type[Span], fields: State) -> Span:
    return cls(**fields)


@attrs.frozen(kw_only=True, eq=False)
class UserSpan(Span):
    """A span of functions whose code is the user's, and so cannot go into a model file.

    The file holds their `probe_values` at a few `probe_points` instead, to know them again by.
    Column j of `generators` holds the coefficients of raw function j, and `non_negative` marks
    those that are so on the whole grid.
    """

    generators: Floats
    non_negative: Bools = attrs.field(converter=_flags)
    probe_points: Floats
    probe_values: Floats

    def raw_functions(self, output: int) -> tuple[Floats, bool]:
        own = self._raw_columns(output)
        return self.generators[:, own], bool(self.non_negative[own].all())

    def _raw_columns(self, output: int) -> slice:
        return slice(None)

    def arrays(self) -> State:
        fields = attrs.asdict(self, recurse=False).items()
        return {
            name: value.astype(float) for name, value in fields if isinstance(value, np.ndarray)
        }

    def check_same_functions(self, what: str) -> None:
        values, saved = self.raw.evaluate(self.probe_points), self.probe_values
        slack = 1e-6 * np.linalg.norm(self.generators, axis=0)
        if values.shape != saved.shape or not np.allclose(values, saved, rtol=1e-6, atol=slack):
            raise InputError(
                f"The field given does not reproduce the values saved with the model. Give {what} "
                "that the model was fitted with, unchanged."
            )


def check_grid(n_points: int, n_raw: int, dimension: int) -> None:
    """Refuse, before any evaluation, a grid that is too large to hold or too small to serve."""
    if n_raw > MAX_FUNCTIONS:
        raise InputError(
            f"The basis has {n_raw:,} functions to orthonormalise, and the limit is "
            f"{MAX_FUNCTIONS:,}. Use a smaller basis."
        )
    mend = "Lower grid_size, or use a smaller basis."
    check_fits_in_memory(n_points, max(n_raw, dimension), what="The grid", mend=mend)
    if n_points < 2 * n_raw:
        raise InputError(
            f"grid_size={n_points} cannot tell {n_raw} functions apart. Raise it to at least "
            f"{2 * n_raw}, or use a smaller basis."
        )


def on_grid(raw: RawFunctions, points: Floats, n_raw: int) -> Floats:
    values = np.empty((len(points), n_raw))
    for rows in row_blocks(len(points), n_raw, entries=2**19):
        values[rows] = raw.evaluate(points[rows])
    return values


def transformed_grid(points: Floats, weights: Floats, values: Floats, transform: Floats) -> Grid:
    """The grid of the orthonormal functions. It takes over the memory of the raw `values`."""
    size = transform.shape[1]
    for rows in row_blocks(*values.shape, entries=2**19):
        values[rows, :size] = values[rows] @ transform
    values = values[:, :size]
    return Grid(points, weights, np.einsum("ij,ij->i", values, values), values)


def user_fields(
    points: Floats, weights: Floats, values: Floats, transform: Floats, generators: Floats
) -> State:
    """The fields of a `UserSpan`, but for its raw functions. `values` is overwritten."""
    probes = np.linspace(0, len(points) - 1, 4).astype(int)
    probes[0] = np.einsum("ij,ij->i", values, values).argmax()  # at least here they are not all 0
    return {
        "transform": transform,
        "generators": generators,
        "non_negative": values.min(axis=0) >= 0,
        "probe_points": points[probes],
        "probe_values": values[probes],
        "grid": transformed_grid(points, weights, values, transform),
    }
