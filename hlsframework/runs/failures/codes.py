"""Results such as -9999 or 1e30, which a program writes when it has none."""

import re
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework._errors import InputError
from hlsframework._text import counted
from hlsframework.runs.layout import Layout

_NINES = re.compile(r"-99|-?9{3,}(\.9+|\.25)?")
_HUGE = 1e10  # from which a number of few digits, such as 1e30, is not a prize or a capacity
_TYPE_LIMITS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 2**63)
_FILL_VALUES = ("9.96921e+36", "3.40282e+38", "1.79769e+308")  # netCDF's; the largest floats
_ROWS_SHOWN = 3
_MEND_OF_STUDY = "return NaN in their place, or withdraw them by telling NaN with replace=True"


def suspected_codes(results: Floats) -> Bools:
    """Which of one output's `results` are probably codes for a failure.

    A suspect is spelt as a code is, and lies further from the other results than they are wide.
    Distance alone would accuse every heavy tail.
    """
    distinct = np.unique(results[np.isfinite(results)])
    low = len(list(takewhile(_is_spelt_as_a_code, distinct)))
    high = len(list(takewhile(_is_spelt_as_a_code, distinct[::-1])))
    if not len(others := distinct[low : len(distinct) - high]):
        return np.zeros(len(results), dtype=bool)
    with np.errstate(over="ignore"):
        width = others[-1] - others[0]
        far = (results < others[0] - width) | (results > others[-1] + width)
    return far & np.isfinite(results)


def _is_spelt_as_a_code(value: float) -> bool:
    size = f"{abs(value):.6g}"  # which hides the rounding of a 32-bit float
    few_digits = abs(value) >= _HUGE and bool(re.match(r"(1|9\.9+)e", size))
    nines = any(_NINES.fullmatch(f"{value:.{digits}g}") for digits in (7, 15))
    return nines or few_digits or abs(value) in _TYPE_LIMITS or size in _FILL_VALUES


def code_warnings(
    values: Floats, layout: Layout, place: Callable[[int], str], *, of_study: bool = False
) -> list[str]:
    """A warning for each output that has suspects among `values`, whose rows `place` names."""
    found = []
    for output, span in enumerate(layout.spans):
        results = values[:, span]
        suspects = suspected_codes(results.ravel()).reshape(results.shape)
        if len(rows := np.flatnonzero(suspects.any(axis=1))):
            distinct = np.unique(results[suspects]).tolist()
            codes = [repr(code).removesuffix(".0") for code in distinct]
            where = "; ".join(map(place, rows[:_ROWS_SHOWN].tolist()))
            mend = (
                f"give failure_codes=[{', '.join(codes)}], or --failure-code {codes[0]} to "
                "`hls fit`"
            )
            found.append(
                f"{layout.label(output)!r} is {' or '.join(codes)} in "
                f"{counted(len(rows), 'sampled run' if of_study else 'row')}, far from its other "
                f"values: {where}{'; ...' * (len(rows) > _ROWS_SHOWN)}. They were fitted as "
                f"results. If they mark failures, {_MEND_OF_STUDY if of_study else mend}."
            )
    return found


def without_codes(values: Floats, codes: Any) -> Floats:
    """`values` with NaN for each of `codes`, also as a 32-bit float holds it."""
    try:
        codes = np.array([] if codes is None else list(np.atleast_1d(codes)), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"failure_codes must be a list of numbers, not {codes!r}.") from None
    if not codes.size:
        return values
    with np.errstate(over="ignore"):
        coded = np.isin(values, codes) | np.isin(values, codes.astype(np.float32))
    return np.where(coded, np.nan, values)
