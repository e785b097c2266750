"""What a user may declare about an output."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts.outcomes import places_of

MAX_OUTPUTS = 1000
MAX_CURVE = 10_000  # values of one curve
MAX_WIDTH = 20_000  # values of one run, over all its outputs
MAX_POINT_VALUES = 20_000_000  # points times values, if there is a curve: 640 MB of moments


def _bound(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or np.isnan(float(value)):
        raise InputError(f"An output's lower and upper must be numbers, not {value!r:.80}.")
    return float(value)


def _lower(value: Any) -> float:
    return -np.inf if value is None else _bound(value)


def _upper(value: Any) -> float:
    return np.inf if value is None else _bound(value)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"optional must be True or False, not {value!r:.80}.")
    return bool(value)


def _grid(value: Any) -> Floats | None:
    if value is None:
        return None
    try:
        grid = np.asarray(value[: MAX_CURVE + 1] if isinstance(value, range) else value)
    except ValueError:
        grid = np.empty(0)
    if grid.dtype.kind not in "iuf" or grid.ndim != 1 or len(grid) < 2:
        raise InputError(
            f"grid must be a flat sequence of two or more numbers, not {value!r:.80}. Give the "
            "time or place of each value of the curve, such as range(30)."
        )
    if len(grid) > MAX_CURVE:
        raise InputError(f"A grid may have at most {MAX_CURVE:,} values. Thin the curve.")
    grid = grid.astype(float)
    if not (np.isfinite(grid).all() and (grid[1:] > grid[:-1]).all()):
        raise InputError("grid must be finite and increasing. Sort it, and the curve with it.")
    grid.flags.writeable = False
    return grid


@attrs.frozen(kw_only=True, eq=False)
class Output:
    """One output of a simulator.

    Parameters
    ----------
    lower, upper : float, optional
        The range that its mean lies in. Predictions and intervals keep to it.
    optional : bool
        Whether a run may leave it undefined, as NaN, and still count for the other outputs.
    grid : sequence of float, optional
        For a curve, the increasing times or places of its values.
    """

    lower: float = attrs.field(default=-np.inf, converter=_lower)
    upper: float = attrs.field(default=np.inf, converter=_upper)
    optional: bool = attrs.field(default=False, converter=_flag)
    grid: Floats | None = attrs.field(default=None, converter=_grid)

    def __attrs_post_init__(self) -> None:
        if not self.lower < self.upper:
            raise InputError(f"lower={self.lower:g} must be below upper={self.upper:g}.")


Declared = Mapping[str, Output | None]
"""By name, what the user has said of some outputs. None leaves one out."""


def declared_outputs(given: Any) -> Declared:
    """The argument `outputs`, checked."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            f"outputs must map names to hls.Output, as in {{'p': hls.Output(lower=0)}}, but is "
            f"{given!r:.80}."
        )
    for name, output in given.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"An output's name must be text, not {name!r:.80}.")
        if not isinstance(output, Output | None):
            raise InputError(
                f"outputs[{name!r}] is {output!r:.80}. Give an hls.Output, such as "
                "hls.Output(lower=0, upper=1), or None to leave that output out."
            )
    columns = declared_columns(given)
    check_output_count(columns, len(columns))
    return dict(given)


def length_of(output: Output | None) -> int:
    """How many values it has in a run."""
    return 1 if output is None or output.grid is None else len(output.grid)


def declared_columns(declared: Declared) -> tuple[str, ...]:
    """The output that each column of a plain array belongs to."""
    return tuple(name for name, output in declared.items() for _ in range(length_of(output)))


def check_output_count(names: tuple[str, ...], width: int) -> None:
    """Of a run with `width` values, and the name of each one's output, or no names."""
    if width <= MAX_OUTPUTS:
        return
    lengths = [len(columns) for columns in places_of(names).values()]
    if (count := len(lengths) or width) > MAX_OUTPUTS:
        raise InputError(
            f"There are {count:,} outputs, and the limit is {MAX_OUTPUTS:,}, in which each "
            "derivative counts as one. Fit them in groups, or if they lie along a curve, declare "
            "it with hls.Output(grid=...)."
        )
    if width > MAX_WIDTH or max(lengths) > MAX_CURVE:
        raise InputError(
            f"A run has {width:,} values. The limit is {MAX_CURVE:,} for a curve, and "
            f"{MAX_WIDTH:,} in all. Thin the curves."
        )


def check_room(n_points: int, width: int) -> None:
    """Of a design for runs that hold a curve, and have `width` values."""
    if n_points * width > MAX_POINT_VALUES:
        raise InputError(
            f"{n_points:,} points with {width:,} values each are above the limit of "
            f"{MAX_POINT_VALUES:,} in all. Use at most {MAX_POINT_VALUES // width:,} distinct "
            "points (n_points, in a study), or thin the curve."
        )
