"""Python source, which imports only from the standard library."""

import builtins
import math
from string import Template
from typing import Any

from hlsframework.present.export.tables import Tables, filled

RESERVED = frozenset({*dir(builtins), "bisect", "math", "INPUTS", "OUTPUTS"})

_SOURCE = Template('''\
"""A polynomial surrogate, exported by hlsframework. It needs only the standard library."""

import bisect
import math

INPUTS = $inputs
OUTPUTS = $outputs


def $name(x):
    """The prediction at one point: $result.

    `x` holds a number for each of INPUTS, in that order or as a mapping by name.
    """
    x = [float(x[key]) for key in INPUTS] if hasattr(x, "keys") else [float(v) for v in x]
    if len(x) != len(INPUTS):
        raise ValueError(f"A point has {len(INPUTS)} values, for {INPUTS}, not {len(x)}.")
    values = [1.0]
    for given, (shift, scale, transform, start, stop, degree) in zip(x, _VARIABLES):
        t = (given - shift) / scale
        if transform == 1:
            t = math.log(max(t, 1e-100))
        elif transform == 2:
            t = _score(given, start, stop)
        before, last = 0.0, 1.0
        for a, b, c in _RECURRENCES[len(values) : len(values) + degree]:
            before, last = last, ((t - a) * last - b * before) / c
            values.append(last)
    y = [0.0] * len(OUTPUTS)
    for factors, coefficients in zip(_FACTORS, _COEFFICIENTS):
        term = math.prod([values[factor] for factor in factors])
        for output, coefficient in enumerate(coefficients):
            y[output] += coefficient * term
    y = [min(max(value, lower), upper) for value, (lower, upper) in zip(y, _BOUNDS)]
    return $returned


def _score(x, start, stop):
    x = min(max(x, _CURVES[start][0]), _CURVES[stop - 1][0])
    knot, c3, c2, c1, c0 = _CURVES[bisect.bisect(_CURVES, (x, math.inf), start + 1, stop) - 1]
    s = x - knot
    return ((c3 * s + c2) * s + c1) * s + c0


# Each input: shift, scale, transform (0 none, 1 log, 2 score), its rows of _CURVES, degree.
_VARIABLES = $variables
# Each piece of a score transform: a knot, and a cubic in the distance from it.
_CURVES = $curves
# Each polynomial of one input: its three-term recurrence.
_RECURRENCES = $recurrences
# Each term: the polynomials that it multiplies, and its coefficient in each output.
_FACTORS = $factors
_COEFFICIENTS = $coefficients
_BOUNDS = $bounds
''')


def source(tables: Tables, name: str) -> str:
    several = len(tables.outputs) > 1
    return _SOURCE.substitute(
        name=name,
        inputs=ascii(tuple(map(str, tables.inputs))),
        outputs=ascii(tuple(map(str, tables.outputs))),
        result="a list, in the order of OUTPUTS" if several else "a float",
        returned="y" if several else "y[0]",
        **{key: _table(rows) for key, rows in tables.numeric().items()},
    )


def _table(rows: list[list[Any]]) -> str:
    texts = (f"({', '.join(map(_number, row))}{',' * (len(row) == 1)})" for row in rows)
    return f"(\n{filled(texts)}\n)" if rows else "()"


def _number(value: float) -> str:
    return repr(value) if math.isfinite(value) else f'float("{value}")'
