"""Array types, and the limits that keep arrays within memory."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hlsframework._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
State: TypeAlias = dict[str, Any]
"""What a model file can hold: JSON values and numeric arrays, nested in dicts and lists."""

MAX_ARRAY_BYTES = 2 * 1024**3
MAX_DESIGN_BYTES = 8 * 1024**3


def row_blocks(n_rows: int, n_columns: int, *, entries: int = 2**21) -> Iterator[slice]:
    """Slices that cover `n_rows`, each with about `entries` entries of a matrix that wide."""
    step = max(1, entries // max(1, n_columns))
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def check_fits_in_memory(n_rows: int, n_columns: int, *, what: str, mend: str) -> None:
    """Refuse a matrix of floats that is too large to work with, before it is built."""
    size = 8 * n_rows * n_columns
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            f"{what} needs a {n_rows:,} x {n_columns:,} matrix ({size / 1024**3:,.1f} GiB), and "
            f"the limit is {MAX_ARRAY_BYTES // 1024**3} GiB. {mend}"
        )


def check_design_size(n_points: int, dimension: int, *, dense_columns: int = 0) -> None:
    """Refuse a design that is too large to work with, before it is drawn.

    A study holds about 50 numbers and four copies of each point, and a dense component about
    eight copies of the basis's values.
    """
    size = 8 * n_points * (50 + 4 * dimension + 8 * dense_columns)
    if size > MAX_DESIGN_BYTES:
        terms = f" and {dense_columns:,} terms" if dense_columns else ""
        raise InputError(
            f"A design of {n_points:,} points in {dimension} inputs{terms} needs about "
            f"{size / 1024**3:,.1f} GiB, and the limit is {MAX_DESIGN_BYTES // 1024**3} GiB. Give "
            f"n_points of at most {n_points * MAX_DESIGN_BYTES // size:,}"
            f"{', or use a smaller basis' if dense_columns else ''}."
        )


def whole_number(value: object, name: str, *, minimum: int) -> int:
    """`value` as an int. A float with no fraction, such as ``1e6``, is accepted."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= minimum:
            return int(number)
    raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written through, for handing to code that we do not own."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def distinct_rows(points: Floats) -> tuple[Ints, Ints]:
    """Where each distinct row first stands, in that order, and each row's place in that list."""
    everyone = np.arange(len(points))
    if any(len(np.unique(column)) == len(points) for column in points.T):
        return everyone, everyone
    order = np.lexsort(points.T)
    starts = np.concatenate([[True], np.diff(points[order], axis=0).any(axis=1)])
    leader = np.empty_like(everyone)
    leader[order] = order[starts][np.cumsum(starts) - 1]
    first, group = np.unique(leader, return_inverse=True)
    return first, group
